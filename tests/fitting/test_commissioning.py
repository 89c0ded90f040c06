from concurrent.futures import BrokenExecutor, Future
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy import signal

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.diagnostics.consistency import assess
from opcua_softsensor.errors import InputError
from opcua_softsensor.fitting.calibration import calibrate
from opcua_softsensor.fitting.dataset import GivenRun, gather
from opcua_softsensor.fitting.intervals import covariance_of, fitted_entries
from opcua_softsensor.fitting.noise_tuning import tune
from opcua_softsensor.fitting.observations import Method
from opcua_softsensor.fitting.pairs import fit_curve
from opcua_softsensor.fitting.predictor import Predict, Predictor
from opcua_softsensor.fitting.sensitivity import analyse, choose
from opcua_softsensor.fitting.unknowns import Unknown
from opcua_softsensor.fitting.workers import Progress, Workers, hire
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.simulation.logs import write_log
from opcua_softsensor.simulation.plant import SimulatedPlant
from validation import known_answer


@pytest.fixture(scope="module")
def tank():
    return known_answer.simulated(12, 0, {"simulation.parameters.kla": 8.5})


def example(name, folder, cycles, overrides=()):
    configuration = Configuration(EXAMPLES / f"{name}.toml", overrides)
    write_log(SimulatedPlant(configuration.design(), 0), cycles, folder / "log.csv", lambda share: None)
    return gather(configuration, [GivenRun(load_case(configuration, [folder / "log.csv"]))])


def test_a_known_answer_is_found():
    assert [row for row in known_answer.rows(seeds=1) if not row.met] == []


@pytest.mark.parametrize("memory", [0, 0.95])
def test_intervals_hold_the_truth_when_residuals_are_correlated(memory):
    random, rows = np.random.default_rng(0), np.arange(1000)
    jacobian = 100 * np.column_stack([np.ones(1000), np.linspace(-1, 1, 1000)])
    unknowns, inside = [Unknown("a", "1", 0, -1, 1)] * 2, []
    for _ in range(200):
        noise = signal.lfilter([1], [1, -memory], random.normal(size=1200))[200:]
        error = np.linalg.lstsq(jacobian, noise)[0]
        found = covariance_of(jacobian, noise - jacobian @ error, np.zeros(1000), [rows], rows, 1e-6)
        inside += [entry.lower <= 0 <= entry.upper for entry in fitted_entries(unknowns, 0.5 + error, *found)]
    assert 0.9 <= np.mean(inside) <= 0.99


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda z: z, "honest"),
        (lambda z: 1.6 * z, "bands too narrow"),
        (lambda z: z / 2, "bands too wide"),
        (lambda z: z + 0.5, "biased"),
        (lambda z: signal.lfilter([0.6], [1, -0.8], z), "not white"),
    ],
)
def test_the_verdict_names_the_fault(change, verdict):
    assert assess(change(np.random.default_rng(0).normal(size=2000))).verdict == verdict


def test_a_forecast_fit_beats_no_change(tank):
    result = calibrate(tank, ["kla,Q.do"], horizon=1_800_000, generations=2)
    assert result.changes["parameters.kla"] == pytest.approx(8.5, rel=0.1)
    assert result.scores[0].after < 0.6 * result.scores[0].naive


def test_what_the_data_do_not_see_is_named(tank):
    entries = calibrate(tank, ["kla,probe_scale"], generations=2).entries
    assert [entry.remark for entry in entries] == ["", "not determined"]
    assert entries[1].value == pytest.approx(entries[1].unknown.start, rel=0.05)
    tuned = tune(tank, ["R.do,lab_R.do"])
    assert tuned.undetermined == ["lab_R.do"]
    assert tuned.changes["lab_R.do"] == tank.predictor.design.tuning["lab_R.do"]


def test_sensitivity_ranks_and_finds_twins(tank):
    result = analyse(tank, Method(None))
    remarks = {effect.unknown.label: effect.remark for effect in result.effects}
    assert remarks["probe_scale"] == "little effect"
    assert [effect.overall for effect in result.effects] == sorted((e.overall for e in result.effects), reverse=True)
    # DO follows its saturation one for one, but for the little that oxygen slows growth.
    saturation = next(effect for effect in result.effects if effect.unknown.label == "do_sat")
    assert saturation.on_subjects[0] == pytest.approx(0.5376 / tank.predictor.design.tuning["R.do"] ** 0.5, rel=0.1)
    assert any("cannot tell" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "study", [lambda workers: calibrate(workers, ["kla"]), lambda workers: tune(workers, ["R.do"])]
)
def test_an_interrupted_search_keeps_its_best(tank, study):
    watch = Progress(lambda stage, share: share and watch.stop.set())
    result = study(Workers(tank.predictor, watch))
    assert result.interrupted
    assert result.entries[0].value != result.entries[0].unknown.start
    assert np.isnan(result.entries[0].lower)


def test_processes_give_the_same_result_as_one(tank):
    with hire(tank.predictor, Progress(), 2) as workers:
        assert (
            calibrate(workers, ["kla,ro_max"], generations=2).entries
            == calibrate(tank, ["kla,ro_max"], generations=2).entries
        )


def test_a_search_outlives_its_workers(tank):
    calls, notes = count(), []

    def submit(task, changes):
        future = Future()
        if next(calls) < 20:
            future.set_result(task(tank.predictor, changes))
        else:
            future.set_exception(BrokenExecutor())
        return future

    workers = Workers(tank.predictor, Progress(note=notes.append), submit)
    assert calibrate(workers, ["kla"], generations=2).entries == calibrate(tank, ["kla"], generations=2).entries
    assert notes == ["The workers failed (BrokenExecutor), so this process goes on alone."]


def test_the_automatic_choice_starts_with_what_is_adapted_and_heeds_weights(tank):
    def chosen(workers, weights):
        return [entry.label for entry in choose(workers, Method(None), np.array(weights))]

    adapting = known_answer.simulated(12, 0, {}, {"adapt": ["k_light"]})
    assert chosen(tank, [1, 1])[0] != "k_light" == chosen(adapting, [1, 1])[0]
    assert "do_sat" in chosen(tank, [1, 1])
    assert "do_sat" not in chosen(tank, [0, 1])


def test_a_share_of_noise_that_the_data_hardly_see_is_kept():
    workers = known_answer.simulated(12, 0, {}, {"tuning.lab_relative_noise.biomass": 0.01})
    assert tune(workers, ["lab_relative_noise"]).changes == {"lab_relative_noise.biomass": 0.01}


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_needs_none_of_our_files(tmp_path):
    distributed = pytest.importorskip("distributed")
    dataset = replace(example("yeast", tmp_path, 60), folder=tmp_path / "nowhere")
    predictor, task = Predictor(dataset), Predict(Method(0))
    candidates = [{"R.co2": variance} for variance in (1e-3, 1e-2, 1e-1)]
    options = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(1, 2, processes=False, scheduler_kwargs={"dashboard": False}, **options) as cluster,
        hire(predictor, Progress(), scheduler=cluster.scheduler_address) as workers,
    ):
        found = [prediction.sd for prediction in workers.map(task, candidates)]
    np.testing.assert_array_equal(found, [task(predictor, changes).sd for changes in candidates])


def test_a_distributed_model_gets_a_coarse_grid(tmp_path):
    assert example("raceway", tmp_path, 5, ["reactors.Raceway.parameters.cells=24"]).coarse == {"cells": 10}


def test_an_observer_is_simulated_but_not_tuned(tmp_path):
    workers = Workers(Predictor(example("aerobic-tank", tmp_path, 60)))
    assert np.isfinite(workers.predictor.predict(Method(None), {}).value).all()
    with pytest.raises(InputError, match="no innovations"):
        tune(workers)
    with pytest.raises(InputError, match="cannot forecast"):
        calibrate(workers, horizon=3_600_000)


def test_a_curve_is_found_from_pairs_in_other_units(tmp_path):
    biomass = np.linspace(0.1, 1.5, 8)
    readings = 200 * 0.6 * -np.expm1(-5 * biomass**0.8) / biomass**0.8
    header = "Biomass [mg/L],local irradiance"
    np.savetxt(tmp_path / "pairs.csv", np.c_[1000 * biomass, readings], "%.6f", ",", header=header, comments="")
    arguments = Configuration(EXAMPLES / "light-probe.toml"), None, tmp_path / "pairs.csv"
    assert list(fit_curve(*arguments, {"irradiance": 200}, (), 0).changes.values()) == pytest.approx(
        [0.6, 5, 0.8], 1e-3
    )
    with pytest.raises(InputError, match="`inputs` irradiance=VALUE"):
        fit_curve(*arguments, {}, (), 0)

"""The bench against the replay, which is what a user will run: with late results, and with unseen states at rest."""

from dataclasses import replace

import numpy as np
import pytest

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.fitting.calibration import calibrate
from opcua_softsensor.fitting.dataset import GivenRun, gather
from opcua_softsensor.fitting.observations import Method
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.fitting.search import Objective
from opcua_softsensor.fitting.workers import Workers
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import HOUR
from tests.support.commands import softsensor

YEAST = EXAMPLES / "yeast.toml"


@pytest.fixture(scope="module")
def yeast_files(tmp_path_factory):
    log, samples = (tmp_path_factory.mktemp("yeast") / name for name in ("log.csv", "samples.csv"))
    often = "reactors.Fermenter.simulation.lab={biomass={every=1, delay=0, noise=0.05}}"
    softsensor("simulate", YEAST, "--hours", 12, "--out", log, "--samples-out", samples, "--set", often)
    return log, samples


@pytest.fixture(scope="module")
def case(yeast_files):
    return load_case(Configuration(YEAST), yeast_files[:1], yeast_files[1])


def bench_of(case, delay):
    return Predictor(gather(Configuration(YEAST), [GivenRun(case)], lab_delay=delay), case.recording.design)


@pytest.mark.parametrize("waits", [[0], [2.5], [99], [0.2, 3.5, 0.2, 1.5, 6.5]])
def test_a_late_result_is_compared_with_what_replay_showed_when_it_was_taken(case, waits):
    notes = [replace(n, received=n.taken + int(waits[i % len(waits)] * HOUR)) for i, n in enumerate(case.notes)]
    predicted = bench_of(replace(case, notes=tuple(notes)), 0).predict(Method(0), {}).value[-len(notes) :]
    for note, value in zip(notes, predicted, strict=True):
        replay = Replay(replace(case, notes=(*(n for n in notes[: note.number - 1] if n.received <= note.taken),)))
        outcomes = next(segment.outcomes for segment in replay.segments() if segment.outcomes.times[-1] >= note.taken)
        assert value == pytest.approx(outcomes.results.value[outcomes.times.searchsorted(note.taken), 0], rel=1e-9)


def test_the_naive_guess_is_the_last_result_received(case):
    results = [note.entry.values["biomass"] for note in case.notes]
    for delay, behind in ((None, 1), (int(2.5 * HOUR), 3)):
        earlier = bench_of(case, delay).observations[Method(0)].earlier[-len(results) :]
        np.testing.assert_array_equal(earlier, [np.nan] * behind + results[:-behind])


def test_an_error_counts_by_the_noise_of_its_own_result(case):
    observations = bench_of(case, None).observations[Method(0)]
    results = observations[observations.noise > 0]
    errors = Objective.of(results, np.ones(2), 30).errors(results.measured + results.noise**0.5)
    assert np.ptp(results.noise**0.5) > 0.3
    assert errors == pytest.approx(results.noise.mean() ** 0.5)


def test_withheld_results_give_the_constant_that_adaptation_would_hide(case):
    case = replace(case, notes=case.notes[:8])
    predictor = bench_of(case, 99 * HOUR)
    result = calibrate(Workers(predictor), ["x0.biomass,biomass_yield"], weights={"co2": 0}, generations=0)
    assert list(result.changes.values()) == pytest.approx([2, 54], rel=0.1)
    assert "late" in result.basis


@pytest.mark.parametrize("command", ["sensitivity", "calibrate --generations 0", "tune"])
def test_each_command_takes_a_delay(yeast_files, tmp_path, command):
    arguments = *command.split(), YEAST, yeast_files[0], "--samples", yeast_files[1], "--fit", "biomass_yield"
    softsensor(*arguments, "--lab-delay", "99 h", "--workers", 1, "--report", tmp_path / "report.html")
    assert "biomass_yield" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_states_that_cannot_reach_the_data_rest_and_change_no_prediction(tmp_path):
    (tmp_path / "feed.csv").write_text("time [h],glucose_feed [g/h]\n0,0.14\n6,0.2\n")
    (tmp_path / "hplc.csv").write_text("Time,Glucose,Fumaric,Ethanol\n2,0.1,0.05,0.1\n4,0.1,0.1,0.2\n6,0.05,0.2,0.3\n")
    configuration = Configuration(EXAMPLES / "fumaric-run.toml", ['reactors.Fermenter.estimator="ekf"'])
    case = load_case(configuration, [tmp_path / "feed.csv"], tmp_path / "hplc.csv")
    predictor = Predictor(gather(configuration, [GivenRun(case)]), configuration.design())
    assert predictor.unseen == {"nitrogen", "hcl", "naoh", "co2", "o2", "gas_volume", "temperature"}
    quick, whole = (predictor.predict(Method(0, whole=whole), {}) for whole in (False, True))
    assert quick.value == pytest.approx(whole.value, rel=1e-3)
    assert quick.sd == pytest.approx(whole.sd, rel=1e-3)

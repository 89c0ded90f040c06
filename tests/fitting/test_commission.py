"""`commission` from end to end, on a fermenter that is computed here and shares no equation with the model."""

import asyncio

import numpy as np
import polars as pl
import pytest

import opcua_softsensor as ss
from opcua_softsensor.engine.window import WHOLE
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.fitting.commissioning.draft import Draft
from opcua_softsensor.fitting.commissioning.journal import journal_runs
from opcua_softsensor.fitting.workers import Progress
from opcua_softsensor.resources import EXAMPLES
from tests.support.commands import softsensor
from tests.support.journal import START, reactor_on_journal, run_tank, tank

YIELD = 42  # g/mol, where the model starts from 25


def batch(rate, volume, seed):
    hours = np.arange(0, 12.1, 0.25)
    biomass = 20 / (1 + 19 * np.exp(-rate * hours))
    cer = rate * biomass * (1 - biomass / 20) * volume / YIELD
    results = biomass[::8] * np.random.default_rng(seed).normal(1, 0.02, 7)
    log = pl.DataFrame({"time [h]": hours, "FER1.CTR [mmol/h]": 1000 * cer, "Valve": hours})
    return {"log": log, "samples": pl.DataFrame({"time [h]": hours[::8], "DCW [g/L]": results}), "start_volume": volume}


RUNS = [batch(0.4, 1, 0), batch(0.5, 2, 1)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, words = tmp_path_factory.mktemp("commission"), []
    for number, run in enumerate(RUNS):
        log, samples = folder / f"{number}.csv", folder / f"{number}-lab.csv"
        run["log"].write_csv(log)
        run["samples"].write_csv(samples)
        words += ["--run", f"{log},samples={samples},start_volume={run['start_volume']}"]
    files = "--out", folder / "out.toml", "--report", folder / "out.html"
    said = softsensor(
        "commission", "fermenter", *words, "--reactor", "F", "--set", "cycle=15 min", "--workers", 1, *files
    )
    (folder / "said.txt").write_text(said)
    return folder


def test_it_beats_holding_on_a_batch_that_it_has_not_seen(folder):
    sensor, run = ss.load(folder / "out.toml"), batch(0.45, 2, 2)
    assert (sensor.name, sensor._design.settings.uncertainty) == ("F", "full")
    assert sensor.replay(run["log"]).estimates["biomass"][-1] == pytest.approx(run["samples"][-1, 1], rel=0.12)
    scores = sensor.replay(run["log"], run["samples"]).scores.row(0, named=True)
    columns = {"signals": {"cer": {"column": "FER1.CTR"}}, "lab": {"biomass": {"column": "DCW"}}}
    unfitted = ss.SoftSensor("fermenter", cycle="15 min", parameters={"start_volume": 2}, **columns)
    before = unfitted.replay(run["log"], run["samples"]).scores["error"][0]
    assert scores["error"] < 0.75 * before < scores["holding"] / 4


def test_the_verdict_opens_the_report_and_the_match_is_shown(folder):
    said, report = (folder / "said.txt").read_text(), (folder / "out.html").read_text("utf-8")
    assert "<h3>The soft sensor beats holding the last result" in report.partition("<h2>")[0]
    assert all(text in said for text in ("FER1.CTR", "DCW", "--map feed=COLUMN", "The band held"))


def test_it_says_so_when_the_signal_tells_nothing():
    run = batch(0.4, 1, 0)
    steady = run["samples"].with_columns(pl.Series("DCW [g/L]", [5.0, 5.02, 5.03, 5.02, 5.0, 4.99, 5.0]))
    fit = ss.SoftSensor("fermenter", cycle="15 min").commission(run["log"], steady)
    assert fit.warnings[0].startswith("The soft sensor does NOT beat holding the last result")
    assert any("start_volume is taken as 1 L" in warning for warning in fit.warnings)


def test_an_interrupted_commissioning_keeps_its_best():
    watch = Progress(lambda stage, share: share and watch.stop.set())
    fit = ss.SoftSensor("fermenter", cycle="15 min").commission(runs=RUNS, progress=watch)
    assert fit.interrupted
    assert abs(np.log(fit.sensor._design.tuning["x0.gas_yield"] / YIELD)) < abs(np.log(25 / YIELD))


def test_too_little_data_is_named():
    with pytest.raises(ss.InputError, match="needs 4 results, and there are 1"):
        ss.SoftSensor("fermenter").commission(RUNS[0]["log"], RUNS[0]["samples"], until="3 h")


def test_the_journal_of_a_running_service_gives_its_runs(tmp_path):
    configuration = tank(tmp_path)

    async def read():
        async with reactor_on_journal(configuration.design(), configuration.data_dir, START + 1) as reactor:
            await run_tank(reactor, 20)
            await reactor.enter(Sample({"biomass": 0.12}), START + 600_000, "lab")
            await reactor.journal.flush()
            return journal_runs(Draft(configuration, "R", is_new=False), WHOLE)

    (run,) = asyncio.run(read())
    assert [note.entry for note in run.notes] == [Sample({"biomass": 0.12})]
    assert {series.name: len(series.times) for series in run.log.series} == {"irradiance": 20, "do": 20}


def test_an_observer_is_refused_with_the_way_on():
    sensor = ss.load(EXAMPLES / "aerobic-tank.toml")
    with pytest.raises(ss.InputError, match=r"needs a Kalman filter.*calibrate"):
        sensor.commission(
            pl.DataFrame({"time [h]": [0.0, 1.0], "do": 8.0, "dilution_rate": 0.03, "feed_substrate": 15.0})
        )


def test_a_pump_that_is_the_only_signal_and_is_logged_as_on_or_off_is_asked_for_its_flow():
    log = pl.DataFrame({"time [h]": [0, 1, 2, 3], "feed": [0, 1, 1, 0]})
    with pytest.raises(ss.InputError, match=r"feed\.scale="):
        ss.SoftSensor("fermenter").commission(log)

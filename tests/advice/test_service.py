"""The forecast's tags, and the watched samples file."""

import os
from contextlib import asynccontextmanager

import pytest

from opcua_softsensor.advice.forecast import ForecastError
from opcua_softsensor.engine.health import Health
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.service import advising, watching
from opcua_softsensor.times import MINUTE, to_datetime
from tests.support.journal import EVER, START, reactor_on_journal, run_tank, tank
from validation.rigs.processes import until
from validation.rigs.services import PUSHED, service_with

BIOMASS = "Estimates.biomass"
READINGS = {"Signals.do.Value": 6.5, "Signals.irradiance.Value": 200.0}
AIMED = PUSHED | {"tuning": {"x0": {"biomass": 0.11}}, "estimates": {"biomass": {"target": 0.3}}, "look_ahead": "2 d"}


async def test_the_tags_follow_a_written_target_which_outlives_a_restart(tmp_path):
    async with service_with(tmp_path, AIMED) as tags:
        assert await tags.read(f"{BIOMASS}.TargetState") == -1
        await tags.write_all(READINGS)
        hours = await tags.wait(f"{BIOMASS}.HoursToTarget", bool)
        assert await tags.read(f"{BIOMASS}.HoursToTargetEarliest") < hours < 48
        assert await tags.read(f"{BIOMASS}.Forecast.Lower") > await tags.read(f"{BIOMASS}.Value")
        assert 0 < await tags.read("Lab.HoursToNextSample") < 24
        assert await tags.write(f"{BIOMASS}.Target", -1.0) == "BadOutOfRange"
        for level, state, expected in ((0.01, 2, 0), (40.0, 3, None)):
            assert await tags.write(f"{BIOMASS}.Target", level) == "Good"
            await tags.wait(f"{BIOMASS}.TargetState", state.__eq__)
            assert await tags.read(f"{BIOMASS}.HoursToTarget") == expected
    async with service_with(tmp_path, AIMED) as tags:
        assert await tags.read(f"{BIOMASS}.Target") == 40


async def test_a_failed_forecast_is_bad_by_itself(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise ForecastError("the tank runs dry")

    monkeypatch.setattr(advising, "look_ahead", fail)
    async with service_with(tmp_path, AIMED) as tags:
        await tags.write_all(READINGS)
        await tags.wait("Status.ForecastMessage", lambda text: "runs dry" in text)
        assert (await tags.status(f"{BIOMASS}.Forecast.Value")).startswith("Bad")
        await tags.wait("Status.Health", lambda health: health == 0)


def sheet(*rows):
    lines = (f"{to_datetime(START + minute * MINUTE):%Y-%m-%dT%H:%M:%SZ},{value}\n" for minute, value in rows)
    return "time,biomass [g/L]\n" + "".join(lines)


@asynccontextmanager
async def watched(folder, monkeypatch, place="lab.csv", now=START):
    """The reactor, and a function that writes a file and gives the results in use once it has been looked at."""
    looks, look = [], watching._Watcher._look

    async def counted(*arguments):
        looks.append(None)
        await look(*arguments)

    async def write(text, name="lab.csv"):
        (folder / name).write_text(text)
        wanted = len(looks) + 4
        await until(lambda: len(looks) >= wanted)
        notes = reactor.batch.schedule.notes
        return [((note.taken - START) // MINUTE, note.entry.values["biomass"]) for note in notes]

    monkeypatch.setattr(watching, "POLL", 0.01)
    monkeypatch.setattr(watching._Watcher, "_look", counted)
    configuration = tank(folder, f'reactors.R.samples="{place}"')
    async with reactor_on_journal(configuration.design(), folder, now) as reactor:
        await run_tank(reactor, 30)
        async with watching.watching(configuration, reactor):
            yield reactor, write


async def test_each_row_is_entered_once_also_across_a_restart(tmp_path, monkeypatch):
    rows = [(5, 0.1), (5, 0.1), (10, 0.11), (15, 0.12)]
    async with watched(tmp_path, monkeypatch) as (reactor, write):
        assert await write(sheet((-60, 0.5), *rows)) == rows
        await reactor.withdraw(3, Sample, "ann")
    async with watched(tmp_path, monkeypatch, now=START + 30 * MINUTE) as (reactor, write):
        assert await write(sheet(*rows, (40, 0.13))) == [*rows[:2], rows[3], (40, 0.13)]
        assert [one.note.user for one in await reactor.store.records(*EVER)] == ["file lab.csv"] * 5


async def test_a_corrected_value_or_time_replaces_its_result_and_a_dropped_row_stays(tmp_path, monkeypatch):
    async with watched(tmp_path, monkeypatch) as (_, write):
        for second in ((10, 0.11), (10, 0.12), (10, 0.11), (12, 0.11)):
            assert await write(sheet((5, 0.1), second)) == [(5, 0.1), second]
        assert await write(sheet((20, 0.13))) == [(5, 0.1), (12, 0.11), (20, 0.13)]


async def test_a_half_written_row_waits_and_a_bad_row_costs_only_itself(tmp_path, monkeypatch):
    async with watched(tmp_path, monkeypatch) as (reactor, write):
        assert await write(sheet((5, 0.1), (10, 0.125))[:-2]) == [(5, 0.1)]
        bad = sheet((5, 0.1), (10, 0.125), (12, -3), (14, "lost"), (15, 0.13)) + "yesterday,0.2\n"
        assert await write(bad) == [(5, 0.1), (10, 0.125), (15, 0.13)]
        assert all(f"line {line}" in reactor.status.message for line in (4, 5, 7))


@pytest.mark.parametrize("received", ["2020-01-01T00:00:00Z", "31.31.31"])
async def test_a_wrong_time_of_receipt_costs_nothing(tmp_path, monkeypatch, received):
    async with watched(tmp_path, monkeypatch) as (_, write):
        assert await write(sheet((5, f"0.1,{received}")).replace("]", "],received")) == [(5, 0.1)]


async def test_in_a_folder_the_newer_file_holds_and_a_broken_one_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "PATIENCE", 0)
    (tmp_path / "lims").mkdir()
    async with watched(tmp_path, monkeypatch, "lims") as (reactor, write):
        await write(sheet((5, 0.1), (10, 0.11)), "lims/monday.csv")
        os.utime(tmp_path / "lims/monday.csv", (1, 1))
        await write("PK\3\4 half a workbook", "lims/today.xlsx")
        assert await write(sheet((5, 0.1), (10, 0.12)), "lims/tuesday.csv") == [(5, 0.1), (10, 0.12)]
        concern = reactor.concerns["samples file"]
        assert (concern.health, "today.xlsx" in concern.message) == (Health.MAINTENANCE_REQUIRED, True)
        (tmp_path / "lims/today.xlsx").unlink()
        await until(lambda: "samples file" not in reactor.concerns)

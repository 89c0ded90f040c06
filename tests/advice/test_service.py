"""The forecast's tags, and the watched samples file."""

import io
import os
import time
from argparse import Namespace
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
import xlsxwriter

from opcua_softsensor.advice.forecast import ForecastError
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.health import Health
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.live.advice import PATIENCE
from opcua_softsensor.service import advising, allowance, watching
from opcua_softsensor.service.checking import check_signals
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
        assert [await tags.write(f"{BIOMASS}.TargetState", state) for state in (1, 0)] == ["BadOutOfRange", "Good"]
        assert [await tags.read(f"{BIOMASS}.{leaf}") for leaf in ("Target", "TargetState")] == [None, 0]


async def test_a_first_read_finds_a_forecast_which_is_uncertain_if_long_outdated(tmp_path, monkeypatch):
    monkeypatch.setattr(advising, "UNASKED_START", 0)
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START) as reactor:
        await run_tank(reactor, 10)
        async with advising.advising(reactor):
            await until(lambda: reactor.advice.outlook)
        assert (reactor.advice.message, reactor.board.is_wanted) == ("", False)
        reactor.board.due_since = time.monotonic() - PATIENCE - 1
        assert (reactor.advice.quality, "outdated" in reactor.advice.message) == (Quality.DOUBTFUL, True)


@pytest.mark.parametrize(("busy", "share"), [(0, 0.25), (0.6, 0.1), (1.5, 0.025)])
def test_endless_forecasts_get_a_quarter_of_the_idle_time(monkeypatch, busy, share):
    passed, own = [], []
    clocks = {"monotonic": lambda: sum(passed), "thread_time": lambda: sum(own)}
    monkeypatch.setattr(allowance, "time", Namespace(**clocks, process_time=lambda: sum(own) + busy * sum(passed)))
    account = allowance.Allowance()
    for _ in range(200):
        account.settle(0.01, passed.append)
        passed.append(0.01)
        own.append(0.01)
    assert sum(own) / sum(passed) == pytest.approx(share, rel=0.03)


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
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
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


def workbook(*rows):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        cells = book.add_worksheet()
        for number, line in enumerate(sheet(*rows).splitlines()):
            taken, value = line.split(",")
            cells.write_row(number, 0, [taken, float(value) if number else value])
    return content.getvalue()


async def test_a_workbook_is_read_once_it_is_whole_and_no_longer_locked(tmp_path, monkeypatch):
    rows, locked, opened = [(5, 0.1), (10, 0.11), (15, 0.12)], [], Path.open

    def open_unless_locked(path, mode="r", *arguments, **keys):
        if locked and mode == "rb":
            raise PermissionError(13, "Permission denied", str(path))
        return opened(path, mode, *arguments, **keys)

    monkeypatch.setattr(Path, "open", open_unless_locked)
    (tmp_path / "lims").mkdir()
    async with watched(tmp_path, monkeypatch, "lims") as (_, write):
        assert await write(workbook(*rows[:1]), "lims/lab.xlsx") == rows[:1]
        assert await write(workbook(*rows[:2])[:-300], "lims/lab.xlsx") == rows[:1]
        assert await write(workbook(*rows[:2]), "lims/lab.xlsx") == rows[:2]
        locked.append(True)
        assert await write(workbook(*rows), "lims/lab.xlsx") == rows[:2]
        locked.clear()
        assert await write(b"an office program's lock file", "lims/~$lab.xlsx") == rows


async def test_check_reads_the_watched_files(tmp_path, monkeypatch):
    async def checked(place):
        configuration = tank(tmp_path, f'reactors.R.samples="{place}"')
        found = await check_signals(configuration, configuration.designs(), connect=False)
        return [(row.value, row.faulty) for row in found.rows if row.signal == "(samples)"], " ".join(found.notes)

    monkeypatch.setattr(watching.times, "now", lambda: START + 30 * MINUTE)
    (tmp_path / "lims").mkdir()
    (tmp_path / "lims/a.csv").write_text(sheet((5, 0.1), (10, -3), (15, 0.12)))
    (tmp_path / "lims/b.csv").write_text(sheet((5, 0.1)).replace("biomass", "colour"))
    rows, notes = await checked("lims")
    assert (rows, "a.csv, line 3" in notes) == ([(2, False), (None, True)], True)
    assert (await checked("lims/later.csv"))[0] == [(None, False)]
    assert (await checked("lmis/a.csv"))[0] == [(None, True)]

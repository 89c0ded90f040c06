import codecs
import csv

import pytest
from typer.testing import CliRunner

from opcua_softsensor.cli import application
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.times import MINUTE
from tests.support.commands import softsensor, table
from tests.support.journal import START, TANK, reactor_on_journal, run_tank, tank

FORMULA = "=1+1"


@pytest.fixture
async def running(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    configuration = tank(tmp_path)
    async with reactor_on_journal(configuration.design(), configuration.data_dir, START + 1) as reactor:
        await run_tank(reactor, 20)
        await reactor.tune({"R.do": 0.5, "commands.hold": 1.0}, FORMULA)
        await reactor.enter(Sample({"biomass": 0.2}), START + 5 * MINUTE, FORMULA)
        await reactor.withdraw((await reactor.enter(Jump("harvest", 10), START + MINUTE, "cy")).number, Jump, "cy")
        await reactor.batch.settled()
        await reactor.journal.flush()
        yield reactor


def export(*arguments):
    return CliRunner().invoke(application(), ["export", "tank.toml", *arguments], catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


async def test_everything_is_exported_while_the_service_runs(running, tmp_path):
    assert "Wrote 20 cycles" in export().output
    last = rows(tmp_path / "R-history.csv")[-1]
    assert (last["time"], last["health"], last["batch"]) == ("2027-01-15T08:20:00+00:00", "0", "1")
    assert float(last["biomass [g/L]"]) == running.snapshot.outcomes.results.value[0, 0]
    assert float(last["do_signal [mg/L]"]) == running.reading("do").value

    sample, event = rows(tmp_path / "R-lab.csv")
    assert [sample[key] for key in ("name", "value", "unit", "user")] == ["biomass", "0.2", "g/L", f"'{FORMULA}"]
    assert float(sample["predicted"]) == running.batch.comparisons[1][0].predicted
    assert [event[key] for key in ("kind", "predicted", "withdrawn")] == ["event", "", "1"]

    change = rows(tmp_path / "R-audit.csv")[1]
    assert [change[key] for key in ("user", "subject", "old", "new")] == [f"'{FORMULA}", "R.do", "0.06", "0.5"]

    assert "# per hour" in (tmp_path / "R-tuned.toml").read_text()
    assert dict(Configuration(tmp_path / "R-tuned.toml").design().tuning) == {**running.tuning, "commands.hold": 0}


async def test_a_range_is_in_the_zone_that_is_asked_for(running, tmp_path):
    export("--out", "a.csv", "--since", "2027-01-15 09:03", "--until", "2027-01-15T08:04Z", "--zone", "Europe/Madrid")
    assert [row["time"][11:] for row in rows(tmp_path / "a.csv")] == ["09:03:00+01:00", "09:04:00+01:00"]
    export("--since", "2040-01-01")
    assert not any(rows(tmp_path / f"R-{name}.csv") for name in ("history", "lab"))


async def test_a_name_beyond_ascii_is_marked_for_excel(running, tmp_path):
    await running.tune({"R.do": 0.4}, "Ana Muñoz")
    export("--audit", "a.csv", "--zone", "+01:00")
    assert (tmp_path / "a.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert rows(tmp_path / "a.csv")[-1]["user"] == "Ana Muñoz"


async def test_columns_that_the_configuration_no_longer_has_are_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for minute, adapt in ((0, '["ro_max"]'), (2, '["mu_max"]')):
        configuration = tank(tmp_path, f"reactors.R.adapt={adapt}")
        now = START + minute * MINUTE + 1
        async with reactor_on_journal(configuration.design(), configuration.data_dir, now) as reactor:
            await reactor.reset("bob")
            await run_tank(reactor, 2)
    export("--out", "a.csv")
    table = rows(tmp_path / "a.csv")
    (ro_max,) = (header for header in table[0] if header.startswith("ro_max ["))
    assert [bool(row[ro_max]) for row in table] == [True, True, False, False]
    assert [bool(row["mu_max [1/h]"]) for row in table] == [False, False, True, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "tank.toml"], "would be overwritten"),
        (["--tuning", "softsensor-data/journal.sqlite"], "would be overwritten"),
        (["--out", "a.csv", "--audit", "./a.csv"], "the same file"),
        (["--since", "yesterday"], "is not a time"),
        (["--since", "2030-01-01", "--until", "2020-01-01"], "Swap them"),
        (["--zone", "Madrid"], "Did you mean 'Europe/Madrid'"),
        (["--set", "server.data_dir=elsewhere"], "there is no journal"),
    ],
)
async def test_mistakes_are_explained(running, arguments, message):
    with pytest.raises(InputError, match=message):
        export(*arguments)


async def test_a_replay_of_an_export_gives_the_live_runs_numbers_with_a_pulsed_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scaled = 'irradiance = { unit = "W/m2", scale = 2 }'
    (tmp_path / "tank.toml").write_text(TANK.replace("irradiance = {}", scaled))
    configuration = tank(tmp_path)
    async with reactor_on_journal(configuration.design(), configuration.data_dir, START + 1) as reactor:
        for minute in range(1, 61):
            reactor.plant_time = end = START + minute * MINUTE
            reactor.intake.add(
                "irradiance", Reading(end - 40_000, 240, Quality.LOST if 20 < minute < 30 else Quality.GOOD)
            )
            reactor.intake.add(
                "irradiance", Reading(end - 25_000, 0, Quality.LOST if 20 < minute < 30 else Quality.GOOD)
            )
            if minute % 2:
                reactor.intake.add("do", Reading(end - 7_000, 6 + minute % 5 / 10, Quality(minute == 41)))
            await reactor.advance()
        await reactor.journal.flush()
    export("--out", "live.csv")
    softsensor("replay", "tank.toml", "live.csv", "--out", "again.csv")
    live, again = table(tmp_path / "live.csv"), table(tmp_path / "again.csv")
    assert live["irradiance_signal"][5] == pytest.approx(60)
    assert again["time"].to_list() == live["time"].to_list()
    for name in ("biomass", "biomass_sd", "do", "mu_max", "health"):
        assert again[name].to_list() == pytest.approx(live[name].to_list(), rel=1e-9)

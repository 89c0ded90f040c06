"""What is, and what is not, a change of the configuration file."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.writing import write_configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import MINUTE
from tests.support.journal import START, audit_trail, reactor_on_journal, run_tank, tank


def with_defaults(design, defaults):
    """As a later release, or an edited model, would give for the same file."""
    return replace(design, tuning=design.tuning.changed(defaults))


async def test_a_new_default_leaves_an_online_value_alone_even_if_the_file_was_edited(tmp_path):
    design = tank(tmp_path).design()
    async with reactor_on_journal(design, tmp_path) as reactor:
        await reactor.tune({"Q.do": 0.5}, "bob")
    upgraded = with_defaults(design, {"Q.do": 0.25, "P0.do": 3.0})
    async with reactor_on_journal(upgraded, tmp_path, edited=2**50) as reactor:
        assert (reactor.tuning["Q.do"], reactor.tuning["P0.do"]) == (0.5, 3.0)
    assert audit_trail(tmp_path)[1:] == [("a new default", "change", "P0.do", design.tuning["P0.do"], 3.0)]


async def test_so_it_does_in_a_journal_that_does_not_say_what_the_file_stated(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("version-1"), tmp_path / "copy")
    upgraded = with_defaults(tank(folder).design(), {"parameters.mu_max": 0.2, "x0.mu_max": 0.2})
    async with reactor_on_journal(upgraded, folder) as reactor:
        assert reactor.tuning["parameters.mu_max"] == 0.1


@pytest.mark.parametrize("is_added", [True, False])
async def test_adding_a_key_or_removing_it_is_a_change_of_the_file(tmp_path, is_added):
    designs = [tank(tmp_path).design(), tank(tmp_path, "reactors.R.tuning.Q.do=0.25").design()]
    before, after = designs if is_added else designs[::-1]
    async with reactor_on_journal(before, tmp_path) as reactor:
        await reactor.tune({"Q.do": 0.5}, "bob")
    async with reactor_on_journal(after, tmp_path) as reactor:
        assert reactor.tuning["Q.do"] == after.tuning["Q.do"]


async def test_a_configuration_written_to_another_folder_goes_on_with_the_batch_of_a_user_s_model(tmp_path):
    for name in ("yeast.toml", "yeast.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    first, moved = Configuration(tmp_path / "yeast.toml"), tmp_path / "other" / "new.toml"
    async with reactor_on_journal(first.design(), first.data_dir, START):
        moved.parent.mkdir()
        write_configuration(first, "Fermenter", {}, moved)
    second = Configuration(moved)
    async with reactor_on_journal(second.design(), second.data_dir) as reactor:
        assert reactor.batch.start == START


async def test_each_cycle_gets_back_the_last_tuning_that_was_written_before_it(tmp_path):
    design = tank(tmp_path).design()
    async with reactor_on_journal(design, tmp_path, START + 1) as reactor:
        for changes in ([{"R.do": 0.1}, {"Q.do": 0.2}, {"R.do": 0.3}], [{"R.do": 0.4}], []):
            await run_tank(reactor, 1)
            for change in changes:
                await reactor.tune(change, "plc")
    async with reactor_on_journal(design, tmp_path) as reactor:
        tunings = [reactor.batch.schedule.tuning_at(START + minute * MINUTE) for minute in (1, 2, 3)]
    assert [(one["R.do"], one["Q.do"]) for one in tunings] == [(0.06, design.tuning["Q.do"]), (0.3, 0.2), (0.4, 0.2)]

"""Command tags across a restart."""

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.service import commands
from validation.rigs.services import service_with

SCAN = {"Lab.Values.biomass": 0.2, "Lab.Use.biomass": True, "Lab.Submit": True, "Commands.Reset": True}
EVENT = {"Events.Amount": 10, "Events.Submit": True}


async def test_a_command_that_is_held_true_stays_so_and_any_other_acts_at_its_first_write(tmp_path):
    async with service_with(tmp_path) as tags:
        for _ in range(3):
            await tags.write_all(SCAN)
        await tags.write_all(EVENT)  # its false is lost to the stop
        start = await tags.read("Status.BatchStart")

    async with service_with(tmp_path) as tags:
        assert [await tags.read(path) for path in ("Commands.Reset", "Events.Submit")] == [True, False]
        assert set(await tags.write_all(SCAN | EVENT)) == {"Good"}
        assert await tags.read("Status.BatchStart") == start
        assert [await tags.read(f"{branch}.Count") for branch in ("Lab", "Events")] == [0, 1]
        await tags.write("Lab.Submit", False)
        await tags.write("Lab.Submit", True)
        assert await tags.read("Lab.Count") == 1
        await tags.write("Commands.Reset", False)

    async with service_with(tmp_path) as tags:
        await tags.write("Commands.Reset", True)
        assert await tags.read("Status.BatchStart") > start


async def test_a_record_that_could_not_be_written_is_tried_again(tmp_path, monkeypatch, caplog):
    def full(path, content):
        raise ServiceError("no space left.")

    record = commands.HeldCommands(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(commands, "write_file", full)
        await record.remember("R.Commands.Reset", True)
    assert "R.Commands.Reset will not outlive a restart: no space left" in caplog.text
    await record.remember("R.Commands.Reset", True)
    assert (tmp_path / "held-commands.txt").read_text() == "R.Commands.Reset\n"

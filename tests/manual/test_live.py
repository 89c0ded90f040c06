"""What the manual says of a running service, done to the tutorial's demo on free ports."""

import asyncio

from opcua_softsensor.resources import EXAMPLES
from tests.manual.command_lines import calls_in
from tests.manual.pages import ROOT, code_of
from tests.support.commands import softsensor
from validation.rigs.processes import connected, free_port, started

TANK = EXAMPLES / "stirred-tank.toml"


def calls_of(command, page):
    return [words for code in code_of(ROOT / "docs" / page) for words in calls_in(code.text) if words[0] == command]


async def beside(*arguments):
    """In a thread, as a command has an event loop of its own."""
    return await asyncio.to_thread(softsensor, *arguments)


async def test_the_tutorials_demo_shows_a_band():
    port, (demo,) = free_port(), calls_of("demo", "tutorial.md")
    with started(*demo, "--port", port, "--web-port", free_port()):
        async with connected(f"opc.tcp://127.0.0.1:{port}", "Pond") as tags:
            await tags.wait("Status.Cycles", lambda cycles: cycles > 1)
            lower, upper = await tags.together("Estimates.biomass.Lower", "Estimates.biomass.Upper")
            assert 0 < lower.Value.Value < upper.Value.Value


async def test_a_demo_can_be_browsed_and_tuned_and_takes_the_guides_samples():
    port, demo = free_port(), ("demo", "stirred-tank")
    ours, plants = (f"opc.tcp://127.0.0.1:{number}" for number in (port, port + 1))
    with started(*demo, "--port", port, "--web-port", free_port(), "--speed", 3000):
        async with connected(ours, "PBR1") as tags:
            await tags.wait("Status.Cycles", lambda cycles: cycles > 200)  # the guide's sample is 3 h old

            assert 'tag = "nsu=urn:plant;s=PBR1.DO"' in await beside("browse", plants)
            assert "good" in await beside("check", TANK, "--set", f"plants.scada.endpoint={plants}")
            answers = [
                await beside("sample", TANK, *words[2:], "--set", f"server.endpoint={ours}")
                for words in calls_of("sample", "how-to/laboratory-results.md")
            ]
            assert ["withdrawn" in answer for answer in answers] == [False, False, True]

            wide = await tags.wait("Estimates.do.StdDev", bool)
            assert await tags.write_all({"Tuning.Doubt.do_gain": 0, "Tuning.Doubt.do_wander": 0}) == ["Good"] * 2
            await tags.wait("Estimates.do.StdDev", lambda deviation: deviation < wide / 2)
            assert await tags.write("Tuning.Q.do", 10) == "Good"
            assert (await tags.write("Tuning.Q.do", -1), await tags.read("Tuning.Q.do")) == ("BadOutOfRange", 10)

            assert await tags.write("Commands.Hold", True) == "Good"
            await tags.wait("Status.Message", lambda message: "hold" in message)
            await tags.reaches("Estimates.biomass.Value", "Uncertain")

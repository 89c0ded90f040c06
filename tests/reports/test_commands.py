"""`--report`, from each command to a file that Chromium draws with nothing else."""

import math

import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.presentation.plots import figure as draw
from opcua_softsensor.presentation.reports.document import Document
from opcua_softsensor.resources import EXAMPLES
from tests.support.commands import softsensor
from validation.rigs.browser import browsing, needs_chromium

TANK = EXAMPLES / "stirred-tank.toml"
MARKUP = '</script><!--<a href="x">a</a><img src="x">'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    softsensor("simulate", TANK, "--hours", 4, "--out", folder / "log.csv")
    (folder / "samples.csv").write_text("time [h],biomass\n1,0.125\n2,0.13\n")
    (folder / "buffers.csv").write_text("buffer,reading\n4,170\n4,171\n7,2\n10,-160\n")
    rows = "".join(f"{t},{7 - 3 * math.exp(-max(t - 10, 0) / 15) + 0.01 * math.sin(t * t)}\n" for t in range(120))
    (folder / "step.csv").write_text(f"time [s],ph\n{rows}")
    return folder


@pytest.fixture(scope="module")
def reports(folder):
    """Each file, with words that it must show."""
    case = TANK, folder / "log.csv", "--samples", folder / "samples.csv"
    fit = *case, "--workers", 1, "--fit"
    commands = {
        "Holding the last": ("replay", *case, "--forecast", "10 min"),
        "are smoothed": ("replay", *case, "--smooth"),
        "Delta-sigma has": ("pwm", "--frequency", 0.1),
        "Put the sensors": ("place-sensors", "--sensors", 2),
        "These data can fit": ("sensitivity", *fit, "kla,ro_max"),
        "naive rule": ("calibrate", *fit, "ro_max,do_sat", "--generations", 0),
        "In band": ("tune", *fit, "R.do"),
        "Step response": ("probe", folder / "buffers.csv", "--step", folder / "step.csv"),
    }
    files = {words: folder / f"{index}.html" for index, words in enumerate(commands)}
    for words, command in commands.items():
        softsensor(*command, "--report", files[words])
    return files


def test_every_command_writes_its_report(reports):
    for words, path in reports.items():
        assert words in path.read_text("utf-8")


@needs_chromium
async def test_every_plot_is_drawn_from_the_file_alone_and_text_stays_text(reports, folder):
    document = Document(MARKUP, MARKUP, {MARKUP: MARKUP})
    document.verdict(MARKUP, [(MARKUP, True)])
    document.table([MARKUP], [[MARKUP]])
    document.plots([draw.Plot(MARKUP, draw.figure([draw.bars(MARKUP, [MARKUP], [1])], draw.axis(MARKUP), {}))])
    document.save(folder / "text.html")
    async with browsing(folder.as_uri(), viewport={"width": 390, "height": 800}) as page:
        for path in (*reports.values(), folder / "text.html"):
            await page.goto(path.as_uri())
            await page.wait_for_selector("body.drawn")
            drawn = await page.locator(".card:has(.trace, .hm)").count()
            assert drawn == await page.locator(".card").count() > 0
            assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert await page.locator("main a, main img").count() == 0
        assert await page.text_content("h1") == await page.text_content(".xtitle") == MARKUP


def test_replay_prints_its_laboratory_scores(folder):
    assert "Holding the last" in softsensor("replay", TANK, folder / "log.csv", "--samples", folder / "samples.csv")


@pytest.mark.parametrize(
    ("name", "message"), [("log.csv", "overwritten"), (".", "is a folder"), ("no/r.html", "no folder")]
)
def test_a_bad_place_is_refused_before_the_work(folder, name, message):
    with pytest.raises(InputError, match=message):
        softsensor("replay", TANK, folder / "log.csv", "--report", folder / name)

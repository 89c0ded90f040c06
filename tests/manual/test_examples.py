"""Every block and every command of the manual works as it stands."""

import re
import shutil
from pathlib import Path

import pytest

from opcua_softsensor.resources import EXAMPLES, example_names
from opcua_softsensor.security import passwords
from tests.manual.command_lines import calls_in, parse
from tests.manual.pages import code_of, every_page
from tests.manual.reader import Reader
from tests.manual.workshop import furnish
from tests.support.commands import table
from validation.rigs.security import CHEAP

# These lead from nothing, so they get none of the workshop's files.
SELF_CONTAINED = {"README.md", "tutorial.md", "own-model.md"}


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workshop")
    return folder, furnish(folder)


@pytest.fixture
def follow(workshop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCADA_PASSWORD", "unused")
    monkeypatch.setattr(passwords, "COST", CHEAP)

    def follow_page(page):
        folder, thumbprint = workshop
        if page.name not in SELF_CONTAINED:
            shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
        reader = Reader(page, thumbprint)
        for code in code_of(page):
            try:
                reader.follow(code)
            except Exception as error:
                raise AssertionError(f"{page.name}, line {code.line}: {error}\n{code.text}") from error

    return follow_page


@every_page
def test_the_page_can_be_followed(page, follow):
    follow(page)
    if page.name == "tutorial.md":
        assert "The soft sensor beats holding the last result" in Path("my-pond.html").read_text("utf-8")
    if page.name == "own-model.md":
        assert table("estimates.csv")["biomass"][-1] == pytest.approx(table("log.csv")["true_biomass"][-1], rel=0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("```toml\n[reactors.PBR1]\ncycel = 5\n```", "unknown key 'cycel'"),
        ("```toml\n[reactors.PBR1.tuning]\nQ = { biomas = 1 }\n```", "biomas"),
        ("```python\ndef build(model):\n    model.stat('x')\n```", "stat"),
        ("```csv\nno,times\n```", "block.csv"),
        ("    softsensor replay plant.toml absent.csv", "absent.csv"),
        ("```sh\nsoftsensor run absent.toml\n```", "absent.toml"),
        ("```sh\nsoftsensor demo racway\n```", "racway"),
        ("```sh\npython -m validation.absent\n```", "no such module"),
        ("Use `softsensor replay --smoth`.", "smoth"),
        ("```bat not-run: needs Windows\nvenv\\Scripts\\softsensor run\n```", "(?i)config"),
        ("```bat\ndir\n```", "nothing checks this block"),
        ("    cycle = 5", "nothing checks this block"),
        ("```sh\nmake\n```", "nothing checks this line"),
        ("```sh not-run\nmake\n```", "what a fence may say"),
    ],
)
def test_a_wrong_or_unchecked_example_fails(text, cause, follow):
    page = Path("page.md").resolve()
    page.write_text(text)
    with pytest.raises(AssertionError) as caught:
        follow(page)
    assert re.search(cause, str(caught.value))


@pytest.mark.parametrize("name", example_names())
def test_the_commands_in_an_examples_comments_parse(name):
    comments = re.findall(r"^#(.*\n)", (EXAMPLES / f"{name}.toml").read_text("utf-8"), re.MULTILINE)
    calls = calls_in("".join(comments))
    assert calls, "it should say how to use it"
    for words in calls:
        parse(words)

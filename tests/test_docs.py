"""The manual stays true: generated pages are current, links lead somewhere, and the tutorial runs."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
import typer

from docs.generate import pages
from opcua_softsensor.cli import application
from tests.support.processes import command_line

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_generated_pages_are_current():
    stale = [path.name for path, text in pages().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `python -m docs.generate`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_every_command_line_names_real_options():
    top = typer.main.get_command(application())
    lines = [
        line for page in PAGES for line in re.findall(r"^\s*softsensor ((?:.*\\\n)*.*)", page.read_text("utf-8"), re.M)
    ]
    assert len(lines) > 30
    for line in lines:
        command, words = top, line.split("#")[0].split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {option for parameter in command.params for option in (*parameter.opts, *parameter.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known, line


def test_the_tutorial_runs(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    for line in "".join(blocks).splitlines():
        result = subprocess.run(command_line(*shlex.split(line)[1:]), cwd=tmp_path, capture_output=True, check=False)
        assert result.returncode == 0, (line, result.stderr)
    assert {"estimates.csv", "report.html"} <= {path.name for path in tmp_path.iterdir()}

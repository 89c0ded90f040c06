"""Whatever the manual names exists: pages, headings, tags, status codes, flags, keys and files."""

import csv
import re

import pytest
import tomlkit
from asyncua import ua

from docs.generate import pages
from opcua_softsensor.resources import EXAMPLES
from tests.manual.command_lines import every_option
from tests.manual.pages import PAGES, ROOT, SPAN, anchors_of, code_of, every_page, links_of, texts_of
from tests.support.commands import softsensor

WRITTEN = [page for page in PAGES if page not in pages()]
SOURCES = ("opcua_softsensor", "config", "validation", "benchmarks")
FOREIGN = {"basic_auth", "--upgrade"}  # of other programs

# One reactor with every optional kind of tag, and one for each estimator that has tuning of its own.
REACTORS = {
    "Tank": {
        "model": "stirred-tank",
        "adapt": ["mu_max"],
        "signals": {"do": {"drift": 0.1}, "irradiance": {}},
        "estimates": {"biomass": {"low_alarm": 0.1, "high_alarm": 2}},
        "loops": {"air": {"process_value": "do"}},
    },
    "Lipid": {"model": "droop-lipid", "signals": {"nitrate": {}, "feed_nitrate": {}, "irradiance": {}}},
    "Fermenter": {"model": "aerobic-tank", "signals": {"do": {}}},
    "Pond": {"model": "raceway", "parameters": {"cells": 3}, "signals": {"irradiance": {}}},
}


@pytest.fixture(scope="module")
def tags(tmp_path_factory):
    """Each tag and each folder of tags, without its reactor."""
    folder = tmp_path_factory.mktemp("tags")
    (folder / "all.toml").write_text(tomlkit.dumps({"reactors": REACTORS}))
    softsensor("tags", folder / "all.toml", "--out", folder / "tags.csv")
    with (folder / "tags.csv").open(encoding="utf-8-sig") as file:
        paths = [row["node_id"].split(".")[1:] for row in csv.DictReader(file)]
    return {".".join(path[:length]) for path in paths for length in range(1, len(path) + 1)}


@pytest.fixture(scope="module")
def source_words():
    files = (path for name in SOURCES for path in (ROOT / name).rglob("*") if path.suffix in (".py", ".toml"))
    return set(re.findall(r"--[a-z-]+|\w+", "\n".join(path.read_text("utf-8") for path in files))) | FOREIGN


def unknown_tags(spans, tags):
    """`<name>` and `*` stand for any name. A span such as `.Lower` must be the end of some tag."""
    groups = "|".join(tag for tag in tags if "." not in tag)
    for span in spans:
        if named := re.fullmatch(rf"(?:ns=2;s=[\w<>]+\.)?((?:{groups})\.[\w<>.*]+?)\.?|(\.[A-Z][\w<>.]*)", span):
            pattern = re.sub(r"<\w+>|\\\*", r"\\w+", re.escape(named[1] or named[2]))
            if not any(re.fullmatch(pattern if named[1] else f".+{pattern}", tag) for tag in tags):
                yield span


def test_generated_pages_are_current():
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert not stale, "run `python -m docs.generate`"


def test_the_readme_leads_to_every_page():
    linked = {(ROOT / link.partition("#")[0]) for link in links_of(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page not in linked] == []


@every_page
def test_links_lead_to_a_file_and_its_heading(page):
    for link in links_of(page):
        name, _, anchor = link.partition("#")
        if "://" not in name:
            target = (page.parent / name).resolve() if name else page
            assert target.exists(), link
            assert not anchor or anchor in anchors_of(target), link


def test_tags_exist(tags):
    spans = ["Lab.Submit", "Lab.Sumbit", "ns=2;s=R.Estimates.<name>.Mean", ".Lower", ".Lowest", "Loops.<loop>.*"]
    assert list(unknown_tags(spans, tags)) == ["Lab.Sumbit", "ns=2;s=R.Estimates.<name>.Mean", ".Lowest"]
    assert [(page.name, span) for page in PAGES for span in unknown_tags(texts_of(page, SPAN), tags)] == []


def test_codes_flags_keys_and_files_exist(source_words):
    places = ROOT, ROOT / "opcua_softsensor", EXAMPLES
    options, missing = every_option() | source_words, []

    def is_spelled(name):
        """Whole, or as the ending that the source gives to another name."""
        return name in source_words or name[name.rindex("_") :] in source_words

    for page in WRITTEN:
        blocks = "".join(code.text for code in code_of(page) if code.language != SPAN)
        rules = {
            r"((?:Bad|Good|Uncertain)[A-Z]\w+)": lambda name: hasattr(ua.StatusCodes, name),
            r"(--[a-z-]+)(?: .*)?": lambda name, own=blocks: name in options or name in own,
            r"([a-z]\w+_[a-z]\w+)(?: = .*)?": lambda name, own=blocks: is_spelled(name) or name in own,
            r"([\w./-]+/[\w-]+\.(?:py|toml|xml))": lambda name: any((place / name).exists() for place in places),
        }
        for span in texts_of(page, SPAN):
            found = ((re.fullmatch(pattern, span), exists) for pattern, exists in rules.items())
            missing += [(page.name, span) for named, exists in found if named and not exists(named[1])]
    assert not missing, str(missing)

"""Whatever the manual names exists: pages, headings, tags, status codes, flags, keys and files."""

import re

import pytest
from asyncua import ua

from docs.generate import GENERATED, example_tags, pages
from opcua_softsensor.resources import EXAMPLES
from tests.manual.command_lines import every_option
from tests.manual.pages import PAGES, ROOT, SPAN, anchors_of, code_of, every_page, links_of, texts_of

WRITTEN = [page for page in PAGES if GENERATED not in page.read_text("utf-8")]
SOURCES = ("opcua_softsensor", "config", "validation", "benchmarks")
FOREIGN = {"--upgrade"}  # of other programs


@pytest.fixture(scope="module")
def tags():
    """Each tag and each folder of tags, without its reactor."""
    paths = [row["path"].split(".") for row in example_tags()]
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
    generated = pages()
    stale = [path.name for path, text in generated.items() if path.read_text("utf-8") != text]
    assert not stale, "run `python -m docs.generate`"
    assert set(PAGES) - set(WRITTEN) == generated.keys(), "only a generated page may say that it is"


def test_the_messages_that_troubleshooting_quotes_exist():
    quoted = re.findall(r'^\| "(.+?)"', (ROOT / "docs/how-to/troubleshooting.md").read_text("utf-8"), re.MULTILINE)
    source = "".join(path.read_text("utf-8") for path in (ROOT / "opcua_softsensor").rglob("*.py"))
    assert len(quoted) > 5
    assert [words for words in quoted if words not in source] == []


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
    assert [(page.name, span) for page in WRITTEN for span in unknown_tags(texts_of(page, SPAN), tags)] == []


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

"""The manual as a Markdown reader sees it: its blocks, code spans, links and headings."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SPAN = "span"

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


@dataclass(frozen=True)
class Code:
    """A block, or a code span. A fence reads ```LANGUAGE, then `file=NAME` or `not-run: REASON` if either applies."""

    language: str  # empty for an indented block
    text: str
    line: int
    file: str | None = None
    excuse: str | None = None


@cache
def _tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def code_of(page):
    """In the order of reading."""
    for token in _tokens(page):
        if token.type == "inline":
            spans = (child for child in token.children if child.type == "code_inline")
            yield from (Code(SPAN, span.content, token.map[0] + 1) for span in spans)
        elif token.type in ("fence", "code_block"):
            fence = re.fullmatch(r"(\w*)(?: file=(\S+)| not-run: (\S.*))?", token.info.strip())
            assert fence, f"{page.name}, line {token.map[0] + 1}: see CONTRIBUTING.md for what a fence may say"
            yield Code(fence[1], token.content, token.map[0] + 1, fence[2], fence[3])


def texts_of(page, language):
    return [code.text for code in code_of(page) if code.language == language]


def links_of(page):
    inline = (child for token in _tokens(page) for child in token.children or ())
    return [target for child in inline if (target := child.attrs.get("href") or child.attrs.get("src"))]


def anchors_of(page):
    """As GitHub makes them from the headings."""
    tokens = _tokens(page)
    headings = (tokens[index + 1].content for index, token in enumerate(tokens) if token.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

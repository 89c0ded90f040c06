"""`--report`, for every command that has one."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.whole_files import check_writable

if TYPE_CHECKING:
    from opcua_softsensor.reports.document import Document

Report = Annotated[
    Path | None, typer.Option("--report", metavar="HTML", help="Write a report with plots, as one file.")
]


def check_report(path: Path | None, others: Iterable[Path | None] = ()) -> None:
    """Refuse a bad place before the work, and not after it. `others` are the files that are read or written."""
    if path is None:
        return
    with blame("--report"):
        check_writable(path)
        if any(other is not None and _is_same(path, other) for other in others):
            raise InputError(f"{path} is another of this command's files, and would be overwritten. Choose another.")


def files_of(*runs: Iterable[str] | None) -> list[Path]:
    """All that could be a file in options such as `--run LOG,samples=FILE`."""
    texts = [text for given in runs for text in given or ()]
    return [Path(part.strip().removeprefix("samples=")) for text in texts for part in (text, *text.split(","))]


def save_report(document: "Document", path: Path) -> None:
    document.save(path)
    note(f"\nWrote the report to {path}")  # not on standard output, which may be lines for a configuration


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)

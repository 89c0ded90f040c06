"""`softsensor tags`."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.cli._options import Config, Overrides, ReactorName
from opcua_softsensor.errors import InputError
from opcua_softsensor.whole_files import check_writable, refuse_overwriting, write_whole


def command(
    config: Config,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="A .csv file for the tag list, or a .xml file for NodeSet2. May be repeated. "
            "Without it, the list goes to standard output.",
        ),
    ] = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Write the tag list as CSV, or the address space as NodeSet2 XML. Works while the service runs."""
    import asyncio

    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.opcua.server.export import HEADER, nodeset_lines, tag_rows
    from opcua_softsensor.service.checking import catalogue

    for path in out or ():
        if path.suffix.lower() not in (".csv", ".xml"):
            raise InputError(f"--out {path}: end the name with .csv for the tag list, or with .xml for NodeSet2.")
        refuse_overwriting(path, [config])
        check_writable(path)
    configuration = Configuration(config, overrides)
    designs = configuration.designs() if reactor is None else [configuration.design(reactor)]
    space = asyncio.run(catalogue(configuration, designs))
    table = _csv([HEADER, *tag_rows(space)])
    if not out:
        sys.stdout.write(table)
    for path in out or ():
        if path.suffix.lower() == ".xml":
            write_whole(path, "".join(nodeset_lines(space)).encode())
        else:
            # Without the mark, Excel would read anything but ASCII in the PC's code page.
            write_whole(path, table.encode("ascii" if table.isascii() else "utf-8-sig"))
        note(f"Wrote {len(space.variables)} tags and {len(space.methods)} methods to {path}.")


def _csv(rows: Iterable[Sequence[str | float]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(content: str | float) -> str:
    from opcua_softsensor.logs.writing import FORMULA

    if isinstance(content, str):
        return " ".join(re.sub(FORMULA, r"'\1", content).splitlines())
    return f"{content:.12g}"

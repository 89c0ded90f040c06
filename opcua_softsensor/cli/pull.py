"""`softsensor pull`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor import times
from opcua_softsensor.cli._console import note, print_table, progress
from opcua_softsensor.cli._options import Config, Overrides, ReactorName, duration, moment_in, zone_named
from opcua_softsensor.errors import InputError
from opcua_softsensor.whole_files import check_writable, refuse_overwriting


def command(
    config: Config,
    since: Annotated[
        str, typer.Option(metavar="TIME", help='From here, such as 2027-03-01T08:00, or "14 d" for so long ago.')
    ],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The log to write.")],
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to here. The default is now.")] = None,
    zone: Annotated[str, typer.Option(metavar="NAME", help="Of all times, such as Europe/Madrid.")] = "UTC",
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Write a log of a reactor's tags from the plant's own OPC UA history."""
    import asyncio

    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.service.pulling import pull

    def moment(option: str, text: str) -> int:
        is_age = text.strip()[-1:].isalpha() and ":" not in text and text.strip()[:1].isdigit()
        return times.now() - duration(option, text) if is_age else moment_in(option, text, clock)

    configuration, clock = Configuration(config, overrides), zone_named(zone)
    design = configuration.design(reactor)
    first, last = moment("--since", since), None if until is None else moment("--until", until)
    if last is not None and first > last:
        raise InputError("--since is later than --until. Swap them.")
    refuse_overwriting(out, [config, *configuration.data_dir.glob("journal.*")])
    check_writable(out)
    with progress("Reading the history") as show:
        pulled = asyncio.run(pull(configuration, design, (first, last), out, clock, show))
    print_table(
        ("Signal", "Values", "Not Good, so marked"), ((name, *counts) for name, counts in pulled.counts.items())
    )
    for remark in pulled.remarks:
        note(f"Note: {remark}.")
    print(f"\nWrote {pulled.rows} rows to {out}")

"""`softsensor export`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._console import progress
from opcua_softsensor.cli._options import Config, Overrides, ReactorName, moment_in, zone_named
from opcua_softsensor.errors import InputError
from opcua_softsensor.whole_files import check_writable, refuse_overwriting


def command(
    config: Config,
    out: Annotated[Path | None, typer.Option("--out", "--history", metavar="CSV", help="Every cycle.")] = None,
    lab: Annotated[Path | None, typer.Option(metavar="CSV", help="Laboratory results and events.")] = None,
    audit: Annotated[Path | None, typer.Option(metavar="CSV", help="Who changed what, and when.")] = None,
    tuning: Annotated[
        Path | None, typer.Option(metavar="TOML", help="CONFIG with the live tuning. It may be CONFIG itself.")
    ] = None,
    since: Annotated[
        str | None, typer.Option("--since", "--from", metavar="TIME", help="From here, such as 2027-03-01T08:00.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to here.")] = None,
    zone: Annotated[str, typer.Option(metavar="NAME", help="Of all times, such as Europe/Madrid.")] = "UTC",
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Write the journal as CSV, and the live tuning as TOML. The service may be running.

    With no file named, it writes NAME-history.csv, NAME-lab.csv, NAME-audit.csv and NAME-tuned.toml here.
    """
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.configuration.writing import write_configuration
    from opcua_softsensor.journal.export import exporting, whole_range

    configuration, clock = Configuration(config, overrides), zone_named(zone)
    design = configuration.design(reactor)
    given = {"--since": since, "--until": until}
    first, last = whole_range(*(None if text is None else moment_in(flag, text, clock) for flag, text in given.items()))
    if first > last:
        raise InputError("--since is later than --until. Swap them.")
    if not (out or lab or audit or tuning):
        endings = ("history.csv", "lab.csv", "audit.csv", "tuned.toml")
        out, lab, audit, tuning = (Path(f"{design.name}-{ending}") for ending in endings)
    _check_targets(config, configuration.data_dir, [out, lab, audit], tuning)
    with exporting(configuration.data_dir, design.name, clock, first, last) as export:
        if lab:
            print(f"Wrote {export.entries(lab, design)} laboratory values and events to {lab}")
        if audit:
            print(f"Wrote {export.audit(audit)} lines of the audit trail to {audit}")
        if tuning:
            online = export.tuning(configuration)
            write_configuration(configuration, design.name, {**design.tuning, **online}, tuning)
            print(f"Wrote the configuration with the live tuning to {tuning}")
        if out:
            with progress("Exporting") as show:
                count = export.history(out, design, show)
            print(f"Wrote {count} cycles to {out}")


def _check_targets(config: Path, data_dir: Path, tables: list[Path | None], tuning: Path | None) -> None:
    named = [path.resolve() for path in (*tables, tuning) if path]
    if len(set(named)) < len(named):
        raise InputError("two options name the same file. Give each its own.")
    for path in tables:
        refuse_overwriting(path, [config])
    for path in named:
        check_writable(path)
        refuse_overwriting(path, data_dir.glob("journal.*"))

"""`softsensor sensitivity`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli import _fitting as shared
from opcua_softsensor.cli._options import (
    Config,
    Overrides,
    ReactorName,
    Report,
    Samples,
    Seed,
    Since,
    Until,
)


def command(
    config: Config,
    logs: shared.AnyLogs = None,
    samples: Samples = None,
    out: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Write the configuration, with the findings as comments.")
    ] = None,
    report: Report = None,
    fit: shared.Fit = None,
    estimate: Annotated[str | None, typer.Option(metavar="NAME", help="The estimate that matters most.")] = None,
    horizon: shared.Horizon = None,
    lab_delay: shared.LabDelay = None,
    runs: shared.Runs = None,
    since: Since = None,
    until: Until = None,
    coarse: shared.Coarse = None,
    seed: Seed = 0,  # nothing here is random; accepted so that one line of options serves all three commands
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Rank the parameters by their effect, and name those that these data cannot tell apart."""
    with shared.study(dict(locals())) as (sensor, options):
        result = sensor.sensitivity(**options, estimate=estimate)
    shared.finish(result, out, report)

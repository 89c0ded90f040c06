"""`softsensor tune`."""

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
from opcua_softsensor.errors import InputError


def command(
    config: Config,
    logs: shared.AnyLogs = None,
    samples: Samples = None,
    out: shared.Out = None,
    report: Report = None,
    fit: shared.Fit = None,
    check: Annotated[bool, typer.Option("--check", help="Change nothing; only judge the bands.")] = False,
    lab_delay: shared.LabDelay = None,
    runs: shared.Runs = None,
    validate: shared.Validation = None,
    hold_out: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The end of each run that is only scored: 0.25, given 8 results."),
    ] = None,
    weights: shared.Weights = None,
    keep_worse: shared.KeepWorse = False,
    since: Since = None,
    until: Until = None,
    coarse: shared.Coarse = None,
    seed: Seed = 0,
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Find Q, R and the adaptation gains by maximum likelihood, and check the bands. Ctrl+C keeps the best so far."""
    if check and (fit or out):
        raise InputError("--check changes nothing, so it cannot go with --fit or --out.")
    with shared.study(dict(locals())) as (sensor, options):
        result = sensor.tune(**options, check=check, seed=seed)
    shared.finish(result, out, report)

"""`softsensor calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli import _fitting as shared
from opcua_softsensor.cli._console import note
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
    out: shared.Out = None,
    report: Report = None,
    fit: shared.Fit = None,
    horizon: shared.Horizon = None,
    lab_delay: shared.LabDelay = None,
    runs: shared.Runs = None,
    validate: shared.Validation = None,
    hold_out: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The end of each run that is only scored: 0.25, or 0 with --validate."),
    ] = None,
    weights: shared.Weights = None,
    generations: Annotated[int, typer.Option(min=0, help="Of the global search, at most. 0 only polishes.")] = 40,
    pairs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of logs: fit a probe's curve to states and readings.")
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", metavar="NAME=VALUE", help="An input while the pairs were read.")
    ] = None,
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
    """Fit the model's parameters to logs and laboratory results. Ctrl+C keeps the best so far."""
    with shared.study(dict(locals()), pairs) as (sensor, options):
        levels = shared.numbers("--input", inputs)
        result = sensor.calibrate(**options, generations=generations, seed=seed, pairs=pairs, inputs=levels)
    for remark in result.notes if pairs else ():
        note(remark)
    shared.finish(result, out, report)

"""`softsensor replay`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._console import note, stages
from opcua_softsensor.cli._options import (
    Config,
    Logs,
    Overrides,
    ReactorName,
    Report,
    Samples,
    Since,
    Until,
    check_report,
    duration,
    save_report,
)
from opcua_softsensor.errors import as_flags
from opcua_softsensor.whole_files import refuse_overwriting


def command(
    config: Config,
    logs: Logs,
    samples: Samples = None,
    lab_delay: Annotated[str, typer.Option(metavar="T", help="How late results with no `received` come.")] = "0 s",
    forecast: Annotated[str | None, typer.Option(metavar="T", help="Also predict each probe this far ahead.")] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Let every row use later readings and results too.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write one row for each cycle.")] = None,
    report: Report = None,
    since: Since = None,
    until: Until = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Run the estimator over log files."""
    from opcua_softsensor.api.data import load_case
    from opcua_softsensor.api.run import Run
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.engine.window import Window

    horizon = None if forecast is None else duration("--forecast", forecast)
    refuse_overwriting(out, [config, samples, *logs])
    check_report(report, [config, samples, out, *logs])
    delay = duration("--lab-delay", lab_delay)
    case = load_case(Configuration(config, overrides), logs, samples, delay, reactor, Window(since, until))
    for remark in case.remarks:
        note(remark)
    with stages(announced=False) as show:
        run = Run(case, horizon, smooth, show, out, keep=False)
    for remark in run.notes[len(case.remarks) :]:
        note(remark)
    print(run)
    if out is not None:
        print(f"\nWrote {len(run)} rows to {out}")
    if report is not None:
        with stages(announced=False) as show:
            print("\n" + as_flags(run.verdict(show)))
        save_report(run.report, report)

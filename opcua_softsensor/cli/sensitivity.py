"""`softsensor sensitivity`."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli import _fitting as shared
from opcua_softsensor.cli._console import print_table
from opcua_softsensor.cli._fitting import cell
from opcua_softsensor.cli._options import (
    Config,
    Overrides,
    ReactorName,
    Report,
    Samples,
    Seed,
    check_report,
    duration,
    files_of,
    save_report,
)

if TYPE_CHECKING:
    from opcua_softsensor.fitting.sensitivity import Sensitivity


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
    coarse: shared.Coarse = None,
    seed: Seed = 0,  # nothing here is random; accepted so that one line of options serves all three commands
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Rank the parameters by their effect, and name those that these data cannot tell apart."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.configuration.writing import write_configuration
    from opcua_softsensor.fitting.calibration import method_for, named
    from opcua_softsensor.fitting.sensitivity import analyse

    check_report(report, [config, samples, out, *(logs or ()), *files_of(runs)])
    configuration = Configuration(config, overrides)
    ahead = None if horizon is None else duration("--horizon", horizon)
    data = shared.Data(logs, samples, runs, coarse=coarse, lab_delay=lab_delay)
    with shared.study(configuration, reactor, data, out, workers, scheduler) as hired:
        method = method_for(hired.predictor, ahead)
        result = analyse(hired, method, named(hired.predictor, method, fit or ()), estimate)
    with redirect_stdout(io.StringIO()) as text:
        _print(result)
    print(text.getvalue(), end="")
    if out is not None:
        write_configuration(
            configuration, configuration.design(reactor).name, {}, out, text.getvalue().strip().splitlines()
        )
        print(f"\nWrote {out}")
    if report is not None:
        from opcua_softsensor.presentation.reports.fitting import sensitivity_report

        save_report(sensitivity_report(configuration.design(reactor), result), report)


def _print(result: "Sensitivity") -> None:
    from opcua_softsensor.fitting.sensitivity import CHANGE

    column = result.estimates.index(result.estimate)
    rows = (
        (
            effect.unknown.label, cell(effect.unknown.start, 5), effect.unknown.unit,
            *(cell(round(value, 3)) for value in effect.on_subjects), cell(round(100 * effect.on_estimates[column], 2)),
            "can be fitted" if effect.chosen else effect.remark,
        )
        for effect in result.effects
    )  # fmt: skip
    header = ("Name", "Value", "Unit", *(subject.label for subject in result.subjects), f"{result.estimate} %", "")
    title = f"RMS effect of a change of {CHANGE:.0%}: on each measurement in units of its noise, and on the estimate"
    print_table(header, rows, title)
    shared.print_warnings(result.warnings)
    if chosen := [effect.unknown.label for effect in result.effects if effect.chosen]:
        print(f"\nTo calibrate: --fit {','.join(chosen)}")

"""`softsensor calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli import _fitting as shared
from opcua_softsensor.cli._console import note, print_table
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
from opcua_softsensor.errors import InputError

if TYPE_CHECKING:
    from opcua_softsensor.fitting.calibration import Calibration
    from opcua_softsensor.fitting.pairs import CurveFit

_HELD_OUT = 0.25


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
    coarse: shared.Coarse = None,
    seed: Seed = 0,
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Fit the model's parameters to logs and laboratory results. Ctrl+C keeps the best so far."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.fitting.calibration import calibrate
    from opcua_softsensor.fitting.pairs import fit_curve

    check_report(report, [config, samples, out, pairs, *(logs or ()), *files_of(runs, validate)])
    configuration = Configuration(config, overrides)
    if pairs is not None:
        if logs or samples or runs or validate or horizon or lab_delay or weights or hold_out is not None:
            raise InputError("--pairs cannot go with logs or their options. Fit the curve first, and then the logs.")
        shared.check_out(out, [pairs])
        curve = fit_curve(configuration, reactor, pairs, shared.numbers("--input", inputs), fit or (), seed)
        _print_curve(curve)
        shared.finish(configuration, reactor, curve.changes, out, interrupted=False)
        if report is not None:
            from opcua_softsensor.presentation.reports.fitting import curve_report

            save_report(curve_report(configuration.design(reactor), curve), report)
        return
    if inputs:
        raise InputError("--input is for --pairs FILE. With logs, give the signal a value in the configuration.")
    ahead = None if horizon is None else duration("--horizon", horizon)
    weighting = shared.numbers("--weight", weights)
    share = hold_out if hold_out is not None else 0 if validate else _HELD_OUT
    data = shared.Data(logs, samples, runs, validate, share, coarse, lab_delay)
    with shared.study(configuration, reactor, data, out, workers, scheduler) as hired:
        result = calibrate(hired, fit or (), ahead, weighting, generations, seed)
    _print(result, chosen=not fit)
    shared.finish(configuration, reactor, result.changes, out, result.interrupted)
    if report is not None:
        from opcua_softsensor.presentation.reports.fitting import calibration_report

        save_report(calibration_report(configuration.design(reactor), result), report)


def _print_curve(curve: "CurveFit") -> None:
    for remark in curve.remarks:
        note(remark)
    shared.print_entries(curve.entries, f"The curve of {curve.probe}, from {len(curve.measured)} pairs")
    rows = [(label, cell(error), curve.unit) for label, error in curve.errors.items()]
    print_table(("Prediction", "RMS error", "Unit"), rows, "Errors")
    shared.print_warnings(curve.warnings)


def _print(result: "Calibration", chosen: bool) -> None:
    how = " (chosen by their effect; name others with --fit)" if chosen else ""
    shared.print_entries(result.entries, f"Fitted in {result.evaluations} runs of the model{how}")
    title = f"RMS error of {result.basis}"
    rows = (
        (
            "held out" if score.held_out else "fitted", score.subject.label, score.count, cell(score.before),
            cell(score.after), cell(score.naive), score.subject.unit,
            cell(score.after / score.naive if score.naive else float("nan")), cell(100 * score.relative),
        )
        for score in result.scores
    )  # fmt: skip
    print_table(("Data", "Of", "Count", "Before", "After", "Naive", "Unit", "After/naive", "Mean error %"), rows, title)
    shared.print_warnings(result.warnings)

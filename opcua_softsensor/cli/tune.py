"""`softsensor tune`."""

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
    files_of,
    save_report,
)
from opcua_softsensor.errors import InputError

if TYPE_CHECKING:
    from opcua_softsensor.fitting.noise_tuning import Tuned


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
    hold_out: Annotated[float, typer.Option(metavar="SHARE", help="The end of each run that is only scored.")] = 0,
    weights: shared.Weights = None,
    coarse: shared.Coarse = None,
    seed: Seed = 0,
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Find Q, R and the adaptation gains by maximum likelihood, and check the bands. Ctrl+C keeps the best so far."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.fitting.noise_tuning import tune

    if check and (fit or out):
        raise InputError("--check changes nothing, so it cannot go with --fit or --out.")
    check_report(report, [config, samples, out, *(logs or ()), *files_of(runs, validate)])
    configuration, weighting = Configuration(config, overrides), shared.numbers("--weight", weights)
    data = shared.Data(logs, samples, runs, validate, hold_out, coarse, lab_delay)
    with shared.study(configuration, reactor, data, out, workers, scheduler) as hired:
        result = tune(hired, fit or (), weighting, seed, check)
    _print(result)
    shared.finish(configuration, reactor, result.changes, out, result.interrupted)
    if report is not None:
        from opcua_softsensor.presentation.reports.fitting import tuning_report

        save_report(tuning_report(configuration.design(reactor), result), report)


def _print(result: "Tuned") -> None:
    stages = {"": result.after}
    if result.entries:
        title = f"Tuned in {result.evaluations} runs of the filter; the log likelihood rose by {result.gained:.1f}"
        shared.print_entries(result.entries, title)
        stages = {"before": result.before, "after": result.after}
    rows = (
        (
            stage, "held out" if check.held_out else "fitted" if stage else "all", check.subject.label, check.count,
            f"{check.coverage:.0%}", f"{check.mean:.2f}", f"{check.rms:.2f}",
            f"{check.autocorrelation[0]:.2f}" if check.count > 2 else "-",
            f"{cell(score.before if stage == 'before' else score.after)} {score.subject.unit}", check.verdict,
        )
        for stage, checks in stages.items()
        for check, score in zip(checks, result.scores, strict=True)
    )  # fmt: skip
    title = "Normalised innovations. Honest ones have 90 % in the band, mean 0, RMS 1 and no correlation."
    print_table(
        ("", "Data", "Of", "Count", "In band", "Mean", "RMS", "Correlation", "RMS error", "Verdict"), rows, title
    )
    kept = f"These data cannot improve on {', '.join(result.undetermined)}, which keep their values."
    shared.print_warnings([kept] * bool(result.undetermined) + [result.verdict])

"""`softsensor replay`."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note, print_table, progress
from opcua_softsensor.cli._options import (
    Config,
    Logs,
    Overrides,
    ReactorName,
    Report,
    Samples,
    check_report,
    duration,
    save_report,
)
from opcua_softsensor.errors import InputError
from opcua_softsensor.whole_files import refuse_overwriting

if TYPE_CHECKING:
    from opcua_softsensor.diagnostics.laboratory import LaboratoryScore
    from opcua_softsensor.diagnostics.review import Reviewer, Tally
    from opcua_softsensor.diagnostics.scores import ForecastScore
    from opcua_softsensor.engine.replay import Replay


def command(
    config: Config,
    logs: Logs,
    samples: Samples = None,
    lab_delay: Annotated[str, typer.Option(metavar="T", help="How late results with no `received` come.")] = "0 s",
    forecast: Annotated[str | None, typer.Option(metavar="T", help="Also predict each probe this far ahead.")] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Let every row use later readings and results too.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write one row for each cycle.")] = None,
    report: Report = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Run the estimator over log files."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.diagnostics.review import Reviewer, Tally, result_columns
    from opcua_softsensor.engine.case import load_case
    from opcua_softsensor.engine.cycles import History
    from opcua_softsensor.engine.replay import Replay
    from opcua_softsensor.logs.writing import TableWriter

    horizon = None if forecast is None else duration("--forecast", forecast)
    if smooth and horizon is not None:
        raise InputError("--forecast cannot go with --smooth: a smoothed row already knows what comes later.")
    refuse_overwriting(out, [config, samples, *logs])
    check_report(report, [config, samples, out, *logs])
    case = load_case(Configuration(config, overrides), logs, samples, duration("--lab-delay", lab_delay), reactor)
    for remark in case.remarks:
        note(remark)
    replay, log = Replay(case), case.recording.log
    tally = Tally(replay.design)
    reviewer = Reviewer(replay, horizon) if report or case.notes or horizon else None
    with ExitStack() as stack:
        writer = None if out is None else stack.enter_context(TableWriter(out, log.elapsed, log.zone))
        show = stack.enter_context(progress("Replaying"))
        for segment in [replay.smoothed()] if smooth else replay.segments():
            forecasts = None if horizon is None else replay.forecast(segment, horizon)
            if writer is not None:
                writer.write(segment.outcomes.times, result_columns(replay.design, History.of(segment), forecasts))
            if reviewer is not None and not smooth:
                reviewer.add(segment, forecasts)
            tally.add(segment)
            show(replay.share_done(segment))
        if reviewer is not None and smooth:  # a smoothed row knows the results, so only the filter can be scored
            for segment in replay.segments():
                reviewer.add(segment)
    _summarise(replay, tally)
    if reviewer is not None:
        _print_scores(reviewer.laboratory_scores())
        _print_forecasts(reviewer.forecast_scores())
    if out is not None:
        print(f"\nWrote {tally.counts.total()} rows to {out}")
    if report is not None and reviewer is not None:
        _report(reviewer, tally, smooth, case.remarks, report)


def _report(reviewer: "Reviewer", tally: "Tally", smooth: bool, remarks: Sequence[str], path: Path) -> None:
    from opcua_softsensor.diagnostics.verdict import judge
    from opcua_softsensor.presentation.reports.replay import replay_report

    with progress("Running the model alone") as show:
        review = reviewer.finish(show, tally.last if smooth else None)
    verdict = judge(review)
    print(f"\n{verdict.headline}", *(f"  {remark.text}" for remark in verdict.remarks if remark.is_concern), sep="\n")
    save_report(replay_report(review, verdict, tally, remarks), path)


def _print_scores(scores: Sequence["LaboratoryScore"]) -> None:
    if scores:
        print_table(
            ("Name", "Results", "Estimate", "Holding the last", "Extrapolating two", "Unit", "Within the bounds"),
            (
                (
                    *(score.name, score.count),
                    *(f"{error:.3g}" for error in (score.error, score.holding, score.extrapolating)),
                    *(score.unit, f"{score.inside} of {score.judged}"),
                )
                for score in scores
            ),
            "Root-mean-square error against the laboratory, from what was known when each sample was taken",
        )


def _print_forecasts(scores: Sequence["ForecastScore"]) -> None:
    if scores:
        print_table(
            ("Name", "Readings", "Forecast", "No change", "Unit"),
            ((one.name, one.count, f"{one.error:.3g}", f"{one.no_change:.3g}", one.unit) for one in scores),
            "Root-mean-square error of the forecasts",
        )


def _summarise(replay: "Replay", tally: "Tally") -> None:
    from opcua_softsensor.engine.cycles import Quality
    from opcua_softsensor.engine.health import Health
    from opcua_softsensor.engine.schedule import spell_surprises

    assert tally.last is not None
    spell, last = replay.case.recording.log.spell, tally.last.outcomes
    for entered in replay.case.notes:
        if surprises := spell_surprises(replay.comparisons.get(entered.number, ())):
            note(f"The sample of {spell(entered.taken)} was used, but check it: {surprises}.")
    if last.quality[-1] != Quality.LOST:
        columns = (last.results.value[-1], last.results.lower[-1], last.results.upper[-1])
        rows = zip(replay.design.estimator.estimates, *columns, strict=True)
        title = f"Estimates at {spell(int(last.times[-1]))}{', Uncertain' if last.quality[-1] else ''}"
        print_table(("Name", "Value", "Lower", "Upper", "Unit"), ((e.name, *row, e.unit) for e, *row in rows), title)
    print_table(
        ("Health", "Cycles", "First at", "Message then"),
        (
            (f"{health} {Health(health).name.lower().replace('_', ' ')}", tally.counts[health], spell(time), message)
            for health, (time, message) in sorted(tally.firsts.items())
        ),
        "Health",
    )

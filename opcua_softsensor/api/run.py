"""A replay, and what came of it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from opcua_softsensor.advice.replaying import Adviser
from opcua_softsensor.api.data import Duration, FilePath, callback_of, path_of, split_header, time_column
from opcua_softsensor.api.forecast import Forecast, Planned, Start, forecast_from
from opcua_softsensor.diagnostics.review import Review, Reviewer, Tally, result_columns
from opcua_softsensor.diagnostics.verdict import judge, ranked_estimates
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import History, Quality, Segment
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.engine.schedule import Record, spell_surprises
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.logs.writing import TableWriter
from opcua_softsensor.presentation import tables
from opcua_softsensor.presentation.words import spell_uncertainty
from opcua_softsensor.times import HOUR

Progress = Callable[[str, float], None]

_ENOUGH_RESULTS, _CLEARLY_WORSE = 5, 1.1


class Run:
    """What `SoftSensor.replay` returns. It shows itself as tables, in a terminal or a notebook.

    >>> run = sensor.replay("log.csv", samples="lab.csv")
    >>> run.estimates.columns[:5], run.units["biomass"]
    (['time', 'biomass', 'biomass_sd', 'biomass_lower', 'biomass_upper'], 'g/L')
    >>> run.scores.filter(against="laboratory")["name"].to_list()
    ['biomass']
    >>> figure = run.plot("biomass")
    >>> run.report("run.html")
    """

    def __init__(
        self,
        case: Case,
        forecast: int | None,
        smooth: bool,
        progress: Progress,
        out: Path | None = None,
        keep: bool = True,
    ) -> None:
        """The rows go to `out` as they come. Unless the caller will `keep` them, a long log takes little memory."""
        if smooth and forecast is not None:
            raise InputError("`forecast` cannot go with `smooth`: a smoothed row already knows what comes later.")
        self._replay = replay = Replay(case)
        self._log, self._smooth = case.recording.log, smooth
        self._review: Review | None = None
        self._tally, self._reviewer = Tally(replay.design), Reviewer(replay, forecast)
        self._adviser = Adviser(replay)
        self._filtered: Segment | None = None  # the filter's last segment, if the rows are smoothed
        self._blocks: list[pl.DataFrame] = []
        with ExitStack() as stack:
            writer = None if out is None else stack.enter_context(TableWriter(out, self._log.elapsed, self._log.zone))
            for segment, advice in self._smoothed() if smooth else self._adviser.segments():
                forecasts = None if forecast is None else replay.forecast(segment, forecast)
                times, columns = segment.outcomes.times, result_columns(replay.design, History.of(segment), forecasts)
                columns |= advice
                if writer is not None:
                    writer.write(times, columns)
                if keep:
                    time = times / HOUR if self._log.elapsed else time_column(times, False, self._log.zone)
                    rows = {"time [h]" if self._log.elapsed else "time": time, **columns}
                    self._blocks.append(pl.DataFrame(rows, nan_to_null=True))
                if not smooth:
                    self._reviewer.add(segment, forecasts)
                self._tally.add(segment)
                progress("Replaying", replay.share_done(segment))

    def forecast(
        self,
        horizon: Duration | None = None,
        *,
        inputs: Planned = None,
        events: Planned = None,
        targets: Planned = None,
    ) -> Forecast:
        """From the end of the log, as `SoftSensor.forecast` does from a state.

        >>> run = sensor.replay("log.csv", samples="lab.csv")
        >>> run.forecast("12 h", events={"harvest": 33})["biomass"].value < run.forecast("12 h")["biomass"].value
        True
        """
        last = self._filtered or self._tally.last
        assert last is not None
        now = None if last.outcomes.quality[-1] == Quality.LOST else self._adviser.situation(last)
        start = Start(self._replay.design, now, last.outcomes[-1:], self._log.elapsed, self._adviser.first_values)
        return forecast_from(start, horizon, inputs, events, targets)

    @cached_property
    def estimates(self) -> pl.DataFrame:
        """One row for each cycle, with the columns of `softsensor replay --out`. A Bad estimate is null."""
        return pl.concat(self._blocks).rename(lambda header: split_header(header)[0])

    @property
    def units(self) -> dict[str, str]:
        """The unit of each column of `estimates` that has one."""
        return {name: unit for name, unit in map(split_header, self._blocks[0].columns) if unit is not None}

    @cached_property
    def scores(self) -> pl.DataFrame:
        """Root-mean-square errors `against` the "laboratory" or a probe's later "readings".

        `holding` is the error of holding the last result or reading, and `coverage` the share inside the band.
        """
        rows = [
            *(
                (s.name, "laboratory", s.unit, s.count, s.error, s.holding, s.inside / s.judged if s.judged else None)
                for s in self._reviewer.laboratory_scores()
            ),
            *(
                (s.name, "readings", s.unit, s.count, s.error, s.no_change, None)
                for s in self._reviewer.forecast_scores()
            ),
        ]
        schema = dict.fromkeys(("name", "against", "unit"), str) | {"count": int}
        return pl.DataFrame(rows, schema | dict.fromkeys(("error", "holding", "coverage"), float), orient="row")

    @property
    def doubts(self) -> pl.DataFrame:
        """Under full uncertainty, each error at the end: its `shift` and `sd`, and its `share` of the leading band."""
        rows = [(one.doubt.name, one.doubt.unit, one.shift, one.sd, one.share) for one in self._tally.learnt()]
        return pl.DataFrame(rows, {"name": str, "unit": str, "shift": float, "sd": float, "share": float}, orient="row")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or assumed in the data, the results that surprised, and estimates that lose to holding."""
        return (*self._replay.case.remarks, *self._surprises(), *self._defeats())

    def plot(self, *names: str) -> Any:
        """A Plotly figure of these estimates, or else of the main ones, with their bands and laboratory results."""
        from opcua_softsensor.presentation.plots.notebook import estimates_figure

        design = self._replay.design
        known = [estimate.name for estimate in design.estimator.estimates]
        for name in names:
            if name not in known:
                raise InputError(f"`names`: {unknown('estimate', str(name), known)}")
        columns = [known.index(name) for name in names] or ranked_estimates(design)[0]
        records = [Record(note, self._replay.comparisons.get(note.number, ())) for note in self._replay.case.notes]
        history = self._reviewer.history(self._tally.last if self._smooth else None)
        return estimates_figure(self._replay.case.recording, history, records, columns)

    def verdict(self, progress: Progress | None = None) -> str:
        """Whether the tuning fits these data, in words. It runs the model alone, to compare with."""
        found = judge(self._reviewed(progress))
        return "\n  ".join([found.headline, *(remark.text for remark in found.remarks if remark.is_concern)])

    def report(self, path: FilePath) -> None:
        """Write the verdict, scores and plots as one HTML file that needs no internet."""
        from opcua_softsensor.presentation.reports.replay import replay_report

        out, review = path_of("path", path), self._reviewed(None)
        replay_report(review, judge(review), self._tally, self._replay.case.remarks).save(out)

    def __len__(self) -> int:
        return self._tally.counts.total()

    def __repr__(self) -> str:
        return "\n".join([spell_uncertainty(self._replay.design), *(table.text() for table in self._tables())])

    def _repr_html_(self) -> str:
        return "".join(f"<h4>{escape(table.title)}</h4>{table.html()}" for table in self._tables())

    def _smoothed(self) -> Iterator[tuple[Segment, dict[str, Any]]]:
        """A smoothed row knows the results, so only the filter can be scored, and only it can forecast."""
        whole, advice = self._replay.smoothed(), []
        for segment, columns in self._adviser.segments():
            self._filtered = segment
            self._reviewer.add(segment)
            advice.append(columns)
        yield whole, {header: np.concatenate([part[header] for part in advice]) for header in advice[0]}

    def _reviewed(self, progress: Progress | None) -> Review:
        if self._review is None:
            show = partial(callback_of(progress), "Running the model alone")
            self._review = self._reviewer.finish(show, self._tally.last if self._smooth else None)
        return self._review

    def _surprises(self) -> Iterator[str]:
        for note in self._replay.case.notes:
            if surprises := spell_surprises(found := self._replay.comparisons.get(note.number, ())):
                fate = "needs a check" if any(one.held for one in found) else "was used, but check it"
                yield f"The sample of {self._log.spell(note.taken)} {fate}: {surprises}."

    def _defeats(self) -> Iterator[str]:
        for score in self._reviewer.laboratory_scores():
            if score.count >= _ENOUGH_RESULTS and score.error > _CLEARLY_WORSE * score.holding > 0:
                yield (
                    f"Do not rely on {score.name}: its error is {score.error / score.holding:.2g} times that of "
                    "holding the last result. Commission this reactor, or try another model."
                )

    def _tables(self) -> list[tables.Table]:
        assert self._tally.last is not None
        last = self._tally.last.outcomes[-1:]
        numbers = (last.results.value[0], last.results.lower[0], last.results.upper[0])
        rows = [
            (one.name, *row, one.unit)
            for one, *row in zip(self._replay.design.estimator.estimates, *numbers, strict=True)
        ]
        title = f"Estimates at {self._log.spell(int(last.times[0]))}{', Uncertain' if last.quality[0] else ''}"
        found = [
            tables.Table(
                title, ("Name", "Value", "Lower", "Upper", "Unit"), rows * bool(last.quality[0] != Quality.LOST)
            ),
            tables.health_table(self._tally, self._log.spell),
            tables.laboratory_table(self._reviewer.laboratory_scores()),
            tables.forecast_table(self._reviewer.forecast_scores()),
        ]
        return [table for table in found if table.rows]

"""What a fit returns."""

from collections.abc import Callable, Sequence
from functools import cached_property
from html import escape
from typing import Any, Generic, TypeVar

import polars as pl

from opcua_softsensor.api.data import (
    FilePath,
    path_of,
)
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.errors import as_flags
from opcua_softsensor.fitting.calibration import Calibration
from opcua_softsensor.fitting.commissioning.outcome import Commissioning
from opcua_softsensor.fitting.noise_tuning import Tuned
from opcua_softsensor.fitting.pairs import CurveFit
from opcua_softsensor.fitting.result import FitResult
from opcua_softsensor.fitting.sensitivity import Sensitivity
from opcua_softsensor.presentation import commissioning_tables, tables

_Sensor = TypeVar("_Sensor")
Result = Calibration | CurveFit | Tuned | Sensitivity | Commissioning


class Fit(Generic[_Sensor]):
    """What `commission`, `calibrate`, `tune` and `sensitivity` return. It shows itself as tables, also in a notebook.

    >>> fit = sensor.calibrate("log.csv", samples="lab.csv", fit=["kla"], generations=0)
    >>> list(fit.values), fit.scores.columns[:3]
    (['parameters.kla'], ['name', 'held_out', 'unit'])
    >>> fit.sensor.save("fitted.toml")
    >>> fit.report("fit.html")
    """

    def __init__(
        self,
        result: Result,
        design: Design,
        notes: Sequence[str],
        retuned: Callable[..., _Sensor],
        chosen: bool = False,
    ) -> None:
        self._result, self._design, self._retuned, self._chosen = result, design, retuned, chosen
        self._notes = tuple(notes)

    @cached_property
    def sensor(self) -> _Sensor:
        """The soft sensor with the fitted values. A sensitivity study only adds its findings, as comments."""
        findings = as_flags(repr(self)).strip().splitlines() if isinstance(self._result, Sensitivity) else ()
        return self._retuned(self.values, findings)

    @property
    def values(self) -> dict[str, float]:
        """The fitted values, by their keys in a reactor's table or its `tuning`."""
        return {} if isinstance(self._result, Sensitivity) else self._result.changes

    @property
    def scores(self) -> pl.DataFrame:
        """Root-mean-square errors before and after the fit, beside a naive rule's; or each entry's effects."""
        result = self._result
        if isinstance(result, Sensitivity):
            column = result.estimates.index(result.estimate)
            effects = [(e.unknown.label, e.overall, e.on_estimates[column], e.chosen) for e in result.effects]
            return pl.DataFrame(effects, ["name", "on_measurements", "on_estimate", "can_be_fitted"], orient="row")
        if isinstance(result, CurveFit):
            return pl.DataFrame(list(result.errors.items()), ["prediction", "error"], orient="row")
        if isinstance(result, Commissioning):
            pairs = zip(result.validation.start, result.validation.fitted, strict=True)
            rows = [(f"lab.{s.name}", True, s.unit, s.count, old.error, s.error, s.holding) for old, s in pairs]
            rows += [
                (f.subject.name, True, f.subject.unit, f.count, f.before, f.after, f.no_change)
                for f in result.forecasts
            ]
        else:
            rows = [
                (s.subject.label, s.held_out, s.subject.unit, s.count, s.before, s.after, s.naive)
                for s in result.scores
            ]
        return pl.DataFrame(rows, ["name", "held_out", "unit", "count", "before", "after", "naive"], orient="row")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the result."""
        if not isinstance(result := self._result, Tuned):
            return result.warnings
        kept = f"These data cannot improve on {', '.join(result.undetermined)}, which keep their values."
        return (*result.acceptance.objections, *[kept] * bool(result.undetermined), result.verdict)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or assumed in the data."""
        return self._notes

    @property
    def interrupted(self) -> bool:
        """Whether the search was stopped early, so that the values are only the best so far."""
        return getattr(self._result, "interrupted", False)

    def report(self, path: FilePath) -> None:
        """Write the verdict, tables and plots as one HTML file that needs no internet."""
        from opcua_softsensor.presentation.reports import fitting as reports
        from opcua_softsensor.presentation.reports.commissioning import commissioning_report

        makers: dict[type, Callable[..., Any]] = {
            Commissioning: commissioning_report,
            Calibration: reports.calibration_report,
            CurveFit: reports.curve_report,
            Tuned: reports.tuning_report,
            Sensitivity: reports.sensitivity_report,
        }
        makers[type(self._result)](self._design, self._result).save(path_of("path", path))

    def __repr__(self) -> str:
        warnings = [text for text in self.warnings if text not in self._opening()]
        lines = [*self._opening(), *(table.text() for table in self._tables()), *[""] * bool(warnings), *warnings]
        if isinstance(self._result, Sensitivity) and self._result.chosen:
            lines.append(f"\nTo calibrate: `fit` {','.join(self._result.chosen)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        shown = "".join(f"<h4>{escape(table.title)}</h4>{table.html()}" for table in self._tables())
        opening = "".join(f"<p><b>{escape(text)}</b></p>" for text in self._opening())
        return opening + shown + "".join(f"<p>{escape(w)}</p>" for w in self.warnings if w not in self._opening())

    def _opening(self) -> list[str]:
        """What must be read before any table."""
        if isinstance(self._result, Commissioning):
            return [remark.text for remark in self._result.verdict]
        return list(self._result.acceptance.objections) if isinstance(self._result, FitResult) else []

    def _tables(self) -> list[tables.Table]:
        match result := self._result:
            case Commissioning():
                return [table for table in commissioning_tables.summary(result) if table.rows]
            case Sensitivity():
                return [tables.effects_table(result)]
            case CurveFit():
                title = f"The curve of {result.probe}, from {len(result.measured)} pairs"
                return [tables.entries_table(result.entries, title), tables.curve_table(result)]
            case Calibration():
                how = " (chosen by their effect; name others with `fit`)" if self._chosen else ""
                title = f"Fitted in {result.evaluations} runs of the model{how}"
                return [
                    tables.entries_table(result.entries, title),
                    tables.errors_table(result),
                    *tables.acceptance_tables(result.acceptance),
                ]
        title = f"Tuned in {result.evaluations} runs of the filter; the log likelihood rose by {result.gained:.1f}"
        entries = [tables.entries_table(result.entries, title)] * bool(result.entries)
        return [*entries, tables.consistency_table(result), *tables.acceptance_tables(result.acceptance)]

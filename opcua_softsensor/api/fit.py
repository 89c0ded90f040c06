"""Fitting from a script or a command: the data that it takes, and what it returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any, Generic, TypeVar

import polars as pl

from opcua_softsensor.api.data import (
    Data,
    Duration,
    FilePath,
    callback_of,
    load_case,
    milliseconds,
    numbers_of,
    path_of,
    whole_number,
)
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.tuning import number
from opcua_softsensor.errors import InputError, ServiceError, as_flags, blame, unknown
from opcua_softsensor.fitting.calibration import Calibration
from opcua_softsensor.fitting.dataset import GivenRun, gather
from opcua_softsensor.fitting.noise_tuning import Tuned
from opcua_softsensor.fitting.pairs import CurveFit
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.fitting.sensitivity import Sensitivity
from opcua_softsensor.fitting.workers import Progress, StoppedError, Workers, hire
from opcua_softsensor.modelling.functions import FUNCTIONS
from opcua_softsensor.presentation import tables

_Sensor = TypeVar("_Sensor")
Result = Calibration | CurveFit | Tuned | Sensitivity


@dataclass(frozen=True)
class Study:
    """The arguments that every kind of fit takes. `SoftSensor.calibrate` describes them."""

    log: Data = None
    samples: Data = None
    runs: Sequence[Mapping[str, Any]] = ()
    validate: Sequence[Mapping[str, Any]] = ()
    hold_out: float = 0
    lab_delay: Duration | None = None
    coarse: Mapping[str, float] | None = None
    workers: int | None = 1
    scheduler: str | None = None
    progress: Progress | Callable[[str, float], None] | None = None

    @contextmanager
    def workers_for(self, configuration: Configuration, design: Design) -> Iterator[Workers]:
        """Reads the data, and hires the workers."""
        if self.log is None and (self.samples is not None or not self.runs):
            raise InputError("give a log with its `samples`, or give `runs`, each a log with its own samples.")
        if isinstance(self.hold_out, bool) or not isinstance(self.hold_out, int | float):
            raise InputError("`hold_out` must be a share from 0 to 0.9.")
        count = None if self.workers is None else whole_number("workers", self.workers, 1)
        if design.settings.model in FUNCTIONS and (count != 1 or self.scheduler):
            raise InputError('`workers`: other processes cannot see a function. Give the model as "my_model.py:build".')
        delay = None if self.lab_delay is None else milliseconds("lab_delay", self.lab_delay)
        first = [] if self.log is None else [{"log": self.log, "samples": self.samples}]
        given = [
            _given(configuration, design, argument, run)
            for argument, runs in (("log", first), ("runs", self.runs), ("validate", self.validate))
            for run in (runs if isinstance(runs, list | tuple) else [runs])
        ]
        coarse = None if self.coarse is None else numbers_of("coarse", self.coarse)
        dataset = gather(configuration, given, self.hold_out, coarse, delay)
        progress = self.progress if isinstance(self.progress, Progress) else Progress(callback_of(self.progress))
        for remark in dataset.remarks:
            progress.note(remark)
        if grid := ", ".join(f"{name} = {value:g}" for name, value in dataset.coarse.items()):
            progress.note(f"The coarse grid has {grid}.")
        with hire(Predictor(dataset, design), progress, count, self.scheduler) as workers:
            try:
                yield workers
            except StoppedError:
                raise ServiceError("interrupted before there was a result.") from None


def _given(configuration: Configuration, design: Design, argument: str, run: object) -> GivenRun:
    run = run if isinstance(run, Mapping) else {"log": run}
    if "log" not in run:
        raise InputError(f'`{argument}`: each run is a log, or a dictionary such as {{"log": ..., "samples": ...}}.')
    known, starts = {entry.key: entry for entry in design.estimator.tunables if entry.group == "x0"}, {}
    for key in run.keys() - {"log", "samples"}:
        with blame(f"`{argument}` {key}"):
            if key not in known:
                raise InputError(unknown("entry", str(key), known))
            starts[key] = number(run[key], known[key])
    case = load_case(configuration, run["log"], run.get("samples"), reactor=design.name)
    return GivenRun(case, starts, held_out=argument == "validate")


class Fit(Generic[_Sensor]):
    """What `calibrate`, `tune` and `sensitivity` return. It shows itself as tables, in a terminal or a notebook.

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
        rows = [
            (s.subject.label, s.held_out, s.subject.unit, s.count, s.before, s.after, s.naive) for s in result.scores
        ]
        return pl.DataFrame(rows, ["name", "held_out", "unit", "count", "before", "after", "naive"], orient="row")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before using the result."""
        if not isinstance(result := self._result, Tuned):
            return result.warnings
        kept = f"These data cannot improve on {', '.join(result.undetermined)}, which keep their values."
        return (kept,) * bool(result.undetermined) + (result.verdict,)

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

        makers: dict[type, Callable[..., Any]] = {
            Calibration: reports.calibration_report,
            CurveFit: reports.curve_report,
            Tuned: reports.tuning_report,
            Sensitivity: reports.sensitivity_report,
        }
        makers[type(self._result)](self._design, self._result).save(path_of("path", path))

    def __repr__(self) -> str:
        lines = [*(table.text() for table in self._tables()), *[""] * bool(self.warnings), *self.warnings]
        if isinstance(self._result, Sensitivity) and self._result.chosen:
            lines.append(f"\nTo calibrate: `fit` {','.join(self._result.chosen)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        shown = "".join(f"<h4>{escape(table.title)}</h4>{table.html()}" for table in self._tables())
        return shown + "".join(f"<p>{escape(warning)}</p>" for warning in self.warnings)

    def _tables(self) -> list[tables.Table]:
        match result := self._result:
            case Sensitivity():
                return [tables.effects_table(result)]
            case CurveFit():
                title = f"The curve of {result.probe}, from {len(result.measured)} pairs"
                return [tables.entries_table(result.entries, title), tables.curve_table(result)]
            case Calibration():
                how = " (chosen by their effect; name others with `fit`)" if self._chosen else ""
                title = f"Fitted in {result.evaluations} runs of the model{how}"
                return [tables.entries_table(result.entries, title), tables.errors_table(result)]
        title = f"Tuned in {result.evaluations} runs of the filter; the log likelihood rose by {result.gained:.1f}"
        return [tables.entries_table(result.entries, title)] * bool(result.entries) + [tables.consistency_table(result)]

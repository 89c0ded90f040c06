"""Predicting every observation under one candidate's tuning. Each worker keeps one predictor."""

import tempfile
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design, Designer
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.tuning import with_starts
from opcua_softsensor.configuration.writing import with_model_file
from opcua_softsensor.engine.cycles import Cycles, Segment
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.engine.rewinding import Timeline
from opcua_softsensor.engine.schedule import Schedule
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Comparison, Forecaster, Jump, Sample
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.fitting.dataset import Dataset, LoggedRun, as_logged, regridded
from opcua_softsensor.fitting.observations import Method, Observations, observations_of, subjects_of
from opcua_softsensor.fitting.open_loop import OpenLoop
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.system import stack
from opcua_softsensor.modelling.user_file import model_file
from opcua_softsensor.numerics.calls import BUILDING, Built
from opcua_softsensor.times import HOUR, cycle_end

_NONE = np.empty(0, np.int64)
UNGATED = {"outliers.threshold": 0.0}


class Prediction(NamedTuple):
    """For each observation, in its unit. NaN where the model failed; `sd` is NaN unless these are innovations."""

    value: Floats
    sd: Floats
    rejected: Integers = _NONE  # the readings that the gate turned away, as indices into a run's flattened readings
    rejected_runs: Integers = _NONE


class _Form(NamedTuple):
    """How the model is built."""

    coarse: bool
    resting: bool  # the states that no observation depends on


_AS_GIVEN = _Form(coarse=False, resting=False)


class Predictor:
    def __init__(self, dataset: Dataset, design: Design | None = None) -> None:
        self.dataset = dataset
        self._designs: Built[_Form, Design] = Built(self._build_design)
        if design is not None:
            self._designs[_AS_GIVEN] = design
        self.design = self._designs[_AS_GIVEN]
        self.subjects = subjects_of(dataset, self.design)
        self._laboratory = [subject.name for subject in self.subjects if subject.laboratory]
        with BUILDING:
            self.unseen = unseen_states(self.design.estimator.process, self._laboratory)
        self.observations: Built[Method, Observations] = Built(lambda m: observations_of(dataset, self.design, m))
        self._engines: Built[tuple[_Form, int], Engine] = Built(self._build_engine)
        self._open_loops: Built[_Form, OpenLoop] = Built(self._build_open_loop)

    def predict(self, method: Method, changes: Mapping[str, float], like: Prediction | None = None) -> Prediction:
        """With `like`, exactly the readings that were rejected there are left out, so that slopes have no jumps."""
        changes = changes if like is None else {**changes, **UNGATED}
        rejected, rejected_runs = _NONE, _NONE
        observations = self.observations[method]
        value, sd = np.full((2, len(observations)), np.nan)
        for index, run, engine, tuning in self._runs(self._form(method), changes):
            rows = observations.run == index
            if like is not None:
                readings = run.cycles.readings.copy()
                readings.flat[like.rejected[like.rejected_runs == index]] = np.nan
                run = replace(run, cycles=replace(run.cycles, readings=readings))
            if rows.any():
                predict = self._simulate if method.ahead is None else self._estimate
                with np.errstate(all="ignore"), suppress(InputError):  # an estimator may refuse a candidate
                    value[rows], sd[rows], own, _ = predict(method, run, engine, tuning, observations[rows])
                    rejected, rejected_runs = (
                        np.append(rejected, own),
                        np.append(rejected_runs, np.full(len(own), index)),
                    )
        return Prediction(value, sd, rejected, rejected_runs)

    def estimates(self, method: Method, changes: Mapping[str, float]) -> Floats:
        """The estimator's values in every cycle of every run."""
        parts = []
        for _, run, engine, tuning in self._runs(self._form(method)._replace(resting=False), changes):
            parts.append(np.full((len(run.cycles), len(engine.design.estimator.estimates)), np.nan))
            with np.errstate(all="ignore"), suppress(InputError):
                parts[-1] = _filtered(engine, run, len(run.cycles), tuning).outcomes.results.value
        return np.concatenate(parts)

    def in_log_unit(self, probe: int, difference: float) -> float:
        """A difference between two values of a probe, from the model's unit."""
        inputs = self.dataset.runs[0].cycles.final_inputs[[0, 0]]
        values = np.outer([0, difference], np.ones(len(self.design.probes)))
        return float(np.ptp(self._engines[_AS_GIVEN, 0].as_read(values, inputs, self.design.tuning)[:, probe]))

    def runs(self, changes: Mapping[str, float]) -> Iterator[tuple[int, LoggedRun, Engine, Tuning]]:
        """Each run with its number, and the engine and tuning as the user will run them."""
        return self._runs(_AS_GIVEN, changes)

    def _form(self, method: Method) -> _Form:
        """What is scored is the model as the user will run it."""
        return _Form(method.coarse and bool(self.dataset.coarse), bool(self.unseen) and not method.whole)

    def _runs(self, form: _Form, changes: Mapping[str, float]) -> Iterator[tuple[int, LoggedRun, Engine, Tuning]]:
        for index, run in enumerate(self.dataset.runs):
            engine = self._engines[form, index]
            design = engine.design
            own = with_starts(design.estimator, run.starts)
            yield index, run, engine, design.tuning.changed(with_starts(design.estimator, changes) | own)

    def _simulate(
        self, method: Method, run: LoggedRun, engine: Engine, tuning: Tuning, wanted: Observations
    ) -> Prediction:
        cycles, probes = run.cycles[: int(wanted.row.max()) + 1], len(self.design.probes)
        jumps: dict[int, list[Jump]] = {}
        for note in run.notes:
            if isinstance(note.entry, Jump):
                jumps.setdefault(run.row_of(note.taken), []).append(note.entry)
        values = self._open_loops[self._form(method)].run(cycles, jumps, tuning)
        measured = values[:, :probes]
        if cycles.ages.any():
            measured = measured - np.diff(measured, axis=0, prepend=measured[:1]) * cycles.ages / self.design.cycle
        values[:, :probes] = engine.as_read(measured, cycles.final_inputs, tuning)
        return Prediction(values[wanted.row, wanted.subject], np.full(len(wanted), np.nan))

    def _estimate(
        self, method: Method, run: LoggedRun, engine: Engine, tuning: Tuning, wanted: Observations
    ) -> Prediction:
        segment = _filtered(engine, run, int(wanted.row.max()) + 1, tuning)
        frames, results = engine.frames(segment.cycles, segment.cycles.readings, tuning), segment.outcomes.results
        compared = {**segment.comparisons, **_while_waiting(engine, run, segment.checkpoint.time, tuning)}
        comparisons = {(number, one.name): one for number, own in compared.items() for one in own}
        value, sd = np.full((2, len(wanted)), np.nan)
        is_probe = wanted.subject < len(self.design.probes)
        rows, columns, estimator = wanted.row[is_probe], wanted.subject[is_probe], engine.design.estimator
        if method.ahead and len(rows):
            assert isinstance(estimator, Forecaster)
            states = np.full_like(results.states, np.nan)
            states[rows - method.ahead] = results.states[rows - method.ahead]
            forecasts = np.roll(estimator.forecast(states, frames, method.ahead, tuning), method.ahead, axis=0)
            value[is_probe] = engine.as_read(forecasts, frames.final_inputs, tuning)[rows, columns]
        elif len(rows):
            value[is_probe] = engine.as_read(results.predicted, frames.final_inputs, tuning)[rows, columns]
            higher = engine.as_read(results.predicted + results.innovation_sd, frames.final_inputs, tuning)
            sd[is_probe] = np.abs(higher[rows, columns] - value[is_probe])
        for place in np.flatnonzero(~is_probe):
            found = comparisons.get((int(wanted.note[place]), self.subjects[wanted.subject[place]].name))
            if found is not None:
                value[place], sd[place] = found.predicted, found.sd
        return Prediction(value, sd, np.flatnonzero(results.rejected))

    def _build_design(self, form: _Form) -> Design:
        if form.resting:
            return resting(self._designs[form._replace(resting=False)], self.unseen)
        with _located(self.dataset) as (folder, settings):
            return Designer(folder).design(
                self.dataset.reactor, regridded(settings, self.dataset.coarse if form.coarse else {})
            )

    def _build_engine(self, key: tuple[_Form, int]) -> Engine:
        """No probe counts as frozen here, or a candidate could gain by discarding readings. The dataset has that."""
        design = as_logged(self._designs[key[0]], self.dataset.runs[key[1]])
        return Engine(replace(design, probes=tuple(replace(probe, frozen_after=FOREVER) for probe in design.probes)))

    def _build_open_loop(self, form: _Form) -> OpenLoop:
        return OpenLoop(self._designs[form].estimator.process, self._laboratory, self.design.cycle / HOUR)


@dataclass(frozen=True)
class Predict:
    """A task for workers."""

    method: Method
    like: Prediction | None = None

    def gated_as(self, prediction: Prediction) -> "Predict":
        return Predict(self.method, prediction._replace(value=np.empty(0), sd=np.empty(0)))

    def __call__(self, predictor: Predictor, changes: Mapping[str, float]) -> Prediction:
        return predictor.predict(self.method, changes, self.like)


def _filtered(engine: Engine, run: LoggedRun, count: int, tuning: Tuning) -> Segment:
    """The first `count` cycles, with each note entered when it was taken."""
    start = engine.start(int(run.cycles.times[0]) - engine.design.cycle, tuning)
    return engine.run(start, run.cycles[:count], Schedule((tuning,)).with_notes(*run.notes))


def _while_waiting(engine: Engine, run: LoggedRun, end: int, tuning: Tuning) -> dict[int, tuple[Comparison, ...]]:
    """For each sample that was taken while earlier notes were awaited, its comparisons without those."""
    cycle, found = engine.design.cycle, {}
    first = int(run.cycles.times[0]) - cycle

    def cycles(after: int, until: int) -> Cycles:
        return run.cycles[run.row_of(after + 1) : run.row_of(until + 1)]

    timeline, waiting = Timeline(engine, engine.start(first, tuning), Schedule((tuning,)), cycles), list(run.notes)
    for note in run.notes:
        earlier = waiting[: waiting.index(note)]
        if isinstance(note.entry, Sample) and note.taken <= end and any(one.received > note.taken for one in earlier):
            timeline.enter(*(one for one in earlier if one.received <= note.taken))
            waiting[: len(earlier)] = [one for one in earlier if one.received > note.taken]
            before = max(first, cycle_end(note.taken, cycle) - cycle)
            deque(timeline.advance(before, waiting), 0)
            trial = engine.run(timeline.checkpoint, cycles(before, before + cycle), timeline.schedule.with_notes(note))
            found[note.number] = trial.comparisons.get(note.number, ())
    return found


@contextmanager
def _located(dataset: Dataset) -> Iterator[tuple[Path, ReactorSettings]]:
    """On a machine that lacks the user's model file, or has another under its name, a copy is made."""
    settings, file = dataset.settings, model_file(dataset.settings.model)
    path = dataset.folder / (file or "")
    if dataset.model_source is None or (path.is_file() and path.read_bytes() == dataset.model_source):
        yield dataset.folder, settings
        return
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / path.name).write_bytes(dataset.model_source)
        yield Path(folder), settings.model_copy(update={"model": with_model_file(settings.model, path.name)})


def unseen_states(process: Process, laboratory: Collection[str]) -> set[str]:
    """Those that no probe and none of these laboratory quantities depends on, through any equation or event."""
    unseen = {state.name: state.symbol for state in process.states}
    seen = [probe.expression for probe in process.measurements]
    seen += [estimate.expression for estimate in process.estimates if estimate.name in laboratory]
    while seen:
        together = stack(seen)
        found = [name for name, symbol in unseen.items() if casadi.depends_on(together, symbol)]
        unseen = {name: symbol for name, symbol in unseen.items() if name not in found}
        changes = (process.equations, *(event.jumps for event in process.events))
        seen = [change[name] for change in changes for name in found if name in change]
    return set(unseen)


def resting(design: Design, unseen: Collection[str]) -> Design:
    """With the unseen states standing still. One that is fast would otherwise set the length of every sub-step."""
    process, settings = design.estimator.process, design.settings
    equations = {name: equation for name, equation in process.equations.items() if name not in unseen}
    is_plain = isinstance(design.estimator, Forecaster) and not any(signal.settings.filter for signal in design.inputs)
    if not is_plain or process.step or len(equations) == len(process.equations):
        return design
    name = settings.estimator or process.estimator
    return replace(
        design, estimator=build_estimator(name, replace(process, equations=equations), settings.estimator_options)
    )

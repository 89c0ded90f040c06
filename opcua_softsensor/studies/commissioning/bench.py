"""Predicting every observation under one candidate's tuning. Each worker keeps one bench."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design, Designer
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.tuning import with_starts
from opcua_softsensor.configuration.writing import with_model_file
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Forecaster, Jump
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.models.calls import BUILDING, Built
from opcua_softsensor.models.user_file import model_file
from opcua_softsensor.runtime.engine import Engine
from opcua_softsensor.studies.commissioning.evidence import Evidence, Run, as_logged, regridded
from opcua_softsensor.studies.commissioning.filtering import run_filter
from opcua_softsensor.studies.commissioning.observations import (
    Method,
    Observations,
    observations_of,
    subjects_of,
)
from opcua_softsensor.studies.commissioning.open_loop import OpenLoop
from opcua_softsensor.studies.commissioning.reach import resting, unseen_states
from opcua_softsensor.times import HOUR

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


class Bench:
    def __init__(self, evidence: Evidence, design: Design | None = None) -> None:
        self.evidence = evidence
        self._designs: Built[_Form, Design] = Built(self._build_design)
        if design is not None:
            self._designs[_AS_GIVEN] = design
        self.design = self._designs[_AS_GIVEN]
        self.subjects = subjects_of(evidence, self.design)
        self._laboratory = [subject.name for subject in self.subjects if subject.laboratory]
        with BUILDING:
            self.unseen = unseen_states(self.design.estimator.process, self._laboratory)
        self.observations: Built[Method, Observations] = Built(lambda m: observations_of(evidence, self.design, m))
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
                parts[-1] = run_filter(engine, run, len(run.cycles), tuning).results.value
        return np.concatenate(parts)

    def in_log_unit(self, probe: int, difference: float) -> float:
        """A difference between two values of a probe, from the model's unit."""
        inputs = self.evidence.runs[0].cycles.final_inputs[[0, 0]]
        values = np.outer([0, difference], np.ones(len(self.design.probes)))
        return float(np.ptp(self._engines[_AS_GIVEN, 0].as_read(values, inputs, self.design.tuning)[:, probe]))

    def _form(self, method: Method) -> _Form:
        """What is scored is the model as the user will run it."""
        return _Form(method.coarse and bool(self.evidence.coarse), bool(self.unseen) and not method.whole)

    def _runs(self, form: _Form, changes: Mapping[str, float]) -> Iterator[tuple[int, Run, Engine, Tuning]]:
        for index, run in enumerate(self.evidence.runs):
            engine = self._engines[form, index]
            design = engine.design
            yield index, run, engine, design.tuning.changed({**with_starts(design.estimator, changes), **run.starts})

    def _simulate(self, method: Method, run: Run, engine: Engine, tuning: Tuning, wanted: Observations) -> Prediction:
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

    def _estimate(self, method: Method, run: Run, engine: Engine, tuning: Tuning, wanted: Observations) -> Prediction:
        frames, results, comparisons = run_filter(engine, run, int(wanted.row.max()) + 1, tuning)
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
        with _located(self.evidence) as (folder, settings):
            return Designer(folder).design(
                self.evidence.reactor, regridded(settings, self.evidence.coarse if form.coarse else {})
            )

    def _build_engine(self, key: tuple[_Form, int]) -> Engine:
        return Engine(as_logged(self._designs[key[0]], self.evidence.runs[key[1]]))

    def _build_open_loop(self, form: _Form) -> OpenLoop:
        return OpenLoop(self._designs[form].estimator.process, self._laboratory, self.design.cycle / HOUR)


@dataclass(frozen=True)
class Predict:
    """A task for workers."""

    method: Method
    like: Prediction | None = None

    def gated_as(self, prediction: Prediction) -> "Predict":
        return Predict(self.method, prediction._replace(value=np.empty(0), sd=np.empty(0)))

    def __call__(self, bench: Bench, changes: Mapping[str, float]) -> Prediction:
        return bench.predict(self.method, changes, self.like)


@contextmanager
def _located(evidence: Evidence) -> Iterator[tuple[Path, ReactorSettings]]:
    """On a machine that lacks the user's model file, or has another under its name, a copy is made."""
    settings, file = evidence.settings, model_file(evidence.settings.model)
    path = evidence.folder / (file or "")
    if evidence.model_source is None or (path.is_file() and path.read_bytes() == evidence.model_source):
        yield evidence.folder, settings
        return
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / path.name).write_bytes(evidence.model_source)
        yield Path(folder), settings.model_copy(update={"model": with_model_file(settings.model, path.name)})

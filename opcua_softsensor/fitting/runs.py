"""Runs as they were read, before any reactor has been laid over them. They may differ in parameters and signals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.configuration.tuning import number
from opcua_softsensor.engine.case import case_of
from opcua_softsensor.engine.schedule import Note
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.tuning import PARAMETERS, parameter_tunables
from opcua_softsensor.fitting.dataset import GivenRun
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.logs.samples import Samples
from opcua_softsensor.modelling.quantities import Input


@dataclass(frozen=True)
class ReadRun:
    """`values` are this run's own starts and parameters, as the user wrote them after `argument`."""

    log: Log
    samples: Samples | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    argument: str = "log"
    notes: tuple[Note, ...] = ()  # from a journal, in place of `samples`


def laid_over(configuration: Configuration, design: Design, run: ReadRun, others: list[ReadRun]) -> GivenRun:
    """A signal that this run lacks, but one of the `others` has, is lost throughout or takes the model's default."""
    log = run.log
    for signal in design.signals:
        if signal.constant is None and not log.has(signal.column) and any(o.log.has(signal.column) for o in others):
            log = _without(log, signal, next(o.log.find(signal.column) for o in others if o.log.has(signal.column)))
    case = case_of(configuration, log, run.samples, 0, design.name)
    start, end = case.recording.start, case.recording.last_cycle
    case = replace(case, notes=(*case.notes, *(note for note in run.notes if start < note.taken <= end)))
    return GivenRun(case, own_values(design, run), held_out=run.argument == "validate")


def own_values(design: Design, run: ReadRun) -> dict[str, float]:
    """By their keys in the tuning."""
    entries = (*parameter_tunables(design.estimator.process), *design.estimator.tunables)
    known = {e.name if e.group == PARAMETERS else e.key: e for e in entries if e.group in (PARAMETERS, "x0")}
    values = {}
    for key, value in run.values.items():
        name = str(key).removeprefix(f"{PARAMETERS}.")
        with blame(f"`{run.argument}` {key}"):
            if any(setting.name == name for setting in design.process.settings):
                raise InputError("it shapes the model's equations, so all runs share it. Put it in the configuration.")
            if name not in known:
                raise InputError(unknown("entry", name, known))
            values[known[name].key] = number(value, known[name])
    return values


def _without(log: Log, signal: Signal, like: Series) -> Log:
    series = replace(like, times=np.empty(0, np.int64), values=np.empty(0), losses=like.losses[:0])
    if not isinstance(signal.quantity, Input) or signal.drops_out:
        return replace(log, series=(*log.series, series))
    if signal.quantity.default is None:
        return log  # the model needs it, which reading the log will say
    raw = signal.to_raw(signal.conversion.undo(float(signal.quantity.default)))
    series = replace(series, unit=None, times=np.array([log.start]), values=np.array([raw]))
    note = f"{', '.join(log.files)} has no '{signal.column}', so there {signal.name} takes the model's default."
    return replace(log, series=(*log.series, series), notes=(*log.notes, note))

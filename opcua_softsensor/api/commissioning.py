"""Commissioning, as the command and `SoftSensor.commission` both call it."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from opcua_softsensor.api.data import Data, whole_number
from opcua_softsensor.api.fit import Fit
from opcua_softsensor.api.study import Study
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.window import Window
from opcua_softsensor.errors import InputError
from opcua_softsensor.fitting.commissioning import procedure
from opcua_softsensor.fitting.commissioning.draft import Draft
from opcua_softsensor.fitting.commissioning.journal import journal_runs
from opcua_softsensor.fitting.commissioning.preparation import Ask
from opcua_softsensor.presentation.commissioning_tables import matches_table

_Sensor = TypeVar("_Sensor")


def commission(
    configuration: Configuration,
    reactor: str,
    is_new: bool,
    sensor_of: Callable[[Configuration, str], _Sensor],
    log: Data,
    samples: Data,
    columns: Mapping[str, str] | None,
    options: Mapping[str, Any],
    ask: Ask | None = None,
) -> Fit[_Sensor]:
    options = dict(options)
    whole_number("seed", options.pop("seed", 0))  # nothing here is random, so every seed gives the same
    study, columns = Study.of(log, samples, options, ("validate", "hold_out", "coarse")), columns or {}
    if not isinstance(columns, Mapping) or not all(isinstance(one, str) for pair in columns.items() for one in pair):
        raise InputError('`columns` must be a dictionary of signals and their columns, such as {"do": "Oxygen"}.')
    draft = Draft(configuration, reactor, is_new)
    if log is samples is None and not study.runs and configuration.is_file and not is_new:
        runs = journal_runs(draft, Window(study.since, study.until))
    else:
        runs = study.read(configuration, reactor)
    outcome, text = procedure.commission(
        draft,
        runs,
        columns,
        study.delay or 0,
        study.hired,
        ask,
        lambda found: study.watch.note(matches_table(found).text()),
    )
    fitted = Configuration(configuration.path if configuration.is_file else None, text=text)
    return Fit(outcome, fitted.design(reactor), outcome.notes, lambda *_: sensor_of(fitted, reactor))

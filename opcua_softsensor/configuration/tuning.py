"""The `tuning` and `parameters` tables as a Tuning."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.errors import InputError, SettingError, blame, unknown
from opcua_softsensor.estimators.interface import Estimator, Learner
from opcua_softsensor.estimators.kalman.tuning import kalman_tunables
from opcua_softsensor.estimators.tuning import PARAMETERS, Tunable, Tuning, initial_covariance_entries
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.modelling.doubts import DOUBT, MEMORY
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Quantity

HOLD = "commands.hold"
NO_TARGET = -1e12  # stands for a target that has been cleared, as the tuning holds only numbers

_SURPRISE = "surprise"
_GAIN = "gain"


def enabled_key(probe: str) -> str:
    return f"enabled.{probe}"


def target_key(estimate: str) -> str:
    """Only a target that a client has written is in the tuning."""
    return f"target.{estimate}"


def number(value: object, quantity: Quantity) -> float:
    """A configured value in the quantity's unit and within its range."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f'must be a number, or text with a unit such as "1.5 {quantity.unit}".')
    is_level = not isinstance(quantity, Tunable) or quantity.group in ("x0", PARAMETERS)  # the others are all widths
    return quantity.check((units.magnitude if is_level else units.difference)(value, quantity.unit))


def configured_parameters(process: Process, table: Mapping[str, Any]) -> dict[str, float]:
    parameters = {parameter.name: parameter for parameter in process.parameters}
    settings = [setting.name for setting in process.settings]
    values = {}
    for name, value in table.items():
        with blame(f"{PARAMETERS}.{name}"):
            if name in parameters:
                values[name] = number(value, parameters[name])
            elif name not in settings:
                raise InputError(unknown("parameter", name, [*parameters, *settings]))
    return values


def covariance_names(estimator: Estimator) -> list[str]:
    """The rows of P0 as a matrix."""
    variances = {entry.name for entry in estimator.tunables if entry.group == "P0"}
    return [state.name for state in estimator.process.states if state.name in variances]


def configured_tuning(
    estimator: Estimator, parameters: Mapping[str, float], table: Mapping[str, Any], is_declared: bool
) -> Tuning:
    """Hold and the probes' switches are entries too, so that a rewind meets them as they were.

    A filter that `is_declared` by name may keep its doubts in the file, to switch back.
    """
    is_learner = isinstance(estimator, Learner)  # the interval observer has a table `doubt` with another meaning
    groups: dict[str, dict[str, Tunable]] = {}
    for entry in estimator.tunables:
        groups.setdefault(entry.group, {})[entry.name] = entry
    groups.pop(PARAMETERS, None)
    values = {entry.key: float(entry.default) for entry in estimator.tunables}
    values |= {HOLD: 0.0} | {enabled_key(probe.name): 1.0 for probe in estimator.process.measurements}
    values |= with_starts(estimator, {f"{PARAMETERS}.{name}": value for name, value in parameters.items()})
    for group, entries in table.items():
        with blame(f"tuning.{group}"):
            if group == _GAIN and group not in groups and isinstance(entries, dict):
                _entries(estimator, group, {}, entries)  # nothing is adapted, so they are only checked
                continue
            if is_learner and is_declared and group in (DOUBT, MEMORY, _SURPRISE):
                continue
            if is_learner and group in (DOUBT, MEMORY) and isinstance(entries, dict):
                entries = _with_states(estimator, entries)
                if not entries:
                    continue
            if group not in groups:
                raise InputError(unknown("table", group, groups))
            if group == "P0" and isinstance(entries, list):
                values |= initial_covariance_entries(_matrix(entries), covariance_names(estimator))
            elif isinstance(entries, dict):
                values |= _entries(estimator, group, groups[group], entries)
            else:
                raise InputError(f"must be a table, such as {{ {next(iter(groups[group]))} = 0.1 }}.")
    return Tuning(values)


def is_zero(value: object) -> bool:
    """Of a configured number, with or without a unit."""
    return bool(re.fullmatch(r"\s*[0.]+(\s*[^\d.eE\s].*|\s*)", value)) if isinstance(value, str) else value == 0


def _with_states(estimator: Estimator, table: Mapping[str, Any]) -> dict[str, Any]:
    """Without the doubts that are declared known. Those have no state, and so nothing to tune."""
    if not (isinstance(estimator, Learner) and (estimator.doubts or estimator.known)):
        raise InputError('needs a Kalman filter with uncertainty = "full". Set that, or remove this table.')
    known = {*estimator.known, *(one.name for one in estimator.process.parameters if is_zero(table.get(one.name)))}
    for name in table.keys() & {state.name for state in estimator.process.states if state.adapted}:
        raise SettingError(name, "is adapted, so its doubt is in P0 and Q. Take it out of `adapt`, or tune those.")
    return {name: value for name, value in table.items() if name not in known}


def with_starts(estimator: Estimator, changes: Mapping[str, float]) -> dict[str, float]:
    """An adapted parameter's value is also where it starts in the next batch."""
    adapted = {f"{PARAMETERS}.{state.name}": state.name for state in estimator.process.states if state.adapted}
    return {f"x0.{adapted[key]}": value for key, value in changes.items() if key in adapted} | dict(changes)


def _entries(
    estimator: Estimator, group: str, known: Mapping[str, Tunable], table: Mapping[str, Any]
) -> dict[str, float]:
    values = {}
    for name, value in table.items():
        with blame(name):
            if name in known:
                values[known[name].key] = number(value, known[name])
            elif (idle := _if_adapted(estimator, group, name)) is not None:
                number(value, idle)
            else:
                raise InputError(unknown("name", name, known))
    return values


def _if_adapted(estimator: Estimator, group: str, name: str) -> Tunable | None:
    """The entry that `adapt` would bring. It may stay in the file while its parameter is taken out of that list."""
    process = estimator.process
    if not covariance_names(estimator) or all(parameter.name != name for parameter in process.parameters):
        return None
    entries = kalman_tunables(adapt(process, [name]))
    return next((entry for entry in entries if (entry.group, entry.name) == (group, name)), None)


def _matrix(rows: list[Any]) -> Any:
    try:
        return np.array(rows, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("must be rows of numbers, all of one length.") from None

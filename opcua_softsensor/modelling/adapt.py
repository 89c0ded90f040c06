"""The wrapper that turns parameters into slowly moving states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Parameter, State

# Standard deviations as shares of the value, for a parameter that declares no variances.
_INITIAL_SHARE = 0.2
_SHARE_PER_ROOT_HOUR = 0.002


def adapt(process: Process, names: Sequence[str], values: Mapping[str, float] | None = None) -> Process:
    """Each named parameter becomes a random walk within its limits, starting from `values` or its default."""
    parameters = {parameter.name: parameter for parameter in process.parameters}
    states = []
    for name in dict.fromkeys(names):
        if any(setting.name == name for setting in process.settings):
            raise InputError(f"'{name}' shapes the model's equations and cannot be adapted.")
        if name not in parameters:
            raise InputError(unknown("parameter", name, parameters))
        parameter = parameters.pop(name)
        states.append(_as_state(parameter, (values or {}).get(name, parameter.value)))
    return replace(process, parameters=tuple(parameters.values()), states=(*process.states, *states))


def _as_state(parameter: Parameter, value: float) -> State:
    scale = abs(value) or parameter.width / 2
    variance, noise = parameter.initial_variance, parameter.process_noise
    return State(
        name=parameter.name,
        unit=parameter.unit,
        description=parameter.description,
        minimum=parameter.minimum,
        maximum=parameter.maximum,
        span=parameter.span,
        symbol=parameter.symbol,
        expression=parameter.symbol,
        initial=value,
        initial_variance=(_INITIAL_SHARE * scale) ** 2 if variance is None else variance,
        process_noise=(_SHARE_PER_ROOT_HOUR * scale) ** 2 if noise is None else noise,
        correlation=np.ones((1, 1)),
        adapted=True,
    )

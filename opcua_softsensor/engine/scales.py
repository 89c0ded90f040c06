"""Between the unit in which each probe reads and the unit of the model."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.estimators.tuning import PARAMETERS, Tuning
from opcua_softsensor.modelling.probe import nominal_saturation
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.system import stack
from opcua_softsensor.numerics.calls import BUILDING, Scan, dense_function

Tunings: TypeAlias = Tuning | Sequence[Tuning]  # one for all rows, or one for each


class Scales:
    """A reading times its factor, plus its offset, is in the model's unit."""

    def __init__(self, process: Process, probes: tuple[Signal, ...]) -> None:
        self._process = process
        self._names = tuple(probe.name for probe in probes)
        self._factors = np.array([probe.conversion.factor for probe in probes])
        self._powers = np.array([probe.saturation_power for probe in probes])
        self._follow_saturation = bool(self._powers.any())
        self._offsets = np.array([probe.conversion.offset for probe in probes])
        self._alike = not (self._follow_saturation or self._offsets.any() or (self._factors != 1).any())

    def as_modelled(self, readings: Floats, inputs: Floats, tuning: Tunings) -> Floats:
        return readings if self._alike else np.asarray(readings * self._factors_at(inputs, tuning) + self._offsets)

    def as_read(self, measurements: Floats, inputs: Floats, tuning: Tunings) -> Floats:
        if self._alike:
            return measurements
        return np.asarray((measurements - self._offsets) / self._factors_at(inputs, tuning))

    def _factors_at(self, inputs: Floats, tuning: Tunings) -> Floats:
        """For each row of inputs. DO in % and in mg/L differ by the saturation, which may follow the temperature."""
        if not self._follow_saturation:
            return self._factors
        if not isinstance(tuning, Tuning):
            return np.concatenate([self._factors_at(inputs[row : row + 1], own) for row, own in enumerate(tuning)])
        process = self._process
        parameters = [tuning.get(f"{PARAMETERS}.{entry.name}", entry.value) for entry in process.parameters]
        rows = np.column_stack([inputs, np.zeros(len(inputs))])  # a model may have no input
        _, saturation = _saturation(process, self._names)(np.zeros(1), rows, np.array([*parameters, 0.0]))
        return np.asarray(self._factors * (saturation / 100) ** self._powers)


@lru_cache(maxsize=64)
def _saturation(process: Process, names: tuple[str, ...]) -> Scan:
    with BUILDING:
        probes = {probe.name: probe for probe in process.measurements}
        saturation = stack(nominal_saturation(process, probes[name]) for name in names)
        unused = [casadi.SX.sym("unused") for _ in range(3)]
        inputs = stack([*(entry.symbol for entry in process.inputs), unused[1]])
        parameters = stack([*(entry.symbol for entry in process.parameters), unused[2]])
        return Scan(dense_function("saturation", [unused[0], inputs, parameters], [unused[0], saturation]))

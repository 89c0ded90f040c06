"""Designs by tuning, with the simulation behind a tube's basis run only when its transport changes."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.invariant.balance import Balance
from opcua_softsensor.estimators.invariant.basis import Basis
from opcua_softsensor.estimators.invariant.design import Design, Statements
from opcua_softsensor.estimators.invariant.modes import Modes
from opcua_softsensor.estimators.invariant.options import Options
from opcua_softsensor.estimators.invariant.snapshots import simulate_deficits
from opcua_softsensor.estimators.tuning import PARAMETERS, Tuning
from opcua_softsensor.models.integration import Integrator


class Designs:
    def __init__(self, balance: Balance, options: Options) -> None:
        self._balance, self._options = balance, options
        self._integrator = Integrator(balance.system)
        self._by_tuning: WeakKeyDictionary[Tuning, tuple[Design, Statements]] = WeakKeyDictionary()
        self._design = lru_cache(maxsize=8)(self._build_design)
        self._simulated_basis = lru_cache(maxsize=8)(self._simulate_basis)

    def __call__(self, tuning: Tuning) -> tuple[Design, Statements]:
        """Raises InputError for parameters that the observer cannot work with."""
        if tuning not in self._by_tuning:
            design = self._design(tuning.vector(PARAMETERS, self._balance.process.parameters).tobytes())
            self._by_tuning[tuning] = design, Statements.of(self._balance, tuning)
        return self._by_tuning[tuning]

    def _build_design(self, key: bytes) -> Design:
        balance, parameters = self._balance, np.frombuffer(key)
        modes = Modes.of(balance.grid, balance.constants(parameters)[1], len(balance.species))
        return Design(balance, self._options, parameters, modes, self._basis(parameters))

    def _basis(self, parameters: Floats) -> Basis | None:
        if self._balance.grid is None:
            return None
        if self._options.oxygen_shapes is not None:
            return Basis(self._options.oxygen_shapes)
        # All else keeps the model's defaults, so that no kinetic constant can move an estimate.
        defaults = self._balance.system.parameter_vector({})
        return self._simulated_basis(np.where(self._balance.is_transport, parameters, defaults).tobytes())

    def _simulate_basis(self, key: bytes) -> Basis:
        deficits = simulate_deficits(self._balance, self._integrator, np.frombuffer(key))
        if not deficits.any():
            raise InputError("the simulated reactor uses no oxygen, so there is no basis; give oxygen_shapes")
        return Basis(deficits)

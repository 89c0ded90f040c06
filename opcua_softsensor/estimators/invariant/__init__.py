"""The invariant observer: concentrations from dissolved oxygen and a table of yields, with no kinetics."""

from collections.abc import Mapping
from typing import Any

from opcua_softsensor.estimators.invariant.balance import MassBalance
from opcua_softsensor.estimators.invariant.observer import InvariantObserver
from opcua_softsensor.estimators.invariant.tuning import Options
from opcua_softsensor.modelling.process import Process


def build(process: Process, options: Mapping[str, Any]) -> InvariantObserver:
    balance = MassBalance(process)
    return InvariantObserver(balance, Options.of(options, balance))

"""The invariant observer: concentrations from dissolved oxygen and a table of yields, with no kinetics.

One reaction makes or uses every species c and oxygen O in fixed ratios r. So the reaction cancels from the invariant

    z = c - r O        dz/dt = transport of z + feed - r kla (O* - O)        c = z + r O

which needs only the measured oxygen. That is linear, so each error that is stated (a sensor's offset, kla, the start)
has a response of its own, and the bounds are the sum of those.

`balance` reads the ratios and the transport from a model, `matrices` turns them into gains, `readings` screens the
sensors, `stepping` integrates z and the responses, `bounds` reports them, and `laboratory` enters results.
"""

from collections.abc import Mapping
from typing import Any

from opcua_softsensor.estimators.invariant.balance import MassBalance
from opcua_softsensor.estimators.invariant.observer import InvariantObserver
from opcua_softsensor.estimators.invariant.tuning import Options
from opcua_softsensor.modelling.process import Process


def build(process: Process, options: Mapping[str, Any]) -> InvariantObserver:
    balance = MassBalance(process)
    return InvariantObserver(balance, Options.of(options, balance))

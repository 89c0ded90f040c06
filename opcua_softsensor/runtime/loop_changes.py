"""What clients change on a loop: applied at once, then kept with the reactor's tuning so that it outlives a restart."""

import logging

from opcua_softsensor.control.loop import Loop, Mode
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.runtime.reactor import Reactor
from opcua_softsensor.runtime.store import LOOPS
from opcua_softsensor.times import SECOND

_log = logging.getLogger(__name__)

_GAINS = {"kp": 1, "ti": SECOND, "td": SECOND}  # tags and the journal have seconds


class LoopChanges:
    """The keys are mode, setpoint, manual_output, kp, ti and td."""

    def __init__(self, reactor: Reactor, name: str, control: Loop) -> None:
        self._reactor = reactor
        self._prefix = f"{LOOPS}{name}."
        self._control = control

    def read(self, key: str) -> float | None:
        if key in _GAINS:
            return float(getattr(self._control.gains, key) / _GAINS[key])
        return None if (value := getattr(self._control, key)) is None else float(value)

    async def write(self, key: str, value: float, user: str) -> None:
        before = self.read(key)
        self._apply(key, value)
        if value == before:
            return
        name = self._prefix + key
        if key != "manual_output":  # a client may change that on every scan
            _log.info("%s: %s set %s to %g", self._reactor.name, user, name, value)
        try:
            await self._reactor.tune({name: float(value)}, user, old={} if before is None else {name: before})
        except ServiceError as error:  # a full disk must not keep an operator from switching a heater off
            _log.error("%s: %s holds, but will not outlive a restart: %s", self._reactor.name, name, error)

    def restore(self) -> None:
        """All but the mode. In automatic mode the manual output follows the demand instead."""
        manual = () if self._control.mode == Mode.AUTOMATIC else ("manual_output",)
        for key in ("setpoint", *_GAINS, *manual):
            value, name = self._reactor.tuning.get(self._prefix + key), f"{self._reactor.name}: {self._prefix}{key}"
            if value is not None and value != self.read(key):
                try:
                    self._apply(key, value)
                    _log.info("%s is %g, as a client last wrote it", name, value)
                except InputError as error:
                    _log.warning("%s stays as configured, not as a client last wrote it: %s", name, error)

    def _apply(self, key: str, value: float) -> None:
        control = self._control
        if key in _GAINS:
            control.set_gains(**{key: value * _GAINS[key]})
        else:
            setters = {"mode": control.set_mode, "setpoint": control.set_setpoint}
            setters.get(key, control.set_manual_output)(value)

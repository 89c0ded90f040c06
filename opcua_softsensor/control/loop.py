"""One loop: its mode, what a client may change, the safety rules, and the pulse."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum

from opcua_softsensor.control.controllers import Controller, Gains, Limits, Pid
from opcua_softsensor.control.modulators import Modulator, Switch
from opcua_softsensor.control.process_value import ProcessValue, Trust
from opcua_softsensor.errors import InputError
from opcua_softsensor.times import SECOND

_LARGEST = 1e12  # of a gain, a time or a set point: their products must stay finite


class Mode(IntEnum):
    OFF = 0
    MANUAL = 1
    AUTOMATIC = 2


@dataclass(frozen=True)
class Output:
    demand: float  # in %
    pulse: bool
    reason: str = ""  # why it is at the safe output against its mode


@dataclass(frozen=True, kw_only=True)
class Design:
    """What does not change while a loop runs."""

    limits: Limits = field(default_factory=Limits)
    safe_output: float = 0.0
    trust: Trust | None = field(default_factory=Trust)  # None: there is no process value, so it is manual only
    setpoints: Limits = field(default_factory=lambda: Limits(-math.inf, math.inf))
    longest_gap: int = 10 * SECOND  # between steps; a longer one, as when the computer slept, is not made up for


class Loop:
    """Call `step` on every tick. A setter that refuses raises InputError and changes nothing.

    `stage` is a modulator for a pulse, a bare switch for an on/off controller's analogue output, or else None.
    """

    def __init__(self, design: Design, controller: Controller, stage: Modulator | Switch | None) -> None:
        self.design = design
        self.mode = Mode.OFF
        self.setpoint: float | None = None
        self.gains = Gains()
        self.manual_output = design.limits.clip(design.safe_output)
        self.output = Output(design.safe_output, design.safe_output == 100)
        self._controller = controller
        self._stage = stage
        self._manual_output_staged = False
        self._was_safe = True
        self._last: int | None = None

    def set_mode(self, mode: float) -> None:
        if mode not in tuple(Mode):
            raise InputError(f"{mode:g} is no mode. Use 0 for off, 1 for manual or 2 for automatic.")
        if mode == Mode.AUTOMATIC and self.mode != Mode.AUTOMATIC:
            self._check_ready(self.gains)
            self._manual_output_staged = False
            if self._last is not None:  # a loop that starts in automatic has no demand to carry on from
                self._controller.take_over(self.output.demand)
        self.mode = Mode(int(mode))

    def set_setpoint(self, value: float) -> None:
        self.setpoint = _within(value, self.design.setpoints, "the set point")

    def set_manual_output(self, value: float) -> None:
        self.manual_output = _within(value, self.design.limits, "the manual output")
        self._manual_output_staged = True

    def set_gains(self, **changes: float) -> None:
        """Any of kp, ti and td."""
        for name, value in changes.items():
            _within(value, Limits(0, math.inf), name)
        gains = replace(self.gains, **changes)
        if 0 < gains.ti < 1:
            raise InputError("ti must be at least 1 ms, or 0 for no integral action.")
        if self.mode == Mode.AUTOMATIC:
            self._check_ready(gains)
        self.gains = gains

    def step(self, now: int, reading: ProcessValue, *, time: int | None = None, interlock: str = "") -> Output:
        """`now` is monotonic. `time` is the process's clock, where that differs. An interlock stops manual mode too."""
        if self._last is not None and now - self._last > self.design.longest_gap:
            self._controller.pause()
            if isinstance(self._stage, Modulator):
                self._stage.forget()
        self._last = now

        reason = "" if self.mode == Mode.OFF else interlock or self._objection(reading)
        safe = bool(reason) or self.mode == Mode.OFF
        if safe:
            self._controller.pause()
            self.output = Output(self.design.safe_output, self._safe_pulse(now), reason)
        elif self.mode == Mode.MANUAL:
            self.output = self._drive(now, self.manual_output)
        else:
            assert self.setpoint is not None
            demand = self._controller.update(now if time is None else time, self.setpoint, reading, self.gains)
            self.output = self._drive(now, demand)
        self._was_safe = safe

        # Manual mode then starts where automatic ends, unless a client has said where it should.
        if self.mode == Mode.AUTOMATIC and not self._manual_output_staged:
            self.manual_output = self.design.limits.clip(self.output.demand)
        return self.output

    def stop(self, reason: str) -> Output:
        """The output to leave behind. Nothing will end a pulse any more, so it stays on only for a safe 100 %."""
        safe = self.design.safe_output
        self.output = Output(safe, safe == 100 if isinstance(self._stage, Modulator) else safe > 0, reason)
        return self.output

    def _check_ready(self, gains: Gains) -> None:
        if self.design.trust is None:
            raise InputError("automatic mode needs a process_value in the configuration.")
        if self.setpoint is None:
            raise InputError("automatic mode needs a set point. Write one first.")
        if isinstance(self._controller, Pid) and gains.kp == 0:
            raise InputError("automatic mode needs a Kp above 0.")

    def _objection(self, reading: ProcessValue) -> str:
        if self.mode != Mode.AUTOMATIC or self.design.trust is None:
            return ""
        if not (objection := self.design.trust.objection(reading)) and abs(reading.value) > _LARGEST:
            return f"{self.design.trust.name} is out of range"
        return objection

    def _drive(self, now: int, demand: float) -> Output:
        stage, limits = self._stage, self.design.limits
        if isinstance(stage, Modulator):
            # A person's or an on/off controller's 0 and 100 mean now. A PID only passes through them.
            passing = self.mode == Mode.AUTOMATIC and isinstance(self._controller, Pid)
            if demand in (0, 100) and not passing:
                return Output(demand, stage.hold(now, demand == 100))
            return Output(demand, stage.update(now, demand / 100))
        if stage is not None and self.mode == Mode.AUTOMATIC:
            demand = limits.high if stage.request(now, demand == limits.high) else limits.low
        elif stage is not None:
            stage.force(now, demand > limits.low)
        return Output(demand, demand > 0)

    def _safe_pulse(self, now: int) -> bool:
        stage, safe = self._stage, self.design.safe_output
        if not isinstance(stage, Modulator):
            if stage is not None:
                stage.force(now, safe > self.design.limits.low)
            return safe > 0
        if safe in (0, 100) or not self._was_safe:
            return stage.hold(now, safe == 100, at_once=True)
        return stage.update(now, safe / 100)


def _within(value: float, limits: Limits, name: str) -> float:
    low, high = max(limits.low, -_LARGEST), min(limits.high, _LARGEST)
    if not low <= value <= high:
        raise InputError(f"{value:g} is out of range: {name} must be from {low:g} to {high:g}.")
    return float(value)

"""A table under [reactors.X.loops]."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from opcua_softsensor.configuration.section import Amount, Delay, Duration, Section
from opcua_softsensor.times import SECOND

_SHORTEST_TICK = 10  # ms; no operating system that we run on keeps a faster one


def _tag_or_waiver(value: object) -> object:
    if value is not False and not (isinstance(value, str) and value.strip()):
        raise ValueError('must be a tag such as "nsu=urn:plant;s=Watchdog", or false to do without one.')
    return value


Percent = Annotated[float, Field(ge=0, le=100)]
TagOrWaiver = Annotated[str | Literal[False], BeforeValidator(_tag_or_waiver)]


class LoopSettings(Section):
    """One control loop. Outputs are in %; the set point is in the unit that the process value's tag shows."""

    controller: Literal["pid", "on-off"] = "pid"
    """What sets the demand in automatic mode."""
    process_value: str | None = None
    """The signal or estimate to hold at the set point. Without one the loop is manual only."""
    source: Literal["signal", "estimate"] | None = None
    """Which is meant where a signal and an estimate share a name. The default is the signal."""
    action: Literal["reverse", "direct"] = "reverse"
    """Reverse: more output raises the process value, as a heater does. Direct: it lowers it, as CO2 does pH."""
    mode: Literal["off", "manual", "automatic"] = "off"
    """The mode at every start of the service."""
    setpoint: Amount | None = None
    """Needed only to go automatic."""
    setpoint_min: Amount | None = None
    """The least set point that a client may write. The default is the least possible process value."""
    setpoint_max: Amount | None = None
    """The greatest set point that a client may write. The default is the greatest possible process value."""
    manual_output: Percent | None = None
    """The demand in manual mode until a client writes one. The default is the safe output."""

    kp: Annotated[float, Field(ge=0)] = 0.0
    """PID gain, in % per unit of the process value. It must be above 0 to go automatic."""
    ti: Delay = 0
    """PID integral time. 0 means no integral action."""
    td: Delay = 0
    """PID derivative time. 0 means no derivative action."""
    derivative_filter: Annotated[float, Field(ge=1, le=100)] = 10.0
    """The derivative is filtered with a time constant of `td` over this number."""
    hysteresis: Amount = 0.0
    """On/off: the whole width of the band around the set point within which the output stays as it is."""
    output_min: Percent = 0.0
    """The least demand in manual and automatic mode."""
    output_max: Percent = 100.0
    """The greatest demand in manual and automatic mode."""

    modulator: Literal["delta-sigma", "fixed-period", "none"] = "delta-sigma"
    """What turns the demand into a pulse. "none" is for an analogue output."""
    tolerance: Duration = 4 * SECOND
    """Delta-sigma: how far the time spent on may run ahead of or behind the demand."""
    period: Duration = 38 * SECOND
    """Fixed period: the time from one pulse to the next."""
    minimum_on: Delay = 0
    """The shortest pulse. Only the safe output cuts one shorter."""
    minimum_off: Delay = 0
    """The shortest pause between pulses."""
    tick: Duration = 100
    """How often the loop runs, whatever the estimator's cycle. Edges fall on ticks."""

    safe_output: Percent = 0.0
    """The demand while the loop is off, while it cannot trust its process value or reach its plant, and at shutdown."""
    stale_after: Duration | None = None
    """A process value older than this is not used. By default an estimate lasts three cycles, a signal until lost."""
    max_sd: Amount | None = None
    """For a loop on an estimate: the standard deviation past which it goes to the safe output."""
    accept_uncertain: bool = False
    """For a loop on an estimate: go on while it is Uncertain, as during Hold. This needs `max_sd`."""

    output_tag: str | None = None
    """A plant tag to which the pulse, or an analogue demand, is written."""
    output_full_scale: float | None = None
    """What a numeric `output_tag` gets for on, or for 100 %. The default is 1 for a pulse and 100 for a demand."""
    heartbeat_tag: TagOrWaiver | None = None
    """A plant tag that changes every second while the loop works. Required with `output_tag`; false waives it."""
    plant: str | None = None
    """Which plant has those tags, of several."""

    drives: str | None = None
    """For the stand-in plant only: the model's input that this loop sets."""
    drives_full_scale: Amount | None = None
    """The value of that input when on, or at 100 %. The default is the top of its usual range."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for wrong, message in (
            *self._faults_of_control(),
            *self._faults_of_timing(),
            *self._faults_of_output(),
        ):
            if wrong:
                raise ValueError(message)
        return self

    def _faults_of_control(self) -> list[tuple[bool, str]]:
        automatic, manual = self.mode == "automatic", self.manual_output
        return [
            (self.output_min >= self.output_max, "output_min must be below output_max."),
            (
                manual is not None and not self.output_min <= manual <= self.output_max,
                "manual_output must lie between output_min and output_max.",
            ),
            (self.accept_uncertain and self.max_sd is None, "accept_uncertain needs a max_sd at which to give up."),
            (automatic and self.process_value is None, 'mode = "automatic" needs a process_value.'),
            (automatic and self.setpoint is None, 'mode = "automatic" needs a setpoint.'),
            (automatic and self.controller == "pid" and self.kp == 0, 'mode = "automatic" needs a kp above 0.'),
        ]

    def _faults_of_timing(self) -> list[tuple[bool, str]]:
        fixed = self.modulator == "fixed-period"
        return [
            (self.tick < _SHORTEST_TICK, f'tick must be at least "{_SHORTEST_TICK} ms".'),
            (fixed and self.period < 2 * self.tick, "period must be at least two ticks. Lengthen it or shorten tick."),
            (
                fixed and self.minimum_on + self.minimum_off > self.period,
                "minimum_on and minimum_off together must fit into period.",
            ),
            (
                self.modulator == "none" and self.controller == "pid" and self.minimum_on + self.minimum_off > 0,
                'minimum_on and minimum_off need a pulse, and modulator = "none" gives none.',
            ),
        ]

    def _faults_of_output(self) -> list[tuple[bool, str]]:
        return [
            (
                self.output_tag is not None and self.heartbeat_tag is None,
                "output_tag needs a heartbeat_tag, so that the PLC can take over if this service stops with the "
                "output on. Give one, or accept the risk with heartbeat_tag = false.",
            ),
            (
                bool(self.heartbeat_tag) and self.heartbeat_tag == self.output_tag,
                "heartbeat_tag and output_tag must be two different tags.",
            ),
            (self.output_full_scale == 0, "output_full_scale must not be 0."),
            (
                self.drives is None and self.drives_full_scale is not None,
                "drives_full_scale needs drives, the name of one of the model's inputs.",
            ),
        ]

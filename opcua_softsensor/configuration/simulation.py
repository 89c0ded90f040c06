"""A reactor's `simulation` table, and a model's defaults for it. Times are in hours."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from opcua_softsensor.configuration.section import Amount, Section


class Steps(Section):
    steps: list[list[float]] = Field(min_length=1)
    """Pairs of an hour and the value from then on."""
    period: float | None = Field(default=None, gt=0)
    """The steps repeat after this many hours. With 24 they follow the time of day."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if any(len(step) != 2 for step in self.steps) or self.steps != sorted(self.steps):
            raise ValueError("steps must be pairs of an hour and a value, in the order of time.")
        return self


class Daylight(Section):
    daylight: float = Field(ge=0)
    """The peak at noon under a clear sky."""
    day_length: float = Field(default=12, gt=0, le=24)
    """Hours from sunrise to sunset."""
    clouds: float = Field(default=0, ge=0, le=1)
    """The share of the time for which a cloud hides the sun."""


class Wave(Section):
    mean: float
    """The middle of a sine wave."""
    amplitude: float
    """From the middle to a peak."""
    period: float = Field(gt=0)
    """Hours from one peak to the next."""
    phase: float = 0
    """The hour at which it rises through its mean."""


class Valve(Section):
    valve: float
    """The flow while it is open."""
    watches: str
    """A measurement of the model."""
    on_at: float
    """It opens when the measurement reaches this, coming from `off_at`."""
    off_at: float
    """It shuts when the measurement is back here."""


class PlannedEvent(Section):
    at: float = Field(ge=0)
    event: str
    amount: float


class Sampling(Section):
    every: float = Field(gt=0)
    """Hours between samples."""
    delay: float = Field(default=0, ge=0)
    """Hours until the result arrives."""
    noise: float = Field(default=0, ge=0)
    """The standard deviation of a result."""


SHAPES: dict[str, type[Section]] = {"steps": Steps, "daylight": Daylight, "amplitude": Wave, "valve": Valve}


class SimulationSettings(Section):
    plant: str = "model"
    """Whose equations it has: "model", or "algae-pond" for `pond` and "fed-batch" for `fermenter`, their defaults."""
    inputs: dict[str, object] = Field(default_factory=dict)
    """For each input a number, or a table with `steps`, `daylight`, `amplitude` or `valve`."""
    parameters: dict[str, Amount] = Field(default_factory=dict)
    """True values, where they differ from the configured ones."""
    x0: dict[str, Amount] = Field(default_factory=dict)
    """The true start, where it differs from the configured one."""
    noise: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """A signal's standard deviation. The default is the model's own for a probe, and 0 for an input."""
    relative_noise: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """A share of the value, added to that."""
    noise_shape: Literal["normal", "uniform"] = "normal"
    """Uniform noise never passes `noise` and `relative_noise`."""
    process_noise: bool = False
    """Whether the true states wander as the configured Q says."""
    offset: dict[str, float] = Field(default_factory=dict)
    """A probe's constant error."""
    drift: dict[str, float] = Field(default_factory=dict)
    """The growth of that error in an hour."""
    lag: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """A probe's time constant."""
    events: list[PlannedEvent] = Field(default_factory=list)
    """Harvests, dilutions and doses, each with `at`, `event` and `amount`."""
    lab: dict[str, Sampling] = Field(default_factory=dict)
    """Laboratory results of an estimate, with `every`, `delay` and `noise`."""
    start_hour: float = Field(default=0, ge=0, lt=24)
    """The time of day at the start."""
    speed: float = Field(default=600, gt=0)
    """How much faster than real time `demo` runs."""

"""What a model declares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.errors import InputError

Range: TypeAlias = tuple[float, float]

# What the equations are given for an optional input while it is lost. No reading is anywhere near it.
ABSENT = -1e12
# The standard deviation of a laboratory result, where neither the model nor the tuning states one.
LABORATORY_SD_IN_SPANS = 0.005


@dataclass(frozen=True, kw_only=True, eq=False)
class Quantity:
    """`minimum` and `maximum` are what is possible; `span` is what is usual, for screens and searches."""

    name: str
    unit: str
    description: str = ""
    minimum: float = -math.inf
    maximum: float = math.inf
    span: Range = (0.0, 100.0)

    @property
    def width(self) -> float:
        """Of the span: the scale for tolerances and default noise."""
        return self.span[1] - self.span[0]

    def check(self, value: float) -> float:
        if not (math.isfinite(value) and self.minimum <= value <= self.maximum):
            raise InputError(f"{value:g} is out of range. It must be {self.spell_range()}.")
        return value

    def spell_range(self, with_unit: bool = True) -> str:
        unit = f" {self.unit}" if with_unit and self.unit != "1" else ""
        if math.isinf(self.maximum):
            return "finite" if math.isinf(self.minimum) else f"at least {self.minimum:g}{unit}"
        if math.isinf(self.minimum):
            return f"at most {self.maximum:g}{unit}"
        return f"from {self.minimum:g} to {self.maximum:g}{unit}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting(Quantity):
    """A number, or several, that shapes the equations and so cannot change while they run."""

    value: float | tuple[float, ...]
    assumed: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Input(Quantity):
    """An `optional` one drops out while it is lost. The symbol of a `total` stands for its rate per hour."""

    symbol: Expression
    default: float | None
    needed_by: tuple[str, ...] = ()
    optional: bool = False
    total: bool = False
    minor: bool = False  # its last value will do while it is lost
    doubt: float | None = None  # of its scale; here and below, None takes the default

    @property
    def typical(self) -> float:
        return sum(self.span) / 2 if self.default is None else self.default


@dataclass(frozen=True, kw_only=True, eq=False)
class Parameter(Quantity):
    """The two variances apply once it is adapted; None takes them in proportion to its value."""

    symbol: Expression
    value: float
    assumed: bool = False
    always_adapted: bool = False
    doubt: float | None = None
    key: str = ""  # its entry in the tuning, if that is not under `parameters`
    initial_variance: float | None = None
    process_noise: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Output(Quantity):
    """Anything that is estimated. A distributed one has a `profile` beside its one representative value."""

    expression: Expression
    profile: Expression | None = None
    lab_noise: tuple[float, float] | None = None  # a result's standard deviation, and the share of it that is added


@dataclass(frozen=True, kw_only=True, eq=False)
class State(Output):
    """One number, or a field of them whose errors are correlated as in `correlation`."""

    symbol: Expression
    initial: float
    initial_variance: float
    process_noise: float
    correlation: Floats
    adapted: bool = False
    known_within: float | None = None  # the relative standard deviation of a start other than `initial`
    living: bool | None = None  # whether it can grow, die or be lost unseen; None leaves that to its equation

    @property
    def size(self) -> int:
        return len(self.correlation)

    def starting_variance(self, tuning: Mapping[str, float]) -> float:
        """P0, unless that is still the doubt about a guess and users have replaced the guess."""
        start, variance = (
            tuning.get(f"x0.{self.name}", self.initial),
            tuning.get(f"P0.{self.name}", self.initial_variance),
        )
        if self.known_within is None or start in (self.initial, 0) or variance != self.initial_variance:
            return variance
        return (self.known_within * start) ** 2


@dataclass(frozen=True, kw_only=True, eq=False)
class LaggedState(State):
    """A slow probe's reading. An estimator starts it at `target`; `initial` is that under the model's defaults."""

    target: Expression


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement(Quantity):
    """`saturation`, in mg/L, lets a dissolved gas be read either as a concentration or in %."""

    expression: Expression
    variance: float
    relative_noise: float = 0.0
    saturation: Expression | None = None
    doubt: float | None = None  # of its gain
    wander: float | None = None  # the slow part of its error, over the standard deviation of its noise


@dataclass(frozen=True, kw_only=True, eq=False)
class Event(Quantity):
    """A known jump, such as a harvest. The unit and range are those of its amount, which `symbol` stands for."""

    symbol: Expression
    jumps: dict[str, Expression] = field(default_factory=dict)  # the value just afterwards, for each state it moves
    variances: dict[str, float] = field(default_factory=dict)  # what each of those states gains in doubt


@dataclass(frozen=True, kw_only=True, eq=False)
class Doubt(Quantity):
    """An error that wanders about 0 with the standard deviation `sd`, and is forgotten over `memory` hours."""

    symbol: Expression
    sd: float
    memory: float
    probe: str | None = None  # if it is that probe's wander
    is_lasting: bool = False  # a property of the plant, which outlasts a batch


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorState(State):
    """A doubt as a state, in its own standard deviations. It is estimated, but is not one of the estimates."""

    doubt: Doubt


@dataclass(frozen=True)
class Feeding:
    """A model's `structure`, for forecasts: some inputs are signs of growth, and cannot be held once `feed` stops."""

    feed: str
    starved: Mapping[str, float]  # what each sign reads in a culture that has nothing left to live on

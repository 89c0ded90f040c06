"""A reactor's signals, resolved against its model."""

import math
import re
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.reactor import ReactorSettings, SignalSettings
from opcua_softsensor.errors import InputError, SettingError, blame
from opcua_softsensor.modelling.quantities import Input, Measurement
from opcua_softsensor.times import MINUTE

_Value = TypeVar("_Value", float, Floats)

_NODE_ID = re.compile(
    r"(?:nsu=[^;]+;|ns=(?P<index>[0-9]{1,5});)?"
    r"(?:s=.+|i=(?P<number>[0-9]{1,10})|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){4}[0-9a-fA-F]{8}|b=[A-Za-z0-9+/=]+)"
)
_PER_TIME = re.compile(r"/(?:h|min|s)$")
# A light sensor at night, or a shut flow meter, reads a little below zero.
_TOLERANCE_IN_SPANS = 0.02
_FOR_INPUTS, _FOR_PROBES = ("value", "filter", "when_lost", "counts", "density"), ("lag", "drift")


@dataclass(frozen=True, eq=False)
class Signal:
    """Readings are kept in `unit`, and `conversion` leads to the model's unit.

    A dissolved gas that is read in % and modelled in mg/L, or the other way round, must then also be multiplied by
    (saturation / 100) to the `saturation_power`.
    """

    quantity: Input | Measurement
    settings: SignalSettings
    listed: bool
    unit: str
    conversion: units.Conversion
    saturation_power: int
    constant: float | None
    when_lost: float | None
    sample_interval: int
    stale_after: int
    frozen_after: int
    counts: int = 0  # 1 if readings are a rising total of the model's flow, -1 if they are what is left of it

    @property
    def name(self) -> str:
        return self.quantity.name

    @property
    def column(self) -> str:
        return self.settings.column or self.name

    @property
    def source(self) -> Literal["tag", "constant", "written"]:
        return "constant" if self.constant is not None else "tag" if self.settings.tag else "written"

    @property
    def drops_out(self) -> bool:
        """Whether the model does without it while it is lost."""
        return isinstance(self.quantity, Input) and self.quantity.optional and self.when_lost is None

    @cached_property
    def is_dispensable(self) -> bool:
        """Whether its loss is no outage."""
        return self.drops_out or (isinstance(self.quantity, Input) and self.quantity.minor)

    @property
    def takes_part(self) -> bool:
        """Not so an optional input that the plant lacks, whose default must not be shown as if it were a reading."""
        return self.listed or not self.drops_out

    @property
    def span(self) -> tuple[float, float]:
        if self.saturation_power:  # 350 % or 30 mg/L, as the model's own span is in the other unit
            return 0.0, self.conversion.undo(350.0 if self.saturation_power > 0 else 30.0)
        return self.conversion.undo(float(self.quantity.span[0])), self.conversion.undo(float(self.quantity.span[1]))

    @property
    def limits(self) -> tuple[float, float]:
        if self.counts:  # a balance may have been tared at any level
            return -math.inf, math.inf
        if self.saturation_power:
            return 0.0, 4 * self.span[1]
        return self.conversion.undo(self.quantity.minimum), self.conversion.undo(self.quantity.maximum)

    @property
    def is_scaled(self) -> bool:
        return (self.settings.scale, self.settings.offset) != (1, 0)

    def read_in(self, unit: str) -> "Signal":
        """The same signal, arriving in another unit."""
        conversion, power, counts = _reading(self.quantity, self.settings, unit)
        return replace(self, unit=unit, conversion=conversion, saturation_power=power, counts=counts)

    def from_raw(self, raw: _Value) -> _Value:
        return raw * self.settings.scale + self.settings.offset

    def to_raw(self, value: _Value) -> _Value:
        return (value - self.settings.offset) / self.settings.scale

    @cached_property
    def _plausible_range(self) -> tuple[float, float]:
        """Finite, so that infinities lie outside it."""
        slack = _TOLERANCE_IN_SPANS * (self.span[1] - self.span[0])
        least, greatest = self.limits
        return max(least - slack, -sys.float_info.max), min(greatest + slack, sys.float_info.max)

    def plausible(self, values: Floats | float) -> Any:
        """A flag for each value."""
        least, greatest = self._plausible_range
        return (values >= least) & (values <= greatest)


def resolve_signal(quantity: Input | Measurement, reactor: ReactorSettings) -> Signal:
    listed = quantity.name in reactor.signals
    settings = reactor.signals[quantity.name] if listed else SignalSettings()
    _check_kind(quantity, settings)
    if settings.tag is not None:
        with blame("tag"):
            check_node_id(settings.tag)
    unit = settings.unit or _default_unit(quantity, settings)
    with blame("unit"):
        conversion, power, counts = _reading(quantity, settings, unit)
    for key in ("value", "when_lost") if counts else ():
        if getattr(settings, key) is not None:
            raise SettingError(key, "cannot be an amount. Give unit as a flow, such as L/h, or remove it.")
    interval = settings.sample_interval or reactor.sample_interval or max(MINUTE, reactor.cycle)
    return Signal(
        quantity=quantity,
        settings=settings,
        listed=listed,
        unit=unit,
        conversion=conversion,
        saturation_power=power,
        constant=_constant(quantity, settings, listed, unit, conversion),
        when_lost=_level("when_lost", settings.when_lost, quantity, unit, conversion),
        sample_interval=interval,
        stale_after=settings.stale_after or reactor.stale_after or 3 * interval,
        frozen_after=settings.frozen_after or reactor.frozen_after,
        counts=counts,
    )


def check_node_id(text: str) -> None:
    """One that cannot be sent would fail the request for all of its plant's tags."""
    found = _NODE_ID.fullmatch(text)
    if not found or int(found["index"] or 0) >= 2**16 or int(found["number"] or 0) >= 2**32:
        raise InputError(
            f"'{text}' is not a NodeId. Write it like \"nsu=urn:plant;s=PBR1.DO\"; `softsensor browse` lists them."
        )


def _default_unit(quantity: Input | Measurement, settings: SignalSettings) -> str:
    """`counts` says that a flow arrives as an amount, which must not be taken for the flow itself."""
    return _PER_TIME.sub("", quantity.unit) if settings.counts else quantity.unit


def _conversion_to_model(quantity: Input | Measurement, unit: str) -> tuple[units.Conversion, int]:
    if isinstance(quantity, Measurement) and quantity.saturation is not None:
        other, power = ("mg/L", -1) if quantity.unit == "%" else ("%", 1)
        if not units.convertible(unit, quantity.unit) and units.convertible(unit, other):
            return units.conversion(unit, other), power
    return units.conversion(unit, quantity.unit), 0


def _reading(quantity: Input | Measurement, settings: SignalSettings, unit: str) -> tuple[units.Conversion, int, int]:
    """The conversion, the power of saturation and the way of counting.

    An optional flow may arrive as a rate or as an amount, and a liquid's by volume or by weight.
    """
    if not (isinstance(quantity, Input) and quantity.optional):
        return *_conversion_to_model(quantity, unit), 0
    with blame("density"):
        density = units.magnitude(1 if settings.density is None else settings.density, "kg/L")
        if density <= 0:
            raise InputError("must be greater than 0.")
    rate = f"({quantity.unit})/h" if quantity.total else quantity.unit
    for target, is_amount in ((rate, False), (f"({rate})*h", True)):
        if is_amount and not (quantity.total or _PER_TIME.search(quantity.unit)):
            break
        if units.convertible(unit, target):
            conversion, direction = units.conversion(unit, target), "up"
        elif "L" in quantity.unit and units.convertible(unit, weight := f"({target})*kg/L"):
            conversion = units.Conversion(units.conversion(unit, weight).factor / density)
            direction = "down"
        else:
            continue
        return conversion, 0, is_amount * (1 if (settings.counts or direction) == "up" else -1)
    return units.conversion(unit, quantity.unit), 0, 0  # raises


def _check_kind(quantity: Input | Measurement, settings: SignalSettings) -> None:
    kind, keys = ("an input", _FOR_PROBES) if isinstance(quantity, Input) else ("a probe", _FOR_INPUTS)
    for key in keys:
        if getattr(settings, key) is not None:
            raise SettingError(key, f"does not apply to {kind}. Remove it.")
    if isinstance(quantity, Input):
        for key in ("filter",) if quantity.optional else ("counts", "density"):
            if getattr(settings, key) is not None:
                raise SettingError(key, "does not apply to this input. Remove it.")


def _constant(
    quantity: Input | Measurement, settings: SignalSettings, listed: bool, unit: str, conversion: units.Conversion
) -> float | None:
    if isinstance(quantity, Input) and not listed:
        if quantity.default is None:
            raise InputError(
                f"the model needs this input ({quantity.unit}). Add its table with a tag, with a value, "
                "or empty so that clients write it."
            )
        return float(quantity.default)
    return _level("value", settings.value, quantity, unit, conversion)


def _level(
    key: str, given: float | str | None, quantity: Input | Measurement, unit: str, conversion: units.Conversion
) -> float | None:
    if given is None:
        return None
    with blame(key):
        value = units.magnitude(given, unit)
        quantity.check(conversion.apply(value))
    return value

"""What the invariant observer can be tuned with, and what it adds to a model's estimates and events."""

from opcua_softsensor.estimators.invariant.balance import Balance
from opcua_softsensor.estimators.outliers import OUTLIER_TUNABLES
from opcua_softsensor.estimators.tuning import Tunable, parameter_tunables, tunable
from opcua_softsensor.models.quantities import Event, Output, Quantity
from opcua_softsensor.units import squared

_SENSOR_ACCURACY = 0.002
_DRIFT_IN_SPANS_PER_ROOT_HOUR = 1e-5
_LABORATORY_SD_IN_SPANS = 0.005
_LARGEST = 1e30


def offset_estimates(balance: Balance) -> tuple[Output, ...]:
    reach = _width(balance.oxygen) / 10
    return tuple(
        Output(
            name=f"{probe.name}_offset",
            unit=probe.unit,
            description=f"How much too high {probe.name} reads, as laboratory results show",
            span=(-reach, reach),
            expression=None,
        )
        for probe in balance.process.measurements
    )


def recalibrations(balance: Balance) -> tuple[Event, ...]:
    return tuple(
        Event(
            name=f"{probe.name}_recalibrated",
            unit="1",
            description=f"The {probe.name} probe was recalibrated, which zeroes its offset. The amount is not used.",
            span=(0, 1),
            symbol=None,
        )
        for probe in balance.process.measurements
    )


def invariant_tunables(balance: Balance) -> tuple[Tunable, ...]:
    species, probes, oxygen = balance.species, balance.process.measurements, balance.oxygen
    drift = (_DRIFT_IN_SPANS_PER_ROOT_HOUR * oxygen.span[1]) ** 2
    # fmt: off
    return (
        *(tunable("x0", state, state.initial, "Value at the start of a batch") for state in species),
        *(_amount("x0_bound", state.name, state.unit, _width(state), "How far the true start may lie from x0")
          for state in species),
        *(_share("bound", probe.name, _SENSOR_ACCURACY, "Greatest error apart from noise, as a share of saturation")
          for probe in probes),
        _share("bound", "kla", 0, "Greatest relative error of the oxygen transfer coefficient"),
        *(_amount("R", probe.name, squared(probe.unit), probe.variance, "Variance of one reading") for probe in probes),
        *(_amount("Q", offset.name, squared(offset.unit, "h"), drift, "Variance that the offset gains in an hour")
          for offset in offset_estimates(balance)),
        *(_amount("lab_R", state.name, squared(state.unit), (_LABORATORY_SD_IN_SPANS * _width(state)) ** 2,
                  "Variance of one laboratory result") for state in species),
        *(_share("lab_relative_noise", state.name, 0, "Share of a laboratory result added to its noise")
          for state in species),
        Tunable(group="gap", name="hours", default=2, unit="h", minimum=1e-3, maximum=1e4, span=(0, 12),
                description="Time without a reading after which a sensor is left out"),
        _amount("gap", "change", oxygen.unit, _width(oxygen), "How far dissolved oxygen may move unseen in that time"),
        *OUTLIER_TUNABLES,
        *parameter_tunables(balance.process),
    )
    # fmt: on


def _width(quantity: Quantity) -> float:
    return quantity.span[1] - quantity.span[0]


def _amount(group: str, name: str, unit: str, default: float, description: str) -> Tunable:
    return Tunable(
        group=group, name=name, default=default, unit=unit, description=description,
        minimum=0, maximum=_LARGEST, span=(0, 10 * default or 1),
    )  # fmt: skip


def _share(group: str, name: str, default: float, description: str) -> Tunable:
    return Tunable(
        group=group, name=name, default=default, unit="1", description=description, minimum=0, maximum=1, span=(0, 1)
    )

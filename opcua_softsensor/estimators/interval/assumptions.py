"""What the observer can be tuned with, the intervals that its guarantee assumes, and how one shows itself broken."""

from dataclasses import dataclass
from enum import IntEnum

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.estimators.interval.arithmetic import Interval, Packable
from opcua_softsensor.estimators.tuning import PARAMETERS, Tunable, Tuning, parameter_tunables, tunable
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Quantity
from opcua_softsensor.models.droop_lipid import QuotaBalance

PROBES = ("nitrate", "biomass")
QUOTAS = ("nitrogen_quota", "lipid_quota", "carbohydrate_quota")
STATES = (*PROBES, *QUOTAS)
PULSE = "nitrate_pulse"
_INPUTS = ("dilution_rate", "feed_nitrate", "irradiance")
_PARAMETERS = ("q0", "mu_t", "k_si", "k_ii", "alpha", "beta", "gamma", "r0", "r1", "r_n")

# In mg/L: beyond any culture, yet finite and, for biomass, safe to divide by.
ANY_NITRATE = Interval(0.0, 1e6)
ANY_BIOMASS = Interval(1e-9, 1e6)

_USUAL_BOUND = 0.02
_USUAL_ASSAY_BOUND = 0.05
_GREATEST_BOUND = 0.9
_GREATEST_QUOTA = 1e3

_AGAIN = "the intervals started again from their widest"
_SET_ASIDE = "reading was beyond what its bounds allow and was set aside; check the probe and its bounds"
_OUTSIDE = (
    "lay outside its interval, which now covers both; withdraw the result if it is wrong, "
    "or else check the parameters and their bounds"
)


@dataclass(frozen=True)
class Accuracy(Packable):
    """A reading is within `relative` times the truth, plus `absolute`, of the truth."""

    relative: Expression
    absolute: Expression

    def truth(self, readings: Interval) -> Interval:
        """What a quantity that is never negative can be, given the range of its readings."""
        return Interval(
            casadi.fmax(0, readings.lower - self.absolute) / (1 + self.relative),
            casadi.fmax(0, readings.upper + self.absolute) / (1 - self.relative),
        )

    def around(self, values: Interval) -> Interval:
        """The range of a quantity that is never negative and lies within these shares of its stated values."""
        return Interval(
            casadi.fmax(0, values.lower * (1 - self.relative) - self.absolute),
            casadi.fmax(0, values.upper * (1 + self.relative) + self.absolute),
        )


@dataclass(frozen=True)
class Quotas(Packable):
    nitrogen: Interval
    lipid: Interval
    carbohydrate: Interval

    def each(self) -> tuple[Interval, Interval, Interval]:
        return self.nitrogen, self.lipid, self.carbohydrate

    def within(self, limits: "Quotas") -> "Quotas":
        return Quotas(*map(Interval.within, self.each(), limits.each()))

    def hull(self, other: "Quotas") -> "Quotas":
        return Quotas(*map(Interval.hull, self.each(), other.each()))


@dataclass(frozen=True)
class Assumptions(Packable):
    """Rates are per hour."""

    q0: Interval
    mu_t: Interval
    k_si: Interval
    k_ii: Interval
    alpha: Interval
    beta: Interval
    gamma: Interval
    respiration: Interval
    r_n: Interval
    nitrate: Accuracy
    biomass: Accuracy
    dilution: Accuracy
    feed: Accuracy
    light: Accuracy
    greatest_uptake: Expression
    adaptation: Expression
    possible: Quotas
    usual: Quotas  # where the observer starts again after a contradiction


def interval_tunables(process: Process, structure: QuotaBalance) -> tuple[Tunable, ...]:
    states = {state.name: state for state in process.states}
    quotas = [(states[name], Interval(*structure.usual_quotas[name])) for name in QUOTAS]
    uncertain: list[Quantity] = [
        *process.measurements,
        *process.inputs,
        *(parameter for parameter in process.parameters if parameter.name in _PARAMETERS),
        *process.events,
    ]
    assays = structure.assay_errors
    return (
        *(tunable("x0", quota, usual.middle, "Middle of its range at the start of a batch") for quota, usual in quotas),
        *(_amount("x0_bound", quota, usual.radius, "Half the width of that range") for quota, usual in quotas),
        *(
            _share("bound", entry, structure.relative_bounds.get(entry.name, _USUAL_BOUND), "Greatest relative error")
            for entry in uncertain
        ),
        *(_amount("absolute_bound", entry, 0, "Greatest error beyond the relative one") for entry in uncertain),
        *(
            _share("lab_bound", state, 0 if name in assays else _USUAL_ASSAY_BOUND, "Greatest relative error")
            for name, state in states.items()
        ),
        *(
            _amount("lab_absolute_bound", state, assays.get(name, 0), "Greatest error beyond the relative one")
            for name, state in states.items()
        ),
        Tunable(
            group="gain", name="theta", default=10 / 24, unit="1/h", minimum=0, maximum=1000, span=(0, 5),
            description="Rate at which the framers' gains follow their targets; 0 freezes them",
        ),
        Tunable(
            group="limit", name="uptake", default=0.1, unit="1/h", minimum=0, maximum=1e6, span=(0, 1),
            description="Nitrogen uptake per carbon that is never exceeded; it bounds nitrate after a reading",
        ),
        Tunable(
            group="doubt", name="reading", default=12, unit="h", minimum=0, maximum=1e4, span=(0, 72),
            description="How long the estimates stay Uncertain after readings contradict the assumptions",
        ),
        Tunable(
            group="doubt", name="laboratory", default=48, unit="h", minimum=0, maximum=1e4, span=(0, 72),
            description="The same after a result outside its interval, counted from when the sample was taken",
        ),
        *parameter_tunables(process),
    )  # fmt: skip


def _share(group: str, quantity: Quantity, default: float, description: str) -> Tunable:
    return Tunable(
        group=group, name=quantity.name, default=default, unit="1", description=description,
        minimum=0, maximum=_GREATEST_BOUND, span=(0, 0.5),
    )  # fmt: skip


def _amount(group: str, quantity: Quantity, default: float, description: str) -> Tunable:
    return Tunable(
        group=group, name=quantity.name, default=default, unit=quantity.unit, description=description,
        minimum=0, maximum=min(quantity.maximum, 1e5),
        span=(0, quantity.width),
    )  # fmt: skip


def accuracy(tuning: Tuning, name: str, prefix: str = "") -> Accuracy:
    """A probe that is not configured has no entries, and no readings to apply them to."""
    return Accuracy(tuning.get(f"{prefix}bound.{name}", 0.0), tuning.get(f"{prefix}absolute_bound.{name}", 0.0))


def prior(process: Process, tuning: Tuning) -> Quotas:
    ranges = (exactly(tuning[f"x0.{name}"]).widened(tuning[f"x0_bound.{name}"]) for name in QUOTAS)
    return Quotas(*ranges).within(_possible(process))


def exactly(value: Expression) -> Interval:
    return Interval(value, value)


def assumptions_of(process: Process, structure: QuotaBalance, tuning: Tuning) -> Assumptions:
    ranges = {name: accuracy(tuning, name).around(exactly(tuning[f"{PARAMETERS}.{name}"])) for name in _PARAMETERS}
    uptake = tuning["limit.uptake"]
    ranges["respiration"] = ranges.pop("r0") + ranges.pop("r1").times(Interval(0.0, uptake))
    ranges["k_ii"] = ranges["k_ii"].within(Interval(1e-9, float("inf")))
    dilution, feed, light = (accuracy(tuning, name) for name in _INPUTS)
    return Assumptions(
        **ranges,
        nitrate=accuracy(tuning, "nitrate"),
        biomass=accuracy(tuning, "biomass"),
        dilution=dilution,
        feed=feed,
        light=light,
        greatest_uptake=uptake,
        adaptation=tuning["gain.theta"],
        possible=_possible(process),
        usual=Quotas(*(Interval(*structure.usual_quotas[name]) for name in QUOTAS)).hull(prior(process, tuning)),
    )


def _possible(process: Process) -> Quotas:
    limits = {state.name: Interval(state.minimum, state.maximum) for state in process.states}
    return Quotas(*(limits[name].within(Interval(-_GREATEST_QUOTA, _GREATEST_QUOTA)) for name in QUOTAS))


class Violation(IntEnum):
    """Of several at once, the last is shown."""

    NONE = 0
    NITRATE_SPIKE = 1
    BIOMASS_SPIKE = 2
    EMPTY = 3
    GROWTH = 4
    BIOMASS_JUMP = 5
    NITRATE_FALL = 6
    NITRATE_RISE = 7
    LAB_NITRATE = 8
    LAB_BIOMASS = 9
    LAB_NITROGEN = 10
    LAB_LIPID = 11
    LAB_CARBOHYDRATE = 12


SPIKES = (Violation.NITRATE_SPIKE, Violation.BIOMASS_SPIKE)
WAITING = "waiting for a first value of both nitrate and biomass"
REASONS = {
    Violation.NITRATE_SPIKE: f"a nitrate {_SET_ASIDE}",
    Violation.BIOMASS_SPIKE: f"a biomass {_SET_ASIDE}",
    Violation.EMPTY: f"no quota fitted all the bounds, so {_AGAIN}; "
    "check the parameters, feed_nitrate and their bounds",
    Violation.GROWTH: f"biomass left the range that growth allows, so {_AGAIN}; "
    "check the inputs, mu_t and their bounds",
    Violation.BIOMASS_JUMP: f"biomass changed faster than is possible, so {_AGAIN}; check the probe and its bounds",
    Violation.NITRATE_FALL: f"nitrate fell faster than limit.uptake allows, so {_AGAIN}; "
    "check the probe and its bounds",
    Violation.NITRATE_RISE: (
        f"nitrate rose by more than the feed explains, so {_AGAIN}; declare any pulse, or check the probe's bounds"
    ),
    Violation.LAB_NITRATE: f"a laboratory nitrate {_OUTSIDE}",
    Violation.LAB_BIOMASS: f"a laboratory biomass {_OUTSIDE}",
    Violation.LAB_NITROGEN: f"a laboratory nitrogen_quota {_OUTSIDE}",
    Violation.LAB_LIPID: f"a laboratory lipid_quota {_OUTSIDE}",
    Violation.LAB_CARBOHYDRATE: f"a laboratory carbohydrate_quota {_OUTSIDE}",
}

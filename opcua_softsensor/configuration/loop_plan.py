"""A reactor's loops, resolved against its signals and estimates, and against the plants that they write to."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from opcua_softsensor import units
from opcua_softsensor.configuration.design import Design, check_name
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.loops import LoopSettings
from opcua_softsensor.configuration.signals import Signal, check_node_id
from opcua_softsensor.control import loop
from opcua_softsensor.control.controllers import Controller, Limits, OnOff, Pid
from opcua_softsensor.control.modulators import DeltaSigma, FixedPeriod, Modulator, Switch
from opcua_softsensor.control.process_value import Trust
from opcua_softsensor.errors import InputError, SettingError, blame, unknown
from opcua_softsensor.modelling.quantities import Quantity
from opcua_softsensor.times import SECOND


@dataclass(frozen=True, eq=False)
class LoopPlan:
    """`quantity` describes the process value in the unit that its tag shows; `signal` is None for an estimate."""

    name: str
    settings: LoopSettings
    quantity: Quantity | None
    signal: Signal | None
    design: loop.Design
    setpoint: float | None
    hysteresis: float
    drives_full_scale: float  # in the model's unit

    @property
    def pulsed(self) -> bool:
        return self.settings.modulator != "none"

    def share(self, output: loop.Output) -> float:
        """How far the actuator is open, from 0 to 1."""
        return float(output.pulse) if self.pulsed else output.demand / 100

    @property
    def heartbeat_tag(self) -> str | None:
        return self.settings.heartbeat_tag or None

    @property
    def output_full_scale(self) -> float:
        return self.settings.output_full_scale or (1.0 if self.pulsed else 100.0)

    def build(self, tick: int | None = None) -> loop.Loop:
        """A loop as it is at the start. A simulation may step it on a longer tick than the configured one."""
        settings = self.settings
        design = replace(self.design, longest_gap=max(10 * SECOND, 3 * (tick or settings.tick)))
        built = loop.Loop(design, self._controller(), self._stage())
        with blame("kp"):
            built.set_gains(kp=settings.kp)
        built.set_gains(ti=settings.ti, td=settings.td)
        if self.setpoint is not None:
            with blame("setpoint"):
                built.set_setpoint(self.setpoint)
        if settings.manual_output is not None:
            built.set_manual_output(settings.manual_output)
        built.set_mode(loop.Mode[settings.mode.upper()])
        return built

    def _controller(self) -> Controller:
        settings, direct = self.settings, self.settings.action == "direct"
        if settings.controller == "on-off":
            return OnOff(self.design.limits, self.hysteresis, direct=direct)
        bias = settings.safe_output if settings.manual_output is None else settings.manual_output
        return Pid(self.design.limits, direct=direct, derivative_filter=settings.derivative_filter, bias=bias)

    def _stage(self) -> Modulator | Switch | None:
        settings = self.settings
        switch = Switch(settings.minimum_on, settings.minimum_off)
        if settings.modulator == "delta-sigma":
            return DeltaSigma(settings.tolerance, switch)
        if settings.modulator == "fixed-period":
            return FixedPeriod(settings.period, switch)
        return switch if settings.controller == "on-off" else None


def plan_loops(design: Design) -> tuple[LoopPlan, ...]:
    """Errors are for keys below the reactor's table."""
    plans = []
    driven: dict[str | None, str] = {}
    for name, settings in design.settings.loops.items():
        with blame(f"loops.{name}"):
            check_name(name)
            plans.append(_plan(name, settings, design))
            plans[-1].build()
            if settings.drives and driven.setdefault(settings.drives, name) != name:
                raise SettingError("drives", f"the loop '{driven[settings.drives]}' drives that input already.")
    return tuple(plans)


def _plan(name: str, settings: LoopSettings, design: Design) -> LoopPlan:
    for key in ("output_tag", "heartbeat_tag"):
        if getattr(settings, key) not in (None, False):
            with blame(key):
                check_node_id(getattr(settings, key))
    with blame("process_value"):
        quantity, signal = _process_value(settings, design)
    unit = quantity.unit if quantity else "1"
    rules = loop.Design(
        limits=Limits(settings.output_min, settings.output_max),
        safe_output=settings.safe_output,
        trust=_trust(settings, design, quantity, signal) if quantity else None,
        setpoints=_setpoints(settings, quantity),
    )
    setpoint, hysteresis = _level(settings, "setpoint", unit), _width(settings, "hysteresis", unit) or 0.0
    return LoopPlan(name, settings, quantity, signal, rules, setpoint, hysteresis, _full_scale(settings, design))


def _process_value(settings: LoopSettings, design: Design) -> tuple[Quantity | None, Signal | None]:
    name, source = settings.process_value, settings.source
    if name is None:
        return None, None
    signals = {signal.name: signal for signal in design.signals if signal.listed and source != "estimate"}
    estimates = {estimate.name: estimate for estimate in design.estimator.estimates if source != "signal"}
    if signal := signals.get(name):
        least, greatest = signal.limits
        return Quantity(name=name, unit=signal.unit, minimum=least, maximum=greatest, span=signal.span), signal
    if name not in estimates:
        raise InputError(unknown(source or "signal or estimate", name, [*signals, *estimates]))
    return estimates[name], None


def _trust(settings: LoopSettings, design: Design, quantity: Quantity, signal: Signal | None) -> Trust:
    max_sd = _width(settings, "max_sd", quantity.unit)
    if max_sd == 0:
        raise SettingError("max_sd", "must be greater than 0.")
    if signal is not None:
        if max_sd is not None:
            raise SettingError("max_sd", 'applies to an estimate. Remove it, or say source = "estimate".')
        return Trust(quantity.name, settings.stale_after or math.inf)
    if settings.stale_after is not None and settings.stale_after <= design.cycle:
        raise SettingError("stale_after", "must be longer than the cycle, as an estimate comes only once in each.")
    stale_after = settings.stale_after or 3 * max(design.cycle, SECOND)
    return Trust(f"the estimate of {quantity.name}", stale_after, max_sd or math.inf)


def _setpoints(settings: LoopSettings, quantity: Quantity | None) -> Limits:
    quantity = quantity or Quantity(name="", unit="1")
    low, high = (_level(settings, key, quantity.unit) for key in ("setpoint_min", "setpoint_max"))
    limits = Limits(quantity.minimum if low is None else low, quantity.maximum if high is None else high)
    if limits.low > limits.high:
        key = "setpoint_max" if low is None else "setpoint_min"
        raise SettingError(key, f"leaves no set point: the least is {limits.low:g} and the greatest {limits.high:g}.")
    return limits


def _level(settings: LoopSettings, key: str, unit: str) -> float | None:
    with blame(key):
        return None if (value := getattr(settings, key)) is None else units.magnitude(value, unit)


def _width(settings: LoopSettings, key: str, unit: str) -> float | None:
    with blame(key):
        width = None if (value := getattr(settings, key)) is None else units.difference(value, unit)
    if width is not None and width < 0:
        raise SettingError(key, "must not be negative.")
    return width


def _full_scale(settings: LoopSettings, design: Design) -> float:
    if settings.drives is None:
        return 0.0
    inputs = {entry.name: entry for entry in design.process.inputs}
    if settings.drives not in inputs:
        raise SettingError("drives", unknown("input", settings.drives, inputs))
    driven = inputs[settings.drives]
    value = _level(settings, "drives_full_scale", driven.unit)
    with blame("drives_full_scale"):
        return driven.check(driven.span[1] if value is None else value)


@dataclass(frozen=True)
class Wiring:
    design: Design
    plan: LoopPlan
    plant: str | None  # None for a loop that writes to no plant


def wire_loops(configuration: Configuration, designs: Iterable[Design]) -> list[Wiring]:
    wirings = []
    writers: dict[tuple[str | None, str], str] = {}
    for design in designs:
        with configuration.blaming(f"reactors.{design.name}"):
            plans = plan_loops(design)
        for plan in plans:
            key, settings = f"reactors.{design.name}.loops.{plan.name}", plan.settings
            with configuration.blaming(key):
                writes = settings.output_tag or settings.heartbeat_tag
                plant = configuration.plant_named(settings.plant) if writes else None
                # Loops may share a heartbeat, but nothing else.
                for name, tag, writer in (
                    ("output_tag", settings.output_tag, key),
                    ("heartbeat_tag", plan.heartbeat_tag, "a heartbeat"),
                ):
                    if tag is not None and writers.setdefault((plant, tag), writer) != writer:
                        raise SettingError(name, f"is written by {writers[plant, tag]} already. Give another tag.")
            wirings.append(Wiring(design, plan, plant))
    return wirings

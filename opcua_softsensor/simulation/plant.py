"""A simulated reactor, one cycle at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.scales import Scales
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.system import System
from opcua_softsensor.numerics.calls import BUILDING
from opcua_softsensor.simulation.noise import Disturbance, Instruments
from opcua_softsensor.simulation.scenario import course_of, scenario_of
from opcua_softsensor.times import HOUR


@dataclass(frozen=True)
class LaboratoryReport:
    """A laboratory result or an event, as an operator would enter it at `received`."""

    entry: Sample | Jump
    taken: int
    received: int


@dataclass(frozen=True)
class Instant:
    """What a plant's tags show from `time` on: raw, before `scale` and `offset`. A signal may be absent."""

    time: int
    readings: Mapping[str, float]
    truth: Mapping[str, float] = field(default_factory=dict)
    reports: tuple[LaboratoryReport, ...] = ()


@lru_cache(maxsize=16)
def _system_of(process: Process) -> tuple[System, Integrator]:
    with BUILDING:
        system = System(process)
        return system, Integrator(system)


class SimulatedPlant:
    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self.scenario = scenario = scenario_of(design)
        process, settings = scenario.process, scenario.settings
        self._system, self._integrator = _system_of(process)
        # A stream each, so that changing one part of a scenario leaves the others as they were.
        weather, probes, meters, self._laboratory, wandering = np.random.default_rng(seed).spawn(5)
        self._courses = [course_of(scenario.inputs[e.name], settings.start_hour, weather) for e in process.inputs]
        self._probes = Instruments(process.measurements, settings, probes)
        self._meters = Instruments(process.inputs, settings, meters)
        self._scales = Scales(design.process, design.probes)
        self._totals = {signal.name: 0.0 for signal in design.inputs if signal.counts}
        self._state = self._system.per_entry(scenario.start.get(state.name, state.initial) for state in process.states)
        self._parameters = self._system.parameter_vector(scenario.parameters)
        self._disturbance = Disturbance(self._system, design.tuning, wandering) if settings.process_noise else None

    def drive(self, name: str, level: Callable[[], float | None]) -> None:
        """Take over an input, from the next instant. While `level` gives None, it follows the scenario."""
        names = [entry.name for entry in self.scenario.process.inputs]
        if name not in names:
            raise InputError(f"the stand-in plant sets {name} itself, so no loop can drive it there.")
        index = names.index(name)
        own = self._courses[index]

        def course(hours: float, seen: Mapping[str, float]) -> float:
            fallback, value = own(hours, seen), level()
            return fallback if value is None else value

        self._courses[index] = course

    def run(self, start: int = 0) -> Iterator[Instant]:
        """Without end. Inputs are set at each instant and hold until the next."""
        process, system, cycle = self.scenario.process, self._system, self.design.cycle
        probes, estimates = [probe.name for probe in process.measurements], [e.name for e in process.estimates]
        adapted = {
            parameter.name: float(value)
            for parameter, value in zip(process.parameters, self._parameters, strict=True)
            if parameter.name in self.design.adapted
        }
        elapsed, previous = 0, self._inputs(0.0, {})
        seen: dict[str, float] = {}
        while True:
            hours = elapsed / HOUR
            # A valve acts on the cycle before, so that what the probes read now belongs to the inputs shown now.
            inputs = self._inputs(hours, seen)
            measured, truth, _ = system.observe(self._state, inputs, self._parameters)
            sensed = self._probes.sense(measured, hours)
            seen = dict(zip(probes, sensed.tolist(), strict=True))
            known = dict(zip(estimates, truth.tolist(), strict=True)) | adapted
            readings = self._readings(elapsed, inputs, dict(zip(probes, self._probes.read(sensed), strict=True)))
            # Events come last, as they do in the engine: after this instant's readings and samples.
            reports = (*self._samples(elapsed, known, start), *self._events(elapsed, inputs, start))
            yield Instant(start + elapsed, readings, known, reports)
            self._state = self._integrator.advance(self._state, previous, inputs, self._parameters, cycle / HOUR)
            if self._disturbance:
                self._state = self._disturbance.added_to(self._state, inputs, self._parameters, cycle / HOUR)
            elapsed, previous = elapsed + cycle, inputs

    def _inputs(self, hours: float, seen: Mapping[str, float]) -> Floats:
        pairs = zip(self.scenario.process.inputs, self._courses, strict=True)
        return np.array([min(max(course(hours, seen), entry.minimum), entry.maximum) for entry, course in pairs])

    def _readings(self, elapsed: int, inputs: Floats, probes: Mapping[str, float]) -> dict[str, float]:
        design = self.design
        names = [entry.name for entry in self.scenario.process.inputs]
        true = {**probes, **dict(zip(names, inputs.tolist(), strict=True))}
        metered = {**probes, **dict(zip(names, self._meters.read(inputs).tolist(), strict=True))}
        readings = {}
        for signal in (signal for signal in design.inputs if signal.constant is None):
            level = float(metered[signal.name])
            if signal.counts:
                rate, level = level, self._totals[signal.name]
                self._totals[signal.name] += signal.counts * rate * design.cycle / HOUR
            readings[signal.name] = signal.to_raw(signal.conversion.undo(level))
        values = np.array([probes[probe.name] for probe in design.probes])
        values = self._scales.as_read(values, np.array([[true[s.name] for s in design.inputs]]), design.tuning)
        for probe, value in zip(design.probes, values.ravel().tolist(), strict=True):
            if elapsed % (probe.settings.sample_interval or design.settings.sample_interval or 1) < design.cycle:
                readings[probe.name] = probe.to_raw(value)
        return readings

    def _events(self, elapsed: int, inputs: Floats, start: int) -> list[LaboratoryReport]:
        reports, system = [], self._system
        for planned in self.scenario.settings.events:
            if elapsed - self.design.cycle < round(planned.at * HOUR) <= elapsed:
                event = next(event for event in system.process.events if event.name == planned.event)
                self._state, _ = system.jump(event)(self._state, inputs, self._parameters, planned.amount)
                reports.append(LaboratoryReport(Jump(event.name, planned.amount), start + elapsed, start + elapsed))
        return reports

    def _samples(self, elapsed: int, truth: Mapping[str, float], start: int) -> list[LaboratoryReport]:
        by_delay: dict[float, dict[str, float]] = {}
        for name, sampling in self.scenario.settings.lab.items():
            if elapsed and elapsed % max(1, round(sampling.every * HOUR)) < self.design.cycle:
                for quantity in (q for q in self.design.estimator.laboratory if q.name == name):
                    uniform = self.scenario.settings.noise_shape == "uniform"
                    draw = self._laboratory.uniform(-1, 1) if uniform else self._laboratory.standard_normal()
                    result = min(max(truth[name] + sampling.noise * draw, quantity.minimum), quantity.maximum)
                    by_delay.setdefault(sampling.delay, {})[name] = result
        taken = start + elapsed
        return [
            LaboratoryReport(Sample(values), taken, taken + round(delay * HOUR)) for delay, values in by_delay.items()
        ]

"""A simulated plant with its loops closed, and with the estimator where a loop needs it, as fast as they compute."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loop_plan import LoopPlan, plan_loops
from opcua_softsensor.control.loop import Mode
from opcua_softsensor.control.process_value import ProcessValue
from opcua_softsensor.engine.cycles import Cycles, Outcomes, Quality, Reading
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.rewinding import Timeline
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.live.intake import Intake
from opcua_softsensor.live.loops import estimate_column, estimate_value
from opcua_softsensor.simulation.plant import Instant, LaboratoryReport, SimulatedPlant

_MOST_TICKS = 60  # in a cycle; the modulators carry the error, so coarser ticks leave the mean as it is


class ClosedLoopPlant(SimulatedPlant):
    """Every loop that `drives` an input runs in its configured mode. Without one this is the plain plant."""

    def __init__(self, design: Design, seed: int) -> None:
        super().__init__(design, seed)
        self._loops = [_SimulatedLoop(design, plan) for plan in plan_loops(design) if plan.settings.drives]
        for loop in self._loops:
            self.drive(loop.plan.settings.drives or "", loop.level)

    def run(self, start: int = 0) -> Iterator[Instant]:
        if not self._loops:
            yield from super().run(start)
        intake = Intake(self.design)
        estimation = _Estimation(self.design, start) if any(loop.needs_estimate for loop in self._loops) else None
        for instant in super().run(start):
            for signal in self.design.signals:
                if signal.name in instant.readings:
                    intake.add(signal.name, Reading(instant.time, signal.from_raw(instant.readings[signal.name])))
            cycles = intake.close(np.array([instant.time]))
            if estimation is not None:
                estimation.advance(cycles, instant.reports)
            for loop in self._loops:
                loop.run_cycle(instant.time, intake, estimation)
            yield instant


class _Estimation:
    """As in the service, a laboratory result counts from when it is received, and rewinds to when it was taken."""

    def __init__(self, design: Design, start: int) -> None:
        self.outcomes: Outcomes | None = None
        self.revision = 0
        engine, self._cycle = Engine(design), design.cycle
        first = engine.start(start - design.cycle, design.tuning)
        self._timeline = Timeline(engine, first, Schedule((design.tuning,)), self._between)
        self._past: dict[int, Cycles] = {}  # back to the oldest checkpoint
        self._awaited: list[Note] = []
        self._numbers = count(1)

    def advance(self, cycles: Cycles, reports: tuple[LaboratoryReport, ...]) -> None:
        now = int(cycles.times[0])
        self._past[now] = cycles
        self._awaited += [Note(next(self._numbers), one.entry, one.taken, one.received) for one in reports]
        due = [note for note in self._awaited if note.received <= now]
        self._awaited = [note for note in self._awaited if note.received > now]
        self.revision += len(due)
        self._timeline.enter(*due)
        for segment, _ in self._timeline.advance(now, self._awaited):
            self.outcomes = segment.outcomes
        while (oldest := next(iter(self._past))) < self._timeline.kept[0].time:
            del self._past[oldest]

    def _between(self, after: int, until: int) -> Cycles:
        return Cycles.join([self._past[time] for time in range(after + self._cycle, until + 1, self._cycle)])


class _SimulatedLoop:
    def __init__(self, design: Design, plan: LoopPlan) -> None:
        self.plan = plan
        self._design = design
        self._tick = max(plan.settings.tick, -(-design.cycle // _MOST_TICKS))
        self._control = plan.build(self._tick)
        self._opening = plan.design.safe_output / 100
        self.needs_estimate = self._control.mode == Mode.AUTOMATIC and plan.signal is None

    def level(self) -> float:
        """An input holds for a whole cycle, so a pulse acts through its mean over the cycle before."""
        return self._opening * self.plan.drives_full_scale

    def run_cycle(self, start: int, intake: Intake, estimation: _Estimation | None) -> None:
        reading, end, opened = self._read(start, intake, estimation), start + self._design.cycle, 0.0
        share, since = self.plan.share(self._control.output), start
        for now in range(-(-start // self._tick) * self._tick, end, self._tick):
            opened += share * (now - since)
            share, since = self.plan.share(self._control.step(now, reading)), now
        self._opening = (opened + share * (end - since)) / self._design.cycle

    def _read(self, now: int, intake: Intake, estimation: _Estimation | None) -> ProcessValue:
        if self.plan.signal is not None:
            reading = intake.latest(self.plan.signal.name, now)
            return ProcessValue(reading.value, now, fault="" if reading.quality == Quality.GOOD else "is lost")
        if not self.needs_estimate or estimation is None or estimation.outcomes is None:
            return ProcessValue()
        column, outcomes = estimate_column(self._design.estimator.estimates, self.plan), estimation.outcomes
        return estimate_value(outcomes, column, self.plan, outcomes.quality[-1], 0, estimation.revision)

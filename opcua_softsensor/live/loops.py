"""A live control loop: its own tick, its process value, and what clients change on it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from copy import copy
from dataclasses import replace

from opcua_softsensor.configuration.loop_plan import LoopPlan
from opcua_softsensor.configuration.tuning import enabled_key
from opcua_softsensor.control.loop import Loop, Mode
from opcua_softsensor.control.process_value import ProcessValue
from opcua_softsensor.engine.cycles import Finding, Outcomes, Quality
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.errors import InputError
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.store import LOOPS, Change, uninterrupted
from opcua_softsensor.modelling.quantities import Quantity
from opcua_softsensor.times import SECOND

_log = logging.getLogger(__name__)

_GAINS = {"kp": 1, "ti": SECOND, "td": SECOND}  # tags and the journal have seconds
# A failing disk must not keep an operator from switching a heater off, so these act before they are stored.
_BY_HAND = ("mode", "manual_output")

STOPPED = "the service has stopped"


class SignalSource:
    """The latest reading, as soon as it arrives: it does not wait for the estimator's cycle."""

    def __init__(self, reactor: Reactor, name: str) -> None:
        self._reactor = reactor
        self._name = name
        probes = [probe.name for probe in reactor.design.probes]
        self._probe = probes.index(name) if name in probes else None
        self._seen: tuple[int, int] | None = None  # a reading's time, and the tick that first saw it

    def read(self, now: int, time: int) -> ProcessValue:
        reading = self._reactor.reading(self._name)
        if self._seen is None or self._seen[0] != reading.time:
            self._seen = reading.time, now
        fault = ""
        if reading.quality != Quality.GOOD:
            fault = f"is {reading.quality.name.lower()}" + (f" ({reading.cause})" if reading.cause else "")
        return ProcessValue(reading.value, time, now - self._seen[1], fault or self._probe_fault())

    def _probe_fault(self) -> str:
        snapshot = self._reactor.snapshot
        if self._probe is None:
            return ""
        if not self._reactor.tuning[enabled_key(self._name)]:
            return "is switched off"
        frozen = snapshot is not None and snapshot.outcomes.findings[0, self._probe] == Finding.FROZEN
        return "is frozen" if frozen else ""


class EstimateSource:
    def __init__(self, reactor: Reactor, plan: LoopPlan) -> None:
        self._reactor = reactor
        self._plan = plan
        self._column = estimate_column(reactor.design.estimator.estimates, plan)
        self._time: int | None = None
        self._arrived = 0
        self._knowledge: tuple[object, int] | None = None
        self._revision = 0

    def read(self, now: int, time: int) -> ProcessValue:
        reactor, snapshot = self._reactor, self._reactor.snapshot
        if snapshot is None or reactor.batch is None:
            return ProcessValue(fault="is not there yet")
        # A result or an event enters by a rewind if its cycle has been run, and else with that cycle.
        knowledge = reactor.batch, reactor.rewind_count
        if knowledge != self._knowledge or reactor.batch.schedule.notes_within(self._time, snapshot.time):
            self._revision += 1
        if snapshot.time != self._time:
            self._arrived = now
        self._time, self._knowledge = snapshot.time, knowledge

        age = now - self._arrived
        # A restart, or an estimator that is catching up, gives old values afresh. A fast plant is always a bit ahead.
        if reactor.design.settings.clock == "wall" or not reactor.cycle_count:
            age = max(age, (reactor.now() or 0) - snapshot.time)
        return estimate_value(snapshot.outcomes, self._column, self._plan, reactor.status.quality, age, self._revision)


def estimate_column(estimates: Sequence[Quantity], plan: LoopPlan) -> int:
    return [estimate.name for estimate in estimates].index(plan.settings.process_value or "")


def estimate_value(
    outcomes: Outcomes, column: int, plan: LoopPlan, quality: int, age: int, revision: int
) -> ProcessValue:
    """From the last row."""
    value, sd = (float(numbers[-1, column]) for numbers in (outcomes.results.value, outcomes.results.sd))
    uncertain = quality == Quality.DOUBTFUL and not plan.settings.accept_uncertain
    fault = "is Bad" if quality == Quality.LOST else "is Uncertain" if uncertain else ""
    return ProcessValue(value, int(outcomes.times[-1]), age, fault, sd, revision)


class LoopChanges:
    """The keys are mode, setpoint, manual_output, kp, ti and td."""

    def __init__(self, reactor: Reactor, name: str, control: Loop) -> None:
        self._reactor = reactor
        self._prefix = f"{LOOPS}{name}."
        self._control = control

    def read(self, key: str) -> float | None:
        if key in _GAINS:
            return float(getattr(self._control.gains, key) / _GAINS[key])
        return None if (value := getattr(self._control, key)) is None else float(value)

    @uninterrupted
    async def write(self, key: str, value: float, user: str) -> None:
        """A setting is tried on a copy, stored and only then applied. What is done by hand acts at once."""
        before, name, is_by_hand = self.read(key), self._prefix + key, key in _BY_HAND
        _apply(self._control if is_by_hand else copy(self._control), key, value)
        if value == before:
            return
        reactor, old, new = self._reactor, {} if before is None else {name: before}, {name: float(value)}
        if is_by_hand:  # past the reactor, whose locks another write may hold while it waits for the disk
            after = None if reactor.batch is None else reactor.batch.closed_until
            await reactor.store.change_by_hand(Change(after, old, new, user))
        else:
            await reactor.tune(new, user, old)
            _apply(self._control, key, value)
        if key != "manual_output":  # a client may change that on every scan
            _log.info("%s: %s set %s to %g", reactor.name, user, name, value)

    def restore(self) -> None:
        """All but the mode. In automatic mode the manual output follows the demand instead."""
        manual = () if self._control.mode == Mode.AUTOMATIC else ("manual_output",)
        for key in ("setpoint", *_GAINS, *manual):
            value, name = self._reactor.tuning.get(self._prefix + key), f"{self._reactor.name}: {self._prefix}{key}"
            if value is not None and value != self.read(key):
                try:
                    _apply(self._control, key, value)
                    _log.info("%s is %g, as a client last wrote it", name, value)
                except InputError as error:
                    _log.warning("%s stays as configured, not as a client last wrote it: %s", name, error)


def _apply(control: Loop, key: str, value: float) -> None:
    if key in _GAINS:
        control.set_gains(**{key: value * _GAINS[key]})
    else:
        setters = {"mode": control.set_mode, "setpoint": control.set_setpoint}
        setters.get(key, control.set_manual_output)(value)


class LiveLoop:
    """Lives on the event loop and takes none of the engine's locks. `listeners` are awaited after every tick."""

    def __init__(self, reactor: Reactor, plan: LoopPlan) -> None:
        self.reactor = reactor
        self.plan = plan
        self.name = plan.name
        self.control = plan.build()
        self.changes = LoopChanges(reactor, plan.name, self.control)
        self.changes.restore()
        self.process_value = ProcessValue(fault="is not there yet")
        self.listeners: list[Callable[[], Awaitable[None]]] = []
        self.interlock: Callable[[], str] = str  # why the output cannot reach the plant, if it cannot
        self.blindness: Callable[[], str] = str  # why the plant cannot reach the process value
        self.stopped = False
        self._concerns_changed = asyncio.Event()
        self._source: SignalSource | EstimateSource | None = None
        if plan.quantity is not None:
            self._source = SignalSource(reactor, plan.signal.name) if plan.signal else EstimateSource(reactor, plan)

    @property
    def message(self) -> str:
        reason = self.control.output.reason
        return f"Safe output: {reason}" if reason else self.control.mode.name.capitalize()

    @property
    def objection(self) -> str:
        """Why automatic mode would not act on the process value."""
        trust = self.plan.design.trust
        return trust.objection(self.process_value) if trust else ""

    async def run(self) -> None:
        """Until stopped. A fault here ends this loop alone, at its safe output."""
        tick, start, due = self.plan.settings.tick, time.perf_counter(), 0
        try:
            while not self.stopped:
                self.step(due)
                await self._tell()
                # Ticks are counted from the start, so that lateness does not add up. Missed ones are skipped.
                await asyncio.sleep(start + (due + tick) / SECOND - time.perf_counter())
                due = max(due + tick, int((time.perf_counter() - start) * SECOND) // tick * tick)
        except Exception as error:
            _log.exception("%s: the loop %s failed", self.reactor.name, self.name)
            await self.stop(f"the loop failed, and needs a restart of the service: {error}")

    async def stop(self, reason: str = STOPPED) -> None:
        if not self.stopped:
            self.stopped = True
            self.control.stop(reason)
            self.process_value = ProcessValue(fault="is no longer read")
            self._report()
            await self._tell()

    def step(self, now: int) -> None:
        # Under a plant's clock the process may run faster than real time, and integral action must keep pace.
        wall = self.reactor.design.settings.clock == "wall"
        process_time = now if wall else self.reactor.now()
        if self._source is not None and process_time is not None:
            self.process_value = self._source.read(now, process_time)
            if not self.process_value.fault and (blindness := self.blindness()):
                self.process_value = replace(self.process_value, fault=blindness)
        self.control.step(now, self.process_value, time=process_time, interlock=self.interlock())
        self._report()

    def raise_concern(self, topic: str, trouble: str) -> None:
        """Show a trouble in the reactor's Health, or with none take it back. The estimates stay as good as they are."""
        key = f"loops.{self.name}.{topic}"
        status = Status(Health.MAINTENANCE_REQUIRED, f"the loop {self.name} {trouble}") if trouble else None
        if status == self.reactor.concerns.get(key):
            return
        if status is None:
            del self.reactor.concerns[key]
            _log.info("%s: the loop %s has its %s back", self.reactor.name, self.name, topic)
        else:
            self.reactor.concerns[key] = status
            if self.reactor.cycle_count:  # until then the plant may not have been tried, and Health is logged anyway
                _log.warning("%s: %s", self.reactor.name, status.message)
        self._concerns_changed.set()

    async def announce(self) -> None:
        """Publishing a whole reactor is slow, so it has a task of its own and never delays a tick."""
        while await self._concerns_changed.wait():
            self._concerns_changed.clear()
            await self.reactor.notify()

    def _report(self) -> None:
        reason = self.control.output.reason
        self.raise_concern("control", f"is at its safe output: {reason}" if reason not in ("", STOPPED) else "")

    async def _tell(self) -> None:
        for listener in self.listeners:
            await listener()

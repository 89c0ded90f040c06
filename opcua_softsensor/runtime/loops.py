"""A live loop: a control loop on a monotonic tick of its own, beside its reactor."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace

from opcua_softsensor.configuration.loop_plan import LoopPlan
from opcua_softsensor.control.process_value import ProcessValue
from opcua_softsensor.runtime.health import Health, Status
from opcua_softsensor.runtime.loop_changes import LoopChanges
from opcua_softsensor.runtime.loop_sources import EstimateSource, SignalSource
from opcua_softsensor.runtime.reactor import Reactor
from opcua_softsensor.times import SECOND

STOPPED = "the service has stopped"

_log = logging.getLogger(__name__)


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

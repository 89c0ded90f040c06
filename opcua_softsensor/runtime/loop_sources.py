"""Where a live loop gets its process value."""

from collections.abc import Sequence

from opcua_softsensor.configuration.loop_plan import LoopPlan
from opcua_softsensor.configuration.tuning import enabled_key
from opcua_softsensor.control.process_value import ProcessValue
from opcua_softsensor.models.quantities import Quantity
from opcua_softsensor.runtime.cycles import Finding, Outcomes, Quality
from opcua_softsensor.runtime.reactor import Reactor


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

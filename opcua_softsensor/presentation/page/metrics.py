"""Prometheus metrics, read from the reactors at each scrape."""

import asyncio
import math
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.presentation.page.figures import DRAWING
from opcua_softsensor.presentation.page.subject import Site, Subject
from opcua_softsensor.times import SECOND

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_MEANINGS = {
    "health": "NAMUR NE 107: 0 normal, 1 failure, 2 function check, 3 out of specification, 4 maintenance required",
    "quality": "Of the estimates: 0 Good, 1 Uncertain, 2 Bad",
    "cycles_total": "Cycles estimated since the service started",
    "rewinds_total": "Rewinds for late entries since the service started",
    "cycle_duration_seconds": "How long the last cycle took to compute",
    "cycle_end_timestamp_seconds": "The time of the newest estimates, on the reactor's clock",
    "estimate": "An estimate, in its unit; NaN while it is Bad",
    "estimate_standard_deviation": "Its standard deviation; NaN while it is Bad",
    "signal": "A signal's latest reading, in its unit; NaN while it is lost",
    "signal_quality": "0 good, 1 doubtful, 2 lost",
    "loop_demand_percent": "A loop's demand",
}


class _Gathered(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


async def exposition(site: Site) -> bytes:
    families = {
        name: Metric(f"softsensor_{name.removesuffix('_total')}", meaning, "counter" if "_total" in name else "gauge")
        for name, meaning in _MEANINGS.items()
    }
    for reactor, subject in site.subjects.items():
        for name, labels, value in _samples(subject):
            families[name].add_sample(f"softsensor_{name}", {"reactor": reactor, **labels}, float(value))
        await asyncio.sleep(0)
    registry = CollectorRegistry()
    registry.register(_Gathered(families.values()))
    ProcessCollector(registry=registry)
    return await asyncio.get_running_loop().run_in_executor(DRAWING, generate_latest, registry)


def _samples(subject: Subject) -> Iterator[tuple[str, dict[str, str], float]]:
    reactor, status, snapshot = subject.reactor, subject.reactor.status, subject.reactor.snapshot
    yield "health", {}, status.health
    yield "quality", {}, status.quality
    yield "cycles_total", {}, reactor.cycle_count
    yield "rewinds_total", {}, reactor.rewind_count
    yield "cycle_duration_seconds", {}, reactor.cycle_seconds
    if snapshot is not None:
        yield "cycle_end_timestamp_seconds", {}, snapshot.time / SECOND
    results = snapshot.outcomes.results if snapshot and status.quality != Quality.LOST else None
    for index, estimate in enumerate(reactor.design.estimator.estimates):
        labels = {"name": estimate.name, "unit": estimate.unit}
        yield "estimate", labels, math.nan if results is None else results.value[0, index]
        yield "estimate_standard_deviation", labels, math.nan if results is None else results.sd[0, index]
    for signal in (signal for signal in reactor.design.signals if signal.takes_part):
        reading = reactor.reading(signal.name)
        value = math.nan if reading.quality == Quality.LOST else reading.value
        yield "signal", {"name": signal.name, "unit": signal.unit}, value
        yield "signal_quality", {"name": signal.name}, subject.content(f"Signals.{signal.name}.Quality")
    for loop in subject.loops:
        if (demand := subject.content(f"Loops.{loop}.Output")) is not None:
            yield "loop_demand_percent", {"loop": loop}, demand

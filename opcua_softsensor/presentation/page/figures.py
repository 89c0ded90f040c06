"""The figures that a viewer has on screen. The event loop only gathers the data; a thread draws them."""

import asyncio
import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from opcua_softsensor.advice.forecast import Course
from opcua_softsensor.advice.target import targets_in_force
from opcua_softsensor.arrays import Integers
from opcua_softsensor.diagnostics.thinning import Buckets, bucket_width
from opcua_softsensor.engine.cycles import History, Quality
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.snapshot import Snapshot
from opcua_softsensor.presentation.page.subject import Subject
from opcua_softsensor.presentation.plots import trends as present
from opcua_softsensor.presentation.plots.ahead import overlay
from opcua_softsensor.presentation.plots.figure import Json, TimeAxis
from opcua_softsensor.presentation.plots.trends import Trends
from opcua_softsensor.times import HOUR

ROWS_READ = 3000
ROWS_DRAWN = 1000
_POINTS_AHEAD = 200
_BATCHES_DRAWN = 6

# One thread, so that no number of viewers takes more than one core from the estimators.
DRAWING = ThreadPoolExecutor(1, "page")


@dataclass(frozen=True)
class Window:
    """The `last` so many milliseconds, or from `start` to `end`, or else the whole batch."""

    last: int | None = None
    start: int | None = None
    end: int | None = None

    def on(self, reactor: Reactor) -> TimeAxis | None:
        batch, now = reactor.batch, reactor.now()
        if batch is None or now is None:
            return None
        if self.start is not None and self.end is not None:
            return TimeAxis(self.start, self.end)
        now = max(now, batch.closed_until)
        return TimeAxis(batch.start if self.last is None else max(batch.start, now - self.last), now)


async def figures(subject: Subject, window: Window, keys: Sequence[str]) -> str:
    """JSON with a figure for each key that names a card with something to show."""
    reactor = subject.reactor
    if (axis := window.on(reactor)) is None:
        return "{}"
    design, wanted = reactor.design, [key.partition(".") for key in dict.fromkeys(keys)]
    counts = {"estimate": len(design.estimator.estimates), "signal": len(design.signals)}
    counts["innovation"] = len(design.probes)
    trends = await _trends(subject, axis) if any(kind in counts for kind, _, _ in wanted) else None
    counts |= {"profile": counts["estimate"], "batches": counts["estimate"], "loop": len(subject.loops)}
    batches = await _batches(reactor) if any(kind == "batches" for kind, _, _ in wanted) else []
    ahead, targets = _ahead(reactor, axis), targets_in_force(design, reactor.tuning)
    makers: dict[str, Callable[[], Json | None]] = {}
    for kind, _, number in wanted:
        if number not in map(str, range(counts.get(kind, 0))):
            continue
        key, index = f"{kind}.{number}", int(number)
        if kind == "loop":
            makers[key] = _loop(subject, subject.loops[index], axis.end)
        elif kind == "profile" and reactor.snapshot and reactor.status.quality != Quality.LOST:
            makers[key] = partial(_profile, reactor.snapshot, design.estimator.estimates[index].name)
        elif kind == "batches":
            makers[key] = partial(overlay, batches, index, _ahead(reactor, None)) if batches else lambda: None
        elif kind == "estimate" and trends is not None:
            makers[key] = partial(_estimate, trends, index, None if window.end else ahead, targets)
        elif kind != "profile" and trends is not None:
            makers[key] = partial(_trend, trends, kind, index)

    def draw() -> str:
        return json.dumps({key: make() for key, make in makers.items()}, allow_nan=False)

    return await asyncio.get_running_loop().run_in_executor(DRAWING, draw)


async def _trends(subject: Subject, axis: TimeAxis) -> Callable[[], Trends] | None:
    reactor, cycle = subject.reactor, subject.reactor.design.cycle
    history = await reactor.store.history(axis.start, axis.end, ROWS_READ, thin=True)
    if history is None:
        return None
    records = await reactor.store.records(axis.start, axis.end)
    width = bucket_width(axis.end - axis.start, cycle, ROWS_DRAWN)
    truth = None if subject.truth is None else subject.truth.at(history.times)

    @cache
    def thinned() -> Trends:
        whole, order = _with_gaps(history, max(2 * cycle, 2 * (width or 0)))
        true = None if truth is None else truth[order]
        if width is not None:
            buckets = Buckets(whole.times, width)
            whole, true = buckets.history(whole), None if true is None else buckets.extremes(true)
        return Trends(reactor.design, whole, axis, records, true)

    return thinned


def _with_gaps(history: History, longest: int) -> tuple[History, Integers]:
    """Bad rows at both ends of any time that has none, so that no line bridges it; and where each row came from."""
    steps = np.diff(history.times)
    repeats = np.diff(steps) == 0  # an earlier, longer cycle, or the long steps across a gap that was predicted
    gaps = np.flatnonzero((steps > longest) & ~np.append(repeats, False) & ~np.append(False, repeats))
    order = np.sort(np.concatenate([np.arange(len(history)), gaps, gaps + 1]))
    rows, added = history[order], np.concatenate([order.searchsorted(gaps, "right") - 1, order.searchsorted(gaps + 1)])
    rows.times[added] += np.repeat([1, -1], len(gaps))
    rows.quality[added] = rows.signal_quality[added] = Quality.LOST
    return rows, order


def _ahead(reactor: Reactor, axis: TimeAxis | None) -> Course | None:
    """From the newest cycle on, and as far as a target. Beside a short range, it must not crowd out the past."""
    advice = reactor.advice
    if advice.outlook is None:
        return None
    course, arrivals = advice.outlook.course, [one.times[0] for one in advice.outlook.arrivals.values()]
    length = np.nanmax([advice.ahead, *(1.15 * (time - advice.time) for time in arrivals)])
    length = length if axis is None else min(length, 2 * (axis.end - axis.start))
    times = np.linspace(advice.time, min(advice.time + length, course.times[-1]), _POINTS_AHEAD).astype(np.int64)
    columns, parts = range(course.value.shape[1]), [part for part in vars(course) if part != "times"]
    return Course(times, *(np.column_stack([course.at(times, part, column) for column in columns]) for part in parts))


async def _batches(reactor: Reactor) -> list[tuple[int, History]]:
    """The running batch, and those before it that have a history."""
    batches = await reactor.store.batches(_BATCHES_DRAWN, ROWS_DRAWN // 2)
    return batches if batches and reactor.batch and batches[0][0] == reactor.batch.start else []


def _estimate(trends: Callable[[], Trends], index: int, ahead: Course | None, targets: Mapping[int, float]) -> Json:
    past = trends()
    axis = past.axis if ahead is None else replace(past.axis, end=max(past.axis.end, int(ahead.times[-1])))
    return _trend(lambda: replace(past, axis=axis, ahead=ahead, targets=targets), "estimate", index)


def _trend(trends: Callable[[], Trends], kind: str, index: int) -> Json:
    plot = getattr(trends(), kind)(index)
    return {"unit": plot.unit, **plot.figure}


def _profile(snapshot: Snapshot, name: str) -> Json | None:
    return present.profile(snapshot.profiles[name]) if name in snapshot.profiles else None


def _loop(subject: Subject, loop: str, now: int) -> Callable[[], Json]:
    subject.note_pulses()
    times, demand, pulse = subject.pulses[loop].latest(now - max(HOUR, 360 * subject.reactor.design.cycle), now)
    return partial(present.pulses, times, demand, pulse, TimeAxis(int(times[0]), now))

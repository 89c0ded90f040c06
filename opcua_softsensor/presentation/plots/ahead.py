"""A forecast drawn on from an estimate, and a batch laid over earlier ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opcua_softsensor.advice.forecast import Course
from opcua_softsensor.engine.cycles import History, Quality
from opcua_softsensor.presentation.plots import figure as draw
from opcua_softsensor.presentation.plots.figure import Json, TimeAxis
from opcua_softsensor.times import HOUR

_FORECAST_BAND = "rgba(47,86,115,0.08)"
_DASHES = ("solid", "dash", "dot", "dashdot")


def forecast_traces(course: Course, column: int, axis: TimeAxis) -> list[Json]:
    times, edges = course.times, (course.lower[:, column], course.upper[::-1, column])
    return [
        draw.area("Forecast's bounds", axis.place([*times, *times[::-1]]), np.concatenate(edges), _FORECAST_BAND),
        draw.line("Forecast", axis.place(times), course.value[:, column], dash="dot"),
    ]


def target_line(level: float, axis: TimeAxis) -> Json:
    return draw.line("Target", axis.place([axis.start, axis.end]), [level, level], draw.INK, 1, dash="dash")


def overlay(batches: Sequence[tuple[int, History]], column: int, course: Course | None) -> Json:
    """Each batch is given with its start, the running one first. Time counts from each one's own start."""
    end = max([HOUR, *(int(history.times[-1]) - start for start, history in batches)])
    ahead = None if course is None else replace(course, times=course.times - batches[0][0])
    axis = TimeAxis(0, end if ahead is None else max(end, int(ahead.times[-1])), elapsed=True)
    traces: list[Json] = []
    shown = []
    for age, (start, history) in enumerate(batches):
        times, is_sound = history.times - start, history.quality != Quality.LOST
        shown.append(values := np.where(is_sound, history.value[:, column], np.nan))
        if age:
            name = f"{age} batches before" if age > 1 else "The batch before"
            colour = draw.GREY if age <= len(_DASHES) else draw.PALE
            traces.insert(0, draw.line(name, axis.place(times), values, colour, 1.2, dash=_DASHES[(age - 1) % 4]))
        else:
            times, edges = times[is_sound], (history.lower[is_sound, column], history.upper[is_sound, column][::-1])
            traces.append(draw.area("Bounds", axis.place([*times, *times[::-1]]), np.concatenate(edges), draw.BAND))
            traces.append(draw.line("This batch", axis.place(history.times - start), values, width=2.2))
    if ahead is not None:
        traces += forecast_traces(ahead, column, axis)
        shown.append(ahead.value[:, column])
    return draw.figure(traces, axis.layout() | {"fixedrange": True}, {"range": draw.value_range(shown)})

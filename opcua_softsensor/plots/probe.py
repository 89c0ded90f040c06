"""Plots of a probe's bench tests."""

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.plots import figure as draw
from opcua_softsensor.plots.figure import Json, Plot
from opcua_softsensor.studies.probe import Drift, Line, Step
from opcua_softsensor.studies.thinning import thinned

_MOST_DOTS = 300


def calibration(line: Line, unit: str) -> Plot:
    x = draw.packed(line.references)
    traces = [
        draw.line("Line", x, (line.references - line.offset) / line.scale),
        draw.points("Buffer", x, line.readings),
    ]
    return Plot("Calibration", _against_buffers(traces, unit), caption="The mean raw reading in each buffer")


def linearity(line: Line, unit: str) -> Plot:
    x = draw.packed(line.references)
    traces = [draw.unlisted(draw.line("", x, 0 * line.errors, draw.GREY, 1)), draw.points("Buffer", x, line.errors)]
    return Plot("Linearity", _against_buffers(traces, unit), unit, "What the calibrated probe is off by")


def drifting(drift: Drift) -> Plot:
    trend = drift.deviations.mean() + drift.rate * (drift.hours - drift.hours.mean())
    return Plot("Drift", _fitted(drift.hours, drift.deviations, trend, " h"), caption="Raw readings, less their start")


def response(step: Step) -> Plot:
    return Plot("Step response", _fitted(step.seconds, step.measured, step.fitted, " s"), caption="Raw readings")


def _against_buffers(traces: list[Json], unit: str) -> Json:
    return draw.figure(traces, draw.axis(f"Buffer [{unit}]" if unit else "Buffer"), {})


def _fitted(times: Floats, measured: Floats, fitted: Floats, suffix: str) -> Json:
    ticks, values = thinned(np.round(times * 1e6).astype(np.int64), np.column_stack([measured, fitted]))
    x = draw.packed(ticks / 1e6)
    if len(ticks) <= _MOST_DOTS:
        readings = draw.points("Reading", x, values[:, 0], draw.GREY, 4)
    else:
        readings = draw.line("Reading", x, values[:, 0], draw.PALE, 1)
    return draw.figure([readings, draw.line("Fit", x, values[:, 1])], {"ticksuffix": suffix}, {})

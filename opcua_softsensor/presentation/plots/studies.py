"""Plots of the design studies: modulators, where sensors go, and a probe's bench tests."""

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.diagnostics.thinning import thinned
from opcua_softsensor.presentation.plots import figure as draw
from opcua_softsensor.presentation.plots.figure import Json, Plot
from opcua_softsensor.studies.placement import Placement, Snapshots
from opcua_softsensor.studies.probe import Drift, Line, StepResponse
from opcua_softsensor.studies.pwm import TrialPair, Waveform

_PROFILES_DRAWN = 40
_LOGARITHMIC: Json = {"type": "log", "dtick": "D2", "minorloglabels": "complete"}

_MOST_DOTS = 300


def modulator_sweep(comparisons: list[TrialPair], measure: str, title: str, caption: str) -> Plot:
    traces = []
    for side, name, colour in (("fixed_period", "Fixed period", draw.GREY), ("delta_sigma", "Delta-sigma", draw.SLATE)):
        trials = sorted((getattr(pair, side) for pair in comparisons), key=lambda trial: trial.frequency)
        x, y = draw.packed([trial.frequency for trial in trials]), [getattr(trial, measure) for trial in trials]
        traces.append(draw.line(name, x, y, colour) | {"mode": "lines+markers"})
    x_axis = draw.axis("Edges per second, as counted", **_LOGARITHMIC)
    return Plot(title, draw.figure(traces, x_axis, _LOGARITHMIC, hovermode="closest"), "s", caption)


def waveform(wave: Waveform) -> Plot:
    x = draw.packed(wave.seconds)
    on = draw.line("Pulse", x, 100 * wave.pulse, draw.PALE, 0.8, shape="hv") | {
        "fill": "tozeroy",
        "fillcolor": draw.BAND,
    }
    traces = [on, draw.line("Demand", x, 100 * wave.demand)]
    return Plot(wave.modulator, draw.figure(traces, {"ticksuffix": " s"}, {"range": [-4, 104], "dtick": 25}), "%")


def deficits(snapshots: Snapshots, placement: Placement) -> Plot:
    rows = snapshots.deficits[:: -(-len(snapshots.deficits) // _PROFILES_DRAWN)]
    x = draw.packed(np.tile(np.append(snapshots.positions, np.nan), len(rows)))
    y = np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()
    traces = [draw.line("Snapshot", x, y, draw.PALE, 0.8), _sensors(placement, draw.value_range([y]))]
    return Plot("Oxygen deficit", _along(traces), caption=f"{len(rows)} of the {len(snapshots.deficits)} snapshots")


def shapes(snapshots: Snapshots, placement: Placement) -> Plot:
    leading = placement.shapes[: placement.modes]
    leading = leading / np.abs(leading).max(axis=1, keepdims=True)
    x = draw.packed(np.linspace(snapshots.positions[0], snapshots.positions[-1], leading.shape[1]))
    dashes = ("solid", "dash", "dot", "dashdot")
    traces = [
        draw.line(f"Mode {index + 1}", x, shape, (draw.SLATE, draw.GREY)[index // 4 % 2], 1.5, dash=dashes[index % 4])
        for index, shape in enumerate(leading)
    ]
    caption = "What the sensors must tell apart, each scaled to its peak"
    return Plot("Leading modes", _along([*traces, _sensors(placement, (-1.1, 1.1))]), caption=caption)


def _sensors(placement: Placement, limits: tuple[float, float]) -> Json:
    positions = placement.best.positions
    return draw.line("Sensor", draw.packed(positions.repeat(3)), [*limits, np.nan] * len(positions), draw.INK, 1.2)


def _along(traces: list[Json]) -> Json:
    return draw.figure(traces, draw.axis("Position [m]"), {}, hovermode="closest")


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


def response(step: StepResponse) -> Plot:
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

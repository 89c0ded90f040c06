"""Plots of calibration, tuning and sensitivity."""

from collections.abc import Sequence

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.diagnostics.thinning import thinned
from opcua_softsensor.estimators.interface import BAND_IN_SD
from opcua_softsensor.fitting.accuracy import Published
from opcua_softsensor.fitting.dataset import LoggedRun
from opcua_softsensor.fitting.observations import Observations, Subject
from opcua_softsensor.fitting.pairs import CurveFit
from opcua_softsensor.fitting.traces import Check, Trace
from opcua_softsensor.presentation.plots import figure as draw
from opcua_softsensor.presentation.plots.figure import Json, Plot, TimeAxis
from opcua_softsensor.presentation.words import spell_unit
from opcua_softsensor.times import HOUR

_MOST_DOTS = 200
_ALIKE = 0.95
_HELD_OUT = "rgba(125,135,145,0.12)"


def predictions(trace: Trace) -> Plot:
    axis, times, (measured, before, after) = _thinned(trace, trace.measured, trace.before, trace.after)
    x, limits = axis.place(times), draw.value_range([measured], [before, after])
    if len(times) <= _MOST_DOTS:
        observed = draw.points("Measured", x, measured, draw.INK, 7)
    else:
        observed = draw.line("Measured", x, measured, draw.PALE, 1.4)
    fits = [draw.line("Before", x, before, draw.GREY, 1.3, dash="dot"), draw.line("After", x, after, width=1.6)]
    if trace.subject.laboratory:  # there is a prediction only at each result
        fits = [fit | {"mode": "lines+markers", "marker": {"size": 5}} for fit in fits]
    figure = draw.figure([*_held_out(trace, axis, limits), observed, *fits], axis.layout(), {"range": limits})
    return Plot(trace.subject.label, figure, spell_unit(trace.subject.unit), trace.run)


def against_holding(run: LoggedRun, subject: Subject, results: Observations, published: Published) -> Plot:
    """What the soft sensor, and a person who holds the last result, said just before each sample."""
    margin = int(np.ptp(results.time)) // 50 or HOUR
    axis = TimeAxis(int(results.time[0]) - margin, int(results.time[-1]) + margin, run.elapsed, run.zone)
    x, limits = axis.place(results.time), draw.value_range([results.measured], [published.lower, published.upper])
    known = np.isfinite(published.lower + published.upper)
    around = axis.place(np.concatenate([results.time[known], results.time[known][::-1]]))
    traces = [
        draw.area(
            "90 % band", around, np.concatenate([published.lower[known], published.upper[known][::-1]]), draw.BAND
        ),
        draw.line("Holding the last", x, published.held, draw.GREY, 1.3, dash="dot"),
        draw.line("Estimate", x, published.value, width=1.6),
        draw.points("Result", x, results.measured, draw.INK, 7),
    ]
    return Plot(subject.name, draw.figure(traces, axis.layout(), {"range": limits}), spell_unit(subject.unit), run.name)


def innovations(trace: Trace) -> Plot:
    with np.errstate(all="ignore"):
        axis, times, (scores,) = _thinned(trace, (trace.measured - trace.after) / trace.after_sd)
    x, limits = axis.place(times), draw.value_range([scores, np.array([-3.0, 3.0])])
    if len(times) <= _MOST_DOTS:
        shown = draw.points("Innovation", x, scores, draw.SLATE, 7)
    else:
        shown = draw.line("Innovation", x, scores, draw.PALE, 0.8)
    band = draw.box("Where 90 % belong", axis, axis.start, axis.end, (-BAND_IN_SD, BAND_IN_SD), draw.BAND)
    figure = draw.figure([*_held_out(trace, axis, limits), shown, band], axis.layout(), {"range": limits})
    return Plot(f"{trace.subject.label} innovation", figure, "standard deviations", trace.run)


def whiteness(after: Check, before: Check | None) -> Plot:
    lags, chance = np.arange(1, len(after.result.autocorrelation) + 1), min(1.96 / np.sqrt(after.result.count), 1)
    ends = draw.packed([0.5, lags[-1] + 0.5, lags[-1] + 0.5, 0.5])
    traces = [draw.area("Chance", ends, chance * np.array([-1, -1, 1, 1]), draw.BAND)]
    if before is not None:
        traces.append(draw.line("Before", draw.packed(lags), before.result.autocorrelation, draw.GREY, 1.3, dash="dot"))
    traces.append(draw.line("After" if before else "Correlation", draw.packed(lags), after.result.autocorrelation))
    figure = draw.figure(traces, draw.axis("Readings apart"), {"range": [-1.05, 1.05]})
    return Plot(after.subject.label, figure, caption="Held-out data" if after.held_out else "")


def curve(fit: CurveFit) -> Plot:
    x = draw.packed(fit.states)
    traces = [
        draw.points("Before", x, fit.before, draw.GREY, 7, "circle-open"),
        draw.line("After", draw.packed(fit.curve[0]), fit.curve[1]),
        draw.points("Measured", x, fit.measured, draw.INK, 7),
    ]
    along = draw.axis(f"{fit.along} [{fit.along_unit}]")
    return Plot(fit.probe, draw.figure(traces, along, {}, hovermode="closest"), spell_unit(fit.unit))


def ranking(title: str, unit: str, names: Sequence[str], sizes: Sequence[float], chosen: Sequence[bool]) -> Plot:
    traces = [
        draw.bars(kind, names, np.where(np.equal(chosen, wanted), sizes, np.nan), colour)
        for kind, wanted, colour in (("Can be fitted", True, draw.SLATE), ("Cannot", False, draw.PALE))
        if wanted in chosen
    ]
    rows = {"type": "category", "autorange": "reversed", "dtick": 1, "showgrid": False}
    figure = draw.figure(traces, {}, rows, height=50 + 20 * len(names), barmode="overlay", hovermode="closest")
    return Plot(title, figure, unit)


def likeness(title: str, caption: str, names: Sequence[str], matrix: Floats) -> Plot:
    """Only the size of each entry counts: near 1, two things cannot be told apart."""
    labels, sizes = [draw.label(name) for name in names], np.nan_to_num(np.abs(matrix)).clip(0, 1).ravel()
    # Squares, as a heat map needs a style attribute that the policy refuses.
    marker: Json = {"symbol": "square", "size": (3 + 14 * sizes).round(1).tolist(), "opacity": 1, "line": {"width": 0}}
    marker["color"] = np.where(sizes > _ALIKE, draw.SLATE, draw.PALE).tolist()
    cells: Json = {"type": "scatter", "mode": "markers", "marker": marker, "text": [f"{size:.3f}" for size in sizes]}
    cells |= {"x": labels * len(labels), "y": [label for label in labels for _ in labels]}
    cells["hovertemplate"] = "%{x} and %{y}: %{text}<extra></extra>"
    sides: Json = {"type": "category", "dtick": 1, "fixedrange": True, "automargin": True}
    x, y = sides | {"tickangle": -90}, sides | {"autorange": "reversed"}
    return Plot(title, draw.figure([cells], x, y, height=150 + 20 * len(names), hovermode="closest"), caption=caption)


def _thinned(trace: Trace, *columns: Floats) -> tuple[TimeAxis, Integers, Floats]:
    times, values = thinned(trace.times, np.column_stack(columns))
    margin = int(times[-1] - times[0]) // 100 or HOUR  # a single result still needs an axis
    return TimeAxis(int(times[0]) - margin, int(times[-1]) + margin, trace.elapsed, trace.zone), times, values.T


def _held_out(trace: Trace, axis: TimeAxis, limits: tuple[float, float]) -> list[Json]:
    times = trace.times[trace.held_out]
    return [draw.box("Held out", axis, int(times[0]), int(times[-1]), limits, _HELD_OUT)] if len(times) else []

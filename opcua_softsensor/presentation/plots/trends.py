"""A reactor over time: estimates, readings and innovations. Also a profile, and a loop's latest pulses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from opcua_softsensor.advice.forecast import Course
from opcua_softsensor.arrays import Flags, Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.cycles import History, Quality
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.presentation.plots import figure as draw
from opcua_softsensor.presentation.plots.ahead import forecast_traces, target_line
from opcua_softsensor.presentation.plots.figure import Json, Plot, TimeAxis
from opcua_softsensor.presentation.words import spell_unit

_MOST_DOTS = 500  # more readings than this are drawn as a line
_USUAL_SCORE = 1.96


@dataclass(frozen=True)
class Trends:
    """`truth` and `alone` have the history's rows and the estimates' columns; `forecasts` has the probes'."""

    design: Design
    history: History
    axis: TimeAxis
    records: Sequence[Record] = ()
    truth: Floats | None = None
    alone: Floats | None = None
    forecasts: Floats | None = None  # at the time that they are for
    ahead: Course | None = None  # the live forecast, from the newest cycle to the end of the axis
    targets: Mapping[int, float] = field(default_factory=dict)  # by column

    def estimate(self, index: int) -> Plot:
        history, quantity = self.history, self.design.estimator.estimates[index]
        value, lower, upper = (self._sound(part[:, index]) for part in (history.value, history.lower, history.upper))
        truth, alone = (_column(table, index) for table in (self.truth, self.alone))
        results = list(self._results(quantity.name))
        whole, mostly = [value, truth, *(values for _, values in results)], [lower, upper, alone]
        if self.ahead is not None:
            whole.append(self.ahead.value[:, index])
            mostly += [self.ahead.lower[:, index], self.ahead.upper[:, index]]
        limits, target = draw.value_range(whole, mostly), self.targets.get(index, np.nan)
        # A target that is far off would flatten all the rest.
        if is_near := 2 * limits[0] - limits[1] < target < 2 * limits[1] - limits[0]:
            limits = draw.value_range([*whole, np.array([target])], mostly)
        traces = [
            *self._doubts(history.quality, ("Uncertain", "Bad"), limits),
            *self._band(lower, upper, limits),
            *([] if self.ahead is None else forecast_traces(self.ahead, index, self.axis)),
            *([target_line(target, self.axis)] if is_near else []),
            *self._events(limits),
            *self._alarm_limits(quantity.name, limits),
            *self._line("Model alone", alone, draw.GREY, 1.4, dash="dot"),
            *self._line("Estimate", value),
            *self._line("Truth", truth, draw.INK, 1.2, dash="4px,3px"),
            *(trace for trace, _ in results),
        ]
        return Plot(quantity.name, self._figure(traces, limits), spell_unit(quantity.unit), quantity.description)

    def signal(self, index: int) -> Plot:
        """An input, or a probe's readings against their predictions."""
        history, signal, probe = self.history, self.design.signals[index], index - len(self.design.inputs)
        quality = history.signal_quality[:, index]
        readings = np.where(quality == Quality.LOST, np.nan, history.signals[:, index])
        predicted = self._sound(history.predicted[:, probe]) if probe >= 0 else np.empty(0)
        forecast = _column(self.forecasts if probe >= 0 else None, probe)
        limits = draw.value_range([readings], [predicted, forecast])
        traces = self._doubts(quality, ("Doubtful", "Lost"), limits)
        if probe < 0:
            traces += self._line("Input", readings, draw.SLATE, 1.4, shape="hv")
        else:
            traces += self._line("Reading", readings, draw.PALE, 1.4)
            traces += self._line("Forecast", forecast, draw.INK, 1, dash="dot")
            known = np.isfinite(predicted) | (history.quality == Quality.LOST) | (quality == Quality.LOST)
            if np.isfinite(predicted).any():  # an observer may predict only where there is a reading
                traces.append(
                    draw.line("Prediction", self.axis.place(history.times[known]), predicted[known], width=1.5)
                )
        return Plot(signal.name, self._figure(traces, limits), spell_unit(signal.unit), signal.quantity.description)

    def innovation(self, probe: int) -> Plot:
        """In standard deviations, or in the probe's unit from an estimator that has no such statistic."""
        history, signal = self.history, self.design.probes[probe]
        scaled = bool(np.isfinite(history.scores[:, probe]).any())
        values = (history.scores if scaled else history.innovations)[:, probe]
        quality, found = history.signal_quality[:, len(self.design.inputs) + probe], np.isfinite(values)
        reach = 1.08 * max(np.abs(values[found]).max(initial=0), 3 * scaled) or 1.0
        limits, ends = (-reach, reach), np.array([self.axis.start, self.axis.end])
        traces = self._doubts(quality, ("Doubtful", "Lost"), limits)
        if scaled:
            usual = -_USUAL_SCORE, _USUAL_SCORE
            traces.append(draw.box("Where 95 % belong", self.axis, self.axis.start, self.axis.end, usual, draw.BAND))
        traces.append(draw.unlisted(draw.line("", self.axis.place(ends), [0, 0], draw.GREY, 1)))
        if found.sum() <= _MOST_DOTS:
            traces.append(
                draw.points("Innovation", self.axis.place(history.times[found]), values[found], draw.SLATE, 4)
            )
        else:
            shown = found | (quality == Quality.LOST)
            traces.append(draw.line("Innovation", self.axis.place(history.times[shown]), values[shown], draw.PALE, 0.8))
            traces.reverse()  # or the line would hide the band
        unit = "standard deviations" if scaled else spell_unit(signal.unit)
        return Plot(f"{signal.name} innovation", self._figure(traces, limits), unit, "Reading minus prediction")

    @cached_property
    def _x(self) -> Any:
        return self.axis.place(self.history.times)

    def _figure(self, traces: Sequence[Json], limits: tuple[float, float]) -> Json:
        return draw.figure(traces, self.axis.layout(), {"range": limits})

    def _sound(self, values: Floats) -> Floats:
        """A Bad number is never drawn."""
        return np.where(self.history.quality == Quality.LOST, np.nan, values)

    def _line(self, name: str, values: Floats, *style: Any, **more: Any) -> list[Json]:
        count = np.isfinite(values).sum()
        if count == 1:
            return [draw.points(name, self._x, values, style[0] if style else draw.SLATE, 5)]
        return [draw.line(name, self._x, values, *style, **more)] if count else []

    def _band(self, lower: Floats, upper: Floats, limits: tuple[float, float]) -> list[Json]:
        # An unbounded side runs off the plot.
        far = 10 * (limits[1] - limits[0])
        lower, upper = (np.clip(side, limits[0] - far, limits[1] + far) for side in (lower, upper))
        times, x, y = self.history.times, [], []
        for first, after in _stretches(np.isfinite(lower + upper)):
            x += [times[first:after], times[first:after][::-1], times[first : first + 1]]
            y += [lower[first:after], upper[first:after][::-1], np.array([np.nan])]
        return [draw.area("Bounds", self.axis.place(np.concatenate(x)), np.concatenate(y), draw.BAND)] if x else []

    def _doubts(self, quality: Integers, names: tuple[str, str], limits: tuple[float, float]) -> list[Json]:
        """A wash over each stretch that is not good, wide enough to be seen however short it was."""
        times, least, (low, high) = self.history.times, (self.axis.end - self.axis.start) // 300, limits
        traces = []
        for grade, name, colour in zip((1, 2), names, (draw.AMBER_WASH, draw.RED_WASH), strict=True):
            x: list[int] = []
            for first, after in _stretches(quality == grade):
                start, end = int(times[first]) - self.design.cycle, int(times[after - 1])
                end = max(end, start + least)
                x += [start, start, end, end, end]
            if x:
                traces.append(
                    draw.area(name, self.axis.place(x), [low, high, high, low, np.nan] * (len(x) // 5), colour)
                )
        return traces

    def _results(self, name: str) -> Iterator[tuple[Json, Floats]]:
        kinds: dict[tuple[str, str, str], list[tuple[int, float]]] = {}
        for record in self.records:
            entry = record.note.entry
            if isinstance(entry, Sample) and name in entry.values and not record.withdrawn:
                odd = any(found.surprising for found in record.comparisons if found.name == name)
                kind = ("Surprising result", draw.AMBER, "diamond") if odd else ("Laboratory", draw.INK, "circle")
                kinds.setdefault(kind, []).append((record.note.taken, entry.values[name]))
        for (title, colour, symbol), results in kinds.items():
            times, values = zip(*results, strict=True)
            yield draw.points(title, self.axis.place(times), values, colour, 9, symbol), np.array(values)

    def _events(self, limits: tuple[float, float]) -> list[Json]:
        jumps = [
            (r.note.taken, r.note.entry) for r in self.records if isinstance(r.note.entry, Jump) and not r.withdrawn
        ]
        if not jumps:
            return []
        x = self.axis.place([taken for taken, _ in jumps])
        trace = draw.points("Event", x, [limits[0]] * len(jumps), draw.GREY, 10, "triangle-up")
        texts = [draw.label(f"{jump.event} {jump.amount:g}") for _, jump in jumps]
        return [trace | {"text": texts, "hovertemplate": "%{text}"}]

    def _alarm_limits(self, name: str, shown: tuple[float, float]) -> Iterator[Json]:
        limits, x = self.design.limits.get(name), self.axis.place([self.axis.start, self.axis.end])
        for level in (limits.low_alarm, limits.high_alarm) if limits else ():
            if level is not None and shown[0] < level < shown[1]:
                yield draw.line("Alarm limit", x, [level, level], draw.AMBER, 1, dash="dashdot")


def _column(table: Floats | None, index: int) -> Floats:
    return np.empty(0) if table is None else table[:, index]


def _stretches(flags: Flags) -> list[list[int]]:
    """The first row of each run of true flags, and the row after its last."""
    edges: list[list[int]] = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    return edges


def profile(values: Floats) -> Json:
    places = draw.packed(np.arange(len(values)))
    x = draw.axis("Point along the flow, from the inlet", range=[0, max(len(values) - 1, 1)], fixedrange=True)
    return draw.figure([draw.line("Estimate", places, values)], x, {"range": draw.value_range([values])})


def pulses(times: Integers, demand: Floats, pulse: Floats, axis: TimeAxis) -> Json:
    """Each value holds until the next. The demand is in %, and the pulse 0 or 1."""
    x = axis.place(times)
    on = draw.line("Pulse", x, 100 * np.nan_to_num(pulse), draw.PALE, 0.8, shape="hv")
    traces = [on | {"fill": "tozeroy", "fillcolor": draw.BAND}] if np.isfinite(pulse).any() else []
    traces.append(draw.line("Demand", x, demand, shape="hv"))
    return draw.figure(traces, axis.layout() | {"fixedrange": True}, {"range": [-4, 104], "dtick": 25})

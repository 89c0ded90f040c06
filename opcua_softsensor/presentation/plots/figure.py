"""What every plot is made of. Colour is kept for what needs attention; the rest differs by weight and dash."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.logs.cells.zones import offsets
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND

Json: TypeAlias = dict[str, Any]

INK, SLATE, GREY, PALE = "#16202a", "#2f5673", "#7d8791", "#a9b1b9"
BAND, GRID = "rgba(47,86,115,0.15)", "#e9ecef"
AMBER = "#b26a00"
AMBER_WASH, RED_WASH = "rgba(240,175,20,0.22)", "rgba(214,48,48,0.18)"

_HOVER = "%{y:.5~g}"
# Plotly's own formats add the year, and so run into each other.
_DATE_TICKS = [
    {"dtickrange": [SECOND, MINUTE - 1], "value": "%H:%M:%S\n%b %-d"},
    {"dtickrange": [MINUTE, DAY - 1], "value": "%H:%M\n%b %-d"},
]


@dataclass(frozen=True)
class Plot:
    """A figure with its heading, which is shown as text beside it."""

    title: str
    figure: Json
    unit: str = ""
    caption: str = ""


@dataclass(frozen=True)
class TimeAxis:
    """With neither `elapsed` nor `zone`, times are shown on the viewer's own clock."""

    start: int
    end: int
    elapsed: bool = False
    zone: tzinfo | None = None

    def place(self, times: ArrayLike) -> Any:
        moments = np.asarray(times, np.int64)
        if self.elapsed:
            return packed(moments / HOUR, "f8")
        return packed(moments, "f8") if self.zone is None else self._spell(moments, self.zone)

    def layout(self) -> Json:
        ends = [self.start, max(self.end, self.start + 1000)]
        if self.elapsed:
            return {"range": [end / HOUR for end in ends], "ticksuffix": " h", "hoverformat": ".6~g"}
        shown = ends if self.zone is None else self._spell(np.array(ends), self.zone)
        return {"type": "date", "range": shown, "hoverformat": "%Y-%m-%d %H:%M:%S", "tickformatstops": _DATE_TICKS}

    @staticmethod
    def _spell(times: Integers, zone: tzinfo) -> list[str]:
        local = (times + offsets(times, zone)).astype("datetime64[ms]") if len(times) else np.empty(0, "datetime64[ms]")
        return [str(text) for text in np.datetime_as_string(local, "ms" if (times % 1000).any() else "s")]


def label(text: str) -> str:
    """Plotly reads some HTML in its labels, and fills in %{...} in hover texts."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def packed(values: ArrayLike, kind: str = "f4") -> Json:
    """Plotly's typed array: compact, quick to make, and able to hold the NaN that marks a gap."""
    numbers = np.asarray(values, float)
    numbers = np.where(np.abs(numbers) <= np.finfo(kind).max, numbers, np.nan).astype(f"<{kind}")
    return {"dtype": kind, "bdata": base64.b64encode(numbers.tobytes()).decode()}


def line(name: str, x: Any, y: ArrayLike, colour: str = SLATE, width: float = 1.8, **style: Any) -> Json:
    return _trace(name, x, y) | {"mode": "lines", "line": {"color": colour, "width": width, **style}}


def points(name: str, x: Any, y: ArrayLike, colour: str = INK, size: float = 8, symbol: str = "circle") -> Json:
    edge = {"color": "white", "width": 1 if size > 5 and "open" not in symbol else 0}
    marker = {"color": colour, "size": size, "symbol": symbol, "line": {"width": 1.5} if "open" in symbol else edge}
    return _trace(name, x, y) | {"mode": "markers", "marker": marker, "cliponaxis": size <= 5}


def area(name: str, x: Any, y: ArrayLike, colour: str) -> Json:
    """Closed outlines, with a NaN between one and the next."""
    shape = {"mode": "lines", "line": {"width": 0}, "fill": "toself", "fillcolor": colour}
    return _trace(name, x, y) | shape | {"hoverinfo": "skip", "hovertemplate": None}


def box(name: str, axis: TimeAxis, start: int, end: int, limits: tuple[float, float], colour: str) -> Json:
    return area(name, axis.place([start, end, end, start]), np.repeat(limits, 2), colour)


def bars(name: str, labels: Sequence[str], lengths: ArrayLike, colours: str | Sequence[str] = SLATE) -> Json:
    """Horizontal, so that long names stay legible."""
    return {
        "type": "bar",
        "orientation": "h",
        "name": label(name),
        "meta": name,
        "y": [label(text) for text in labels],
        "x": packed(lengths),
        "marker": {"color": colours},
        "hovertemplate": "%{x:.4~g}",
    }


def unlisted(trace: Json) -> Json:
    """Left out of the key, and silent under the pointer."""
    return trace | {"meta": "", "hoverinfo": "skip", "hovertemplate": None}


def axis(title: str = "", **options: Any) -> Json:
    return ({"title": {"text": label(title), "standoff": 4, "font": {"size": 11}}} if title else {}) | options


def figure(traces: Sequence[Json], x: Json, y: Json, **layout: Any) -> Json:
    common = {"gridcolor": GRID, "zeroline": False, "exponentformat": "e"}
    return {
        "data": list(traces),
        "layout": {
            "font": {"family": "system-ui, 'Segoe UI', sans-serif", "size": 11, "color": "#55606b"},
            "margin": {"l": 58, "r": 18, "t": 8, "b": 38},
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "showlegend": False,  # the key is drawn beside the plot, where it can wrap
            "hovermode": "x unified",
            "hoverlabel": {"bgcolor": "white", "bordercolor": PALE, "namelength": -1},
            "xaxis": common | {"showline": True, "linecolor": PALE, "tickangle": 0} | x,
            "yaxis": common | {"fixedrange": True, "ticklabelstandoff": 5, "automargin": True} | y,
            **layout,
        },
    }


def value_range(whole: Sequence[Floats], mostly: Sequence[Floats] = ()) -> tuple[float, float]:
    """All of `whole`, and as much of `mostly` as does not flatten it, as the wide band of a batch's start would."""
    firm = np.concatenate([np.empty(0), *(values[np.isfinite(values)] for values in whole)])
    ends = [float(firm.min()), float(firm.max())] if len(firm) else []
    for values in mostly:
        if len(finite := values[np.isfinite(values)]):
            low, high = np.percentile(finite, [10, 90])
            ends += [max(finite.min(), 2 * low - high), min(finite.max(), 2 * high - low)]
    low, high = (min(ends), max(ends)) if ends else (0.0, 1.0)
    margin = max(0.07 * (high - low), 1e-3 * abs(high)) or 0.5
    return float(low - margin), float(high + margin)


def _trace(name: str, x: Any, y: ArrayLike) -> Json:
    """`meta` is the name as plain text, for the key."""
    return {"type": "scatter", "name": label(name), "meta": name, "x": x, "y": packed(y), "hovertemplate": _HOVER}

"""What has no long past: a profile along the flow, and a loop's latest pulses."""

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.plots import figure as draw
from opcua_softsensor.plots.figure import Json, TimeAxis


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

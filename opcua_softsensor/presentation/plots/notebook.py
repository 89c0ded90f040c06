"""Estimates as a figure of Plotly's own, which a notebook shows and a script can change."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from plotly.subplots import make_subplots

from opcua_softsensor.engine.cycles import History, Quality
from opcua_softsensor.engine.recording import Recording
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.times import HOUR, to_datetime

_LINE, _BAND, _DOUBT = "#1f4e79", "rgba(31, 78, 121, 0.18)", "#d98200"


def estimates_figure(recording: Recording, history: History, records: Sequence[Record], columns: Sequence[int]) -> Any:
    log, estimates = recording.log, recording.design.estimator.estimates

    def axis(times: Sequence[int]) -> list[Any]:
        return [time / HOUR if log.elapsed else to_datetime(time).astimezone(log.zone) for time in times]

    figure, times = make_subplots(len(columns), 1, shared_xaxes=True), axis(history.times.tolist())
    for row, column in enumerate(columns, start=1):
        name, unit = estimates[column].name, estimates[column].unit
        bad, doubtful = history.quality == Quality.LOST, history.quality == Quality.DOUBTFUL
        value, lower, upper = (
            np.where(bad, np.nan, a[:, column]) for a in (history.value, history.lower, history.upper)
        )
        results = {
            record.note.taken: entry.values[name]
            for record in records
            if isinstance(entry := record.note.entry, Sample) and name in entry.values
        }
        traces: dict[str, dict[str, Any]] = {
            "": {"x": times, "y": upper, "line_width": 0, "hoverinfo": "skip"},
            "90 % band": {"x": times, "y": lower, "line_width": 0, "fill": "tonexty", "fillcolor": _BAND},
            "Estimate": {"x": times, "y": value, "line_color": _LINE},
            "Uncertain": {"x": times, "y": np.where(doubtful, value, np.nan), "line_color": _DOUBT},
            "Laboratory": {
                "x": axis(list(results)),
                "y": list(results.values()),
                "mode": "markers",
                "marker_color": "black",
            },
        }
        for label, trace in traces.items():
            shown = {"name": label, "legendgroup": label, "showlegend": row == 1 and bool(label), "mode": "lines"}
            figure.add_scatter(**shown | trace, row=row, col=1)
        figure.update_yaxes(title_text=escape(f"{name} [{unit}]"), row=row, col=1)
    figure.update_xaxes(title_text="time [h]" if log.elapsed else "time", row=len(columns), col=1)
    return figure.update_layout(template="simple_white", height=120 + 230 * len(columns), margin={"t": 30})

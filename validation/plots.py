"""The pictures of real runs in docs/images: `python -m validation.plots [NAME...]`.

Readings and results are drawn only from data whose licence allows that. The other sets appear as scores alone.
"""

import io
import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Outcomes
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import HOUR
from validation import almeria, fermenter, pond
from validation.holding import contest

IMAGES = Path(__file__).parents[1] / "docs" / "images"
BLUE, PALE, AMBER, GREY = "#1f5f99", "#cfe0f0", "#c8781e", "#555555"


def yeast_runs(data: Path) -> Figure:
    """All three runs, so that none is picked for its looks."""
    figure = _figure(3.1, "Data: Paul Senck (biomoni), Hochschule Mannheim, GPL-3.0-or-later")
    cases = fermenter.load_runs(data / "fermenters" / "yeast")
    for number, (axes, case) in enumerate(zip(figure.subplots(1, len(cases), sharey=True), cases, strict=True), 1):
        _draw_biomass(axes, case)
        axes.set(title=f"Baker's yeast, run {number}", xlabel="Hours since inoculation", ylim=(0, 60))
    figure.axes[0].set_ylabel("Biomass, g/L")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _draw_biomass(axes: Axes, case: Case) -> None:
    """The estimate as it was published, so each jump is the arrival of a result that was sampled earlier."""
    replay = Replay(case)
    outcomes = Outcomes.join([segment.outcomes for segment in replay.segments()])
    column = [estimate.name for estimate in replay.design.estimator.estimates].index("biomass")
    hours, results = outcomes.times / HOUR, outcomes.results
    taken, received, measured = np.array(
        [(note.taken / HOUR, note.received / HOUR, note.entry.values["biomass"]) for note in case.notes]
    ).T
    held = np.append(np.nan, measured)[received.searchsorted(hours, "right")]
    axes.plot(hours, results.value[:, column], color=BLUE, linewidth=1.6, label="Estimate, as shown at the time")
    axes.fill_between(hours, results.lower[:, column], results.upper[:, column], color=PALE, label="Its 90 % band")
    axes.plot(taken, measured, "o", color="black", markersize=3.5, label="Dry weight, known 2 h later")
    axes.plot(hours, held, color=AMBER, linewidth=1.2, linestyle="--", label="Holding the last result")


def almeria_forecasts(data: Path) -> Figure:
    figure = _figure(4.2, "Data: Rodriguez Miranda, Otalora, Gonzalez Hernandez and Guzman, Almeria, CC BY 4.0")
    logs = [data / "almeria" / name for name in (almeria.FITTED, almeria.SCORED)]
    run = almeria.Run.of(load_case(Configuration(EXAMPLES / "almeria.toml"), logs)).last(2 * almeria.DAY)
    hours, ahead = np.arange(almeria.AHEAD, 2 * almeria.DAY) / 60, almeria.AHEAD
    for probe, (axes, name) in enumerate(zip(figure.subplots(2, sharex=True), ("DO, %", "pH"), strict=True)):
        axes.plot(hours, run.readings[:-ahead, probe], color=AMBER, linewidth=0.8, label="Assuming no change")
        axes.plot(hours, run.readings[ahead:, probe], color="black", linewidth=1.4, label="Measured")
        axes.plot(hours, run.forecasts[:-ahead, probe], color=BLUE, linewidth=1, label="Forecast made 30 min before")
        axes.set(ylabel=name, xlim=(0, 48), xticks=range(0, 49, 6))
    figure.axes[-1].set_xlabel("Hours since the start of 8 June 2024")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def every_run(data: Path) -> Figure:
    """Pooled figures hide the runs that lose, so each run gets a mark of its own."""
    ratios = {
        f"{title}, each run": [contest(case).ratio for case in fermenter.load_runs(data / "fermenters" / name)]
        for name, title in (("bacillus", "Bacillus"), ("yeast", "Yeast"), ("ambr", "ambr"))
    }
    palmerston = pond.palmerston(data, Configuration(EXAMPLES / "palmerston.toml"))
    ratios["Palmerston pond"] = [contest(palmerston).ratio]
    vessel = pond.cyanothece(data, "pond", "parameters.kla=20")
    ratios["Cyanothece, by hour of sampling"] = [contest(vessel, slice(hour, None, 24)).ratio for hour in (0, 2, 8, 16)]
    figure = _figure(2.6, "")
    axes = figure.subplots()
    for row, own in enumerate(ratios.values()):
        axes.scatter(own, [row] * len(own), c=[BLUE if ratio < 1 else AMBER for ratio in own], alpha=0.8, zorder=3)
    axes.axvline(1, color=GREY, linewidth=1)
    axes.set_yticks(range(len(ratios)), list(ratios))
    axes.set(xlabel="Error of biomass over that of holding the last result. Right of the line, holding wins.")
    axes.set(xlim=(0, None), ylim=(len(ratios) - 0.5, -0.5))
    return figure


def _figure(height: float, credit: str) -> Figure:
    figure = Figure((10, height), layout="constrained")
    figure.supxlabel(credit, x=0.995, horizontalalignment="right", fontsize=8, color=GREY)
    return figure


def save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eeeeee")
        axes.set_axisbelow(True)
        axes.title.set_fontsize(10)
    figure.savefig(picture := io.BytesIO(), dpi=120)
    # A palette makes the file a third of the size.
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


PLOTS: dict[str, Callable[[Path], Figure]] = {"yeast": yeast_runs, "almeria": almeria_forecasts, "every-run": every_run}

if __name__ == "__main__":
    if not (folder := os.environ.get("SOFTSENSOR_DATA")):
        sys.exit("Nothing was drawn: set SOFTSENSOR_DATA to the folder of real measurements.")
    for name in sys.argv[1:] or PLOTS:
        save(PLOTS[name](Path(folder)), IMAGES / f"{name}.png")

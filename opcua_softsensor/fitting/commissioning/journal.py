"""A service's own journal as runs to commission from, one for each batch. It only reads, so the service may run."""

from dataclasses import replace
from datetime import UTC

import numpy as np

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.log_settings import find_zone
from opcua_softsensor.engine.cycles import Cycles, Quality
from opcua_softsensor.engine.window import Window
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.fitting.commissioning.draft import Draft
from opcua_softsensor.fitting.runs import ReadRun
from opcua_softsensor.journal.export import exporting, whole_range
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.models.recipes import recipe_for
from opcua_softsensor.times import to_datetime

_LEAST_CYCLES = 10


def journal_runs(draft: Draft, window: Window) -> list[ReadRun]:
    """The draft takes on what clients have tuned, since that is what the service runs with."""
    configuration = draft.origin
    design, zone = configuration.design(draft.name), configuration.settings.logs.zone
    clock = find_zone(zone) if zone else UTC
    with exporting(configuration.data_dir, design.name, clock, *whole_range(None, None)) as export:
        batches, draft.online = list(export.batches(design)), export.tuning(configuration)
    own = [f"{PARAMETERS}.{name}" for name in recipe_for(design.settings.model).facts]
    own += [f"x0.{state.name}" for state in design.process.states]
    runs = []
    for number, cycles, notes, tuning in batches:
        log = Log(tuple(_series(design, cycles)), False, clock, files=(f"batch {number}",))
        values = {key: tuning[key] for key in own if key in tuning and key in design.tuning}
        if len(cycles) >= _LEAST_CYCLES and any(len(series.times) for series in log.series):
            runs.append(ReadRun(log, None, values, notes=notes))
    first, last = window.ends(runs[0].log) if runs else (0, 0)
    runs = [run for run in runs if min(run.log.end, last) - max(run.log.start, first) >= _LEAST_CYCLES * design.cycle]
    if not runs:
        raise InputError(
            f"the journal in {configuration.data_dir} has no batch of {design.name} with {_LEAST_CYCLES} cycles. "
            "Let the service run for longer, or give a log."
        )
    cut = Window(*(None if abs(end) > 2**60 else to_datetime(end) for end in (first, last)))
    # A batch's own start no longer holds once its beginning is cut off.
    return [
        replace(run, log=cut.of_log(run.log), values={
            key: value for key, value in run.values.items() if run.log.start >= first or not key.startswith("x0.")
        })
        for run in runs
    ]  # fmt: skip


def _series(design: Design, cycles: Cycles) -> list[Series]:
    """Raw, as the plant's own log would have them. An input's mean stands from the start of its cycle."""
    found = []
    for index, signal in enumerate(design.signals):
        if index >= len(design.inputs):
            probe = index - len(design.inputs)
            times, values = cycles.times - cycles.ages[:, probe], cycles.readings[:, probe]
        elif signal.counts:
            times, values = cycles.times, cycles.values[:, index]
        else:
            times, values = cycles.times - design.cycle + 1, signal.conversion.undo(cycles.inputs[:, index])
        lost = cycles.quality[:, index] == Quality.LOST
        known, losses = np.isfinite(values) & ~lost, cycles.times[1:][lost[1:] & ~lost[:-1]]
        if signal.constant is None:
            unit = None if signal.is_scaled else signal.unit
            found.append(Series(signal.column, unit, times[known], signal.to_raw(values[known]), losses=losses))
    return found

"""What may be wrong with the data themselves. None of these checks runs the model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Quality, Readings
from opcua_softsensor.engine.recording import Recording
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.modelling.quantities import Measurement
from opcua_softsensor.models.recipes import Recipe
from opcua_softsensor.times import HOUR, MINUTE, spell_duration

_SLIP, _SLIP_AT_AN_END, _AGREEING = 3.0, 6.0, 2.0  # factors between results
_LONG_GAP, _MUCH_LOST = 6 * HOUR, 0.1
_FAR_BEYOND = 4.0  # times the usual range
_FURTHEST_SHIFT, _CLOCK_SHIFT, _LAG = 3 * HOUR, 40 * MINUTE, 10 * MINUTE
_LEAST_PAIRS, _LEAST_EXPLAINED, _CLEARLY_BETTER = 100, 0.2, 0.93


def findings(recording: Recording, recipe: Recipe) -> Iterator[str]:
    yield from _gaps(recording)
    yield from _ranges(recording)
    names = [signal.name for signal in recording.design.signals]
    for cause, effect in recipe.responses:
        if cause in names and effect in names:
            pair = recording.readings[names.index(cause)], recording.readings[names.index(effect)]
            if finding := _timing(recording, cause, effect, *pair):
                yield finding
                break


def without_slips(case: Case) -> tuple[Case, list[str]]:
    """A result that is far from neighbours that agree is taken for a slip of the pen, and left out."""
    notes, remarks = list(case.notes), []
    for quantity in case.recording.design.estimator.laboratory:
        places = [i for i, n in enumerate(notes) if isinstance(n.entry, Sample) and quantity.name in n.entry.values]
        entries = [entry for place in places if isinstance(entry := notes[place].entry, Sample)]
        values = np.array([entry.values[quantity.name] for entry in entries])
        for index in _slips(values):
            note = notes[places[index]]
            others = {name: value for name, value in entries[index].values.items() if name != quantity.name}
            notes[places[index]] = replace(note, entry=Sample(others))
            remarks.append(
                f"The {quantity.name} of {values[index]:.4g} {quantity.unit} at {case.recording.log.spell(note.taken)} "
                "is far from its neighbours and looks like a slip. It was left out: check it."
            )
    return replace(case, notes=tuple(note for note in notes if note.entry != Sample({}))), remarks


def _slips(values: Floats) -> Iterator[int]:
    if len(values) < 4 or (values < 0).any() or not np.median(values) > 0:
        return
    # Results near the laboratory's limit of detection differ by any factor, so a share of the usual size is added.
    logs = np.log(values + 0.02 * np.median(values))
    for index, own in enumerate(logs):
        is_inner = 0 < index < len(logs) - 1
        others = logs[[index - 1, index + 1]] if is_inner else logs[-3:-1] if index else logs[1:3]
        apart = own - others
        is_far = np.abs(apart).min() > np.log(_SLIP if is_inner else _SLIP_AT_AN_END) and apart.prod() > 0
        is_inoculum = index == 0 and apart[0] < 0
        if is_far and np.ptp(others) < np.log(_AGREEING) and not is_inoculum:
            yield index


def _gaps(recording: Recording) -> Iterator[str]:
    cycles, cycle = recording.cycles(), recording.design.cycle
    found: dict[str, list[str]] = {}
    for signal, own, marks in zip(recording.design.signals, recording.readings, cycles.quality.T, strict=True):
        lost = marks == Quality.LOST
        starts, ends = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).T
        if len(own.times) and len(starts) and (lost.mean() > _MUCH_LOST or (ends - starts).max() * cycle > _LONG_GAP):
            longest = int((ends - starts).argmax())
            since = recording.log.spell(int(cycles.times[starts[longest]]))
            length = spell_duration(int(ends[longest] - starts[longest]) * cycle)
            text = f"missing for {lost.mean():.0%} of the time. The longest gap lasts {length}, from {since}."
            found.setdefault(text, []).append(signal.name)
    yield from (f"{' and '.join(names)} {'are' if names[1:] else 'is'} {text}" for text, names in found.items())


def _ranges(recording: Recording) -> Iterator[str]:
    for signal, own in zip(recording.design.signals, recording.readings, strict=True):
        if len(values := own.values[np.isfinite(own.values)]) < 10:
            continue
        high, is_probe = float(np.percentile(values, 99)), isinstance(signal.quantity, Measurement)
        # Flows and volumes go with the size of the plant, so only quantities with a greatest value have a usual range.
        has_range = np.isfinite(signal.quantity.maximum) and not signal.counts and not signal.unit.endswith("/h")
        if is_probe and not np.ptp(values):
            yield f"{signal.name} reads {values[0]:g} {signal.unit} throughout, so its probe is stuck or not connected."
        elif has_range and (
            high > _FAR_BEYOND * signal.span[1] or 0 < high < signal.span[1] / (3 * _FAR_BEYOND) * is_probe
        ):
            yield (
                f"{signal.name} reaches {high:.4g} {signal.unit}, where up to {signal.span[1]:.4g} is usual. "
                "Check its unit."
            )


def _timing(recording: Recording, cause: str, effect: str, causes: Readings, effects: Readings) -> str | None:
    shift = response_time(causes, effects)
    is_other_file = len(recording.log.files) > 1 and not np.array_equal(causes.times, effects.times)
    late = f"{effect} answers {cause} {spell_duration(abs(shift))} {'late' if shift > 0 else 'before it changes'}"
    if abs(shift) >= _CLOCK_SHIFT and (is_other_file or shift < 0):
        hours = max(1, round(abs(shift) / HOUR))
        offset = f'clock_offset = "{hours if shift > 0 else -hours} h"'
        return (
            f"{late}, so their clocks seem to be about {hours} h apart, as when one is on summer time. If that of "
            f'{cause} is the wrong one, give its file {offset} under [logs.files."NAME"], and commission again.'
        )
    if shift >= _LAG and any(probe.name == effect and not probe.settings.lag for probe in recording.design.probes):
        return f"{late}, so its probe seems to lag. Clean it, or measure its `lag` with `softsensor probe`."
    return None


def response_time(causes: Readings, effects: Readings) -> int:
    """The delay d for which  d effect/dt = a cause(t - d) + b effect + c  fits best; 0 unless that is clearly so."""
    (cause_times, cause), (times, effect) = (
        (r.times[r.quality == 0], r.values[r.quality == 0]) for r in (causes, effects)
    )
    if min(len(cause), len(effect)) < _LEAST_PAIRS:
        return 0
    cause_step, step = (int(np.median(np.diff(own))) for own in (cause_times, times))
    # A held value stands for the middle of its step, and a difference for the middle of its two readings.
    cause_times, stride = cause_times + cause_step // 2, max(1, 5 * MINUTE // step)
    times, effect = times[::stride], effect[::stride]
    middles, levels, changes = (times[1:] + times[:-1]) // 2, (effect[1:] + effect[:-1]) / 2, np.diff(effect)
    usable = np.abs(np.diff(times) / (stride * step) - 1) < 0.5
    usable &= (middles > cause_times[0] + _FURTHEST_SHIFT) & (middles < cause_times[-1] - _FURTHEST_SHIFT)
    if usable.sum() < _LEAST_PAIRS or not changes[usable].var():
        return 0

    def unexplained(shift: int) -> float:
        driver = np.interp(middles[usable] - shift, cause_times, cause)
        terms = np.column_stack([driver, np.sqrt(np.abs(driver)), levels[usable], np.ones(len(driver))])
        return float((changes[usable] - terms @ np.linalg.lstsq(terms, changes[usable])[0]).var())

    left = {shift: unexplained(shift) for shift in range(-_FURTHEST_SHIFT, _FURTHEST_SHIFT + 1, 5 * MINUTE)}
    best = min(left, key=lambda shift: left[shift])
    is_clear = left[best] < min(_CLEARLY_BETTER * left[0], (1 - _LEAST_EXPLAINED) * changes[usable].var())
    return best if is_clear and abs(best) < _FURTHEST_SHIFT else 0

"""A reactor and its recorded runs, in a form that can be sent to a worker with none of our files."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.configuration.design import Design, Designer
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Cycles, Finding
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.schedule import Note, Schedule
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.user_file import model_file
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.times import spell_duration

LARGE_STATE = 60  # entries, beyond which a coarser grid is looked for
_COARSE = 10
_MOST_CYCLES = 1_000_000


@dataclass(frozen=True)
class GivenRun:
    """A run as the user gave it. `starts` are x0 entries that hold for this run alone."""

    case: Case
    starts: Mapping[str, float] = field(default_factory=dict)
    held_out: bool = False


@dataclass(frozen=True)
class LoggedRun:
    name: str
    cycles: Cycles  # from the first in which every input is known
    notes: tuple[Note, ...]
    fitted: int  # how many leading cycles may be fitted
    starts: Mapping[str, float]
    probe_units: tuple[tuple[str, units.Conversion, int], ...]  # each probe's unit, conversion and saturation power
    elapsed: bool
    zone: tzinfo

    def row_of(self, time: int) -> int:
        return int(self.cycles.times.searchsorted(time))


@dataclass(frozen=True)
class Dataset:
    reactor: str
    settings: ReactorSettings
    folder: Path
    model_source: bytes | None  # of a user's own model
    coarse: Mapping[str, float]  # the settings of the grid to search on; empty if there is only one
    runs: tuple[LoggedRun, ...]
    remarks: tuple[str, ...] = ()
    lab_delay: int | None = None  # None takes every result as known from when its sample was taken
    token: str = field(default_factory=lambda: secrets.token_hex(8))  # by which a worker knows it again


def gather(
    configuration: Configuration,
    given: Sequence[GivenRun],
    hold_out: float = 0,
    coarse: Mapping[str, float] | None = None,
    lab_delay: int | None = None,
) -> Dataset:
    """`hold_out` is the share at the end of each run that is not fitted. By default `coarse` is found by trial."""
    if not 0 <= hold_out <= 0.9:
        raise InputError("`hold_out` must be a share from 0 to 0.9.")
    design = configuration.design(given[0].case.recording.design.name)
    folder, file = configuration.path.parent.resolve(), model_file(design.settings.model)
    coarse = _coarse_grid(design, folder) if coarse is None else coarse
    with blame("`coarse`"):
        settings = [setting.name for setting in design.process.settings]
        for name in coarse.keys() - settings:
            raise InputError(unknown("setting", name, settings))
        quick = Designer(folder).design(design.name, regridded(design.settings, coarse)) if coarse else design
    runs: list[LoggedRun] = []
    remarks: list[str] = []
    for one in given:
        run = _run(one, hold_out, lab_delay)
        frozen = _frozen(as_logged(quick, run), run)
        runs.append(replace(run, cycles=replace(run.cycles, readings=np.where(frozen, np.nan, run.cycles.readings))))
        remarks += one.case.remarks
        remarks += [
            f"{run.name}: {count} readings of {probe.name} are left out, as the probe was frozen."
            for probe, count in zip(design.probes, frozen.sum(axis=0), strict=True)
            if count
        ]
    source = None if file is None else (folder / file).read_bytes()
    return Dataset(design.name, design.settings, folder, source, dict(coarse), tuple(runs), tuple(remarks), lab_delay)


def regridded(settings: ReactorSettings, coarse: Mapping[str, float]) -> ReactorSettings:
    return settings.model_copy(update={"parameters": {**settings.parameters, **coarse}})


def as_logged(design: Design, run: LoggedRun) -> Design:
    """With each probe in the unit of this run's column."""
    probes = (
        replace(probe, unit=unit, conversion=conversion, saturation_power=power)
        for probe, (unit, conversion, power) in zip(design.probes, run.probe_units, strict=True)
    )
    return design.with_probes(tuple(probes))


def _run(given: GivenRun, hold_out: float, lab_delay: int | None) -> LoggedRun:
    recording = given.case.recording
    name, cycle = ", ".join(recording.log.files), recording.design.cycle
    if (recording.last_cycle - recording.first_cycle) // cycle > _MOST_CYCLES:
        raise InputError(
            f"{name}: that is {spell_duration(recording.last_cycle - recording.first_cycle)}, or more than "
            f"{_MOST_CYCLES:,} cycles. Give a shorter log or a longer cycle, and separate runs each with `runs`."
        )
    cycles = recording.cycles()
    cycles = cycles[int(np.isnan(cycles.final_inputs).any(axis=1).sum()) :]
    if len(cycles) < 4:
        raise InputError(
            f"{name}: there are only {len(cycles)} cycles in which every input is known. Give a longer log."
        )
    return LoggedRun(
        name=name,
        cycles=cycles,
        notes=tuple(sorted((_delayed(note, lab_delay) for note in given.case.notes), key=lambda note: note.order)),
        fitted=0 if given.held_out else max(2, round((1 - hold_out) * len(cycles))),
        starts=dict(given.starts),
        probe_units=tuple((probe.unit, probe.conversion, probe.saturation_power) for probe in recording.design.probes),
        elapsed=recording.log.elapsed,
        zone=recording.log.zone,
    )


def _delayed(note: Note, delay: int | None) -> Note:
    if delay is None:
        return replace(note, received=note.taken)
    return replace(note, received=max(note.received, note.taken + delay * isinstance(note.entry, Sample)))


def _frozen(design: Design, run: LoggedRun) -> np.ndarray:
    """Decided once, under the starting tuning, so that no candidate can gain by discarding readings."""
    readings = run.cycles.readings
    frozen = np.zeros(readings.shape, bool)
    present = [np.flatnonzero(~np.isnan(column)) for column in readings.T]
    repeats = any((np.diff(column[rows]) == 0).any() for column, rows in zip(readings.T, present, strict=True))
    if not (repeats or design.settings.is_full):
        return frozen
    engine, tuning = Engine(design), design.tuning.changed(run.starts)
    start = engine.start(int(run.cycles.times[0]) - design.cycle, tuning)
    segment = engine.run(start, run.cycles, Schedule((tuning,)).with_notes(*run.notes))
    findings = segment.outcomes.findings
    for probe, rows in enumerate(present):
        # A freeze is found only after a while, but began with the first of the equal readings.
        stretches = np.cumsum(np.diff(readings[rows, probe], prepend=np.nan) != 0)
        frozen[rows, probe] = np.isin(stretches, stretches[findings[rows, probe] == Finding.FROZEN])
    for probe, since, until in segment.retractions:
        frozen[run.row_of(since + 1) : run.row_of(until + 1), probe] = True
    return frozen & ~np.isnan(readings)


def _coarse_grid(design: Design, folder: Path) -> dict[str, float]:
    """Each whole-number setting that makes a large state smaller when it is lowered."""
    if _size(design.process) <= LARGE_STATE:
        return {}
    coarse: dict[str, float] = {}
    for setting in design.process.settings:
        lowered = max(_COARSE, setting.minimum)
        if isinstance(setting.value, int) and setting.value >= 2 * lowered:
            try:
                process = load_process(
                    design.settings.model, design.settings.parameters | {setting.name: lowered}, folder
                )
            except InputError:
                continue
            if _size(process) < _size(design.process):
                coarse[setting.name] = int(lowered)
    return coarse


def _size(process: Process) -> int:
    return sum(state.size for state in process.states)

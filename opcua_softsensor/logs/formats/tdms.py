"""LabVIEW's binary TDMS files."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from opcua_softsensor.arrays import Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.dates import LABVIEW_EPOCH
from opcua_softsensor.logs.cells.headers import Heading, channel_heading, renamed
from opcua_softsensor.logs.cells.table import Block, Column, NumberColumn, Table
from opcua_softsensor.logs.formats import fields
from opcua_softsensor.logs.log import plain
from opcua_softsensor.logs.signals.blocks import read_blocks
from opcua_softsensor.logs.source import Source
from opcua_softsensor.logs.times.axis import LATEST, from_numbers, microseconds
from opcua_softsensor.times import DAY, SECOND


@dataclass(frozen=True)
class _Channel:
    heading: Heading
    data: NDArray[Any]
    waveform: tuple[Floats, bool] | None  # its own times, and whether they are elapsed


def read_tdms(data: bytes, source: Source) -> list[Block]:
    source.facts.update(Format="LabVIEW TDMS", Zone="UTC, as always in this format")
    groups = _load(data, source)
    stated = [name for name in groups if plain(name) == plain(source.settings.sheet or "\0")]
    blocks = {name: _read_group(groups[name], source) for name in stated or groups}
    if not any(blocks.values()):
        raise InputError("none of its channels has times. Write waveforms, or a time channel in each group.")
    if len({block.elapsed for own in blocks.values() for block in own}) > 1:
        source.note("channels without a start time are skipped, as the others have dates.")
        blocks = {name: [block for block in own if not block.elapsed] for name, own in blocks.items()}
    return _named_by_group(blocks)


def _load(data: bytes, source: Source) -> dict[str, list[_Channel]]:
    from nptdms import TdmsFile

    try:
        with _warnings_as_notes(source), np.errstate(all="ignore"):
            metadata = TdmsFile.read_metadata(io.BytesIO(data))
            if sum(len(channel) for group in metadata.groups() for channel in group.channels()) > len(data):
                raise ValueError("it announces more values than it can hold")
            return {
                group.name: [_channel(channel) for channel in group.channels() if len(channel)]
                for group in TdmsFile.read(io.BytesIO(data)).groups()
            }
    except Exception as error:  # the library raises whatever a damaged file leads it into
        raise InputError(f"it is a damaged TDMS file ({str(error)[:200]!a}). Copy or export it again.") from None


def _channel(channel: Any) -> _Channel:
    facts, waveform = channel.properties, None
    heading = channel_heading(channel.name, str(facts.get("unit_string") or facts.get("NI_UnitDescription") or ""))
    if float(facts.get("wf_increment", 0)) > 0:
        times = (float(facts.get("wf_start_offset", 0)) + np.arange(len(channel)) * facts["wf_increment"]) * SECOND
        start = facts.get("wf_start_time")
        origin = float(_milliseconds(np.array([start]))[0]) if isinstance(start, np.datetime64) else np.nan
        waveform = (times, True) if np.isnan(origin) else (times + origin, False)
    return _Channel(heading, np.asarray(channel[:]), waveform)


def _read_group(channels: list[_Channel], source: Source) -> list[Block]:
    stated = [
        channel for channel in channels if plain(channel.heading.name) == plain(source.settings.time_column or "")
    ]
    stamps = [channel for channel in channels if channel.data.dtype.kind == "M"]
    # LabVIEW gives plain arrays a step of 1 s from its zero time, which a channel of times outranks.
    named = [
        channel
        for channel in channels
        if replace(channel.heading, name=channel.heading.aliases[0]).time_likeness() == 2
        and (channel.waveform is None or channel.waveform[1])
    ]
    clock = next(iter(stated or stamps or named), None)
    if clock is not None and clock.data.dtype.kind in "OU":
        return _read_as_table([channel for channel in channels if len(channel.data) == len(clock.data)], source)
    shared = None if clock is None else _times_of(clock, source)
    blocks = []
    for channel in channels:
        if channel is clock:
            continue
        timing = shared if shared and abs(len(shared[0]) - len(channel.data)) <= 1 else channel.waveform
        if timing is None or channel.data.dtype.kind not in "biuf":
            source.note(
                f"the channel '{channel.heading.name}' has no {'numbers' if timing else 'times'}, and is skipped."
            )
            continue
        source.facts.setdefault("Time", f"'{clock.heading.name}'" if clock else "each waveform's start and step")
        size = min(len(timing[0]), len(channel.data))
        keep = np.flatnonzero(np.abs(timing[0][:size]) < LATEST)
        with np.errstate(invalid="ignore"):
            values = channel.data[keep].astype(np.float64)
        values[~np.isfinite(values) | np.isin(values, source.settings.missing)] = np.nan
        blocks.append(
            Block(microseconds(timing[0][keep]), timing[1], (NumberColumn(channel.heading, values),), keep + 1)
        )
    return blocks


def _times_of(clock: _Channel, source: Source) -> tuple[Floats, bool]:
    if clock.data.dtype.kind == "M":
        return _milliseconds(clock.data), False
    lines = np.arange(len(clock.data)) + 1
    axis = from_numbers(clock.data.real.astype(float), clock.heading.time_unit(), clock.heading.name, lines, source)
    return axis.times, axis.elapsed


def _read_as_table(channels: list[_Channel], source: Source) -> list[Block]:
    """For a group whose times were written as text."""
    columns = [Column(channel.heading, fields.tidy(pl.Series(channel.data.astype(str)))) for channel in channels]
    return read_blocks(Table(tuple(columns), np.arange(len(channels[0].data)) + 1), source)


def _milliseconds(stamps: NDArray[Any]) -> Floats:
    """NaN for LabVIEW's zero time."""
    times = stamps.astype("datetime64[us]").astype(np.int64) / 1000
    return np.where(times > LABVIEW_EPOCH + 2 * DAY, times, np.nan)


def _named_by_group(groups: dict[str, list[Block]]) -> list[Block]:
    """A name in several groups is one signal if they follow each other in time, and else needs its group's name."""
    spans: dict[str, list[tuple[int, int]]] = {}
    for block in (block for blocks in groups.values() for block in blocks if len(block.times)):
        for signal in block.signals:
            spans.setdefault(signal.heading.name, []).append((int(block.times.min()), int(block.times.max())))
    overlaps = {name for name, own in spans.items() for early, late in pairwise(sorted(own)) if late[0] <= early[1]}

    def name(signal: NumberColumn, group: str) -> NumberColumn:
        heading, full = signal.heading, f"{group}/{signal.heading.name}"
        own = renamed(heading, full) if heading.name in overlaps else replace(heading, aliases=(*heading.aliases, full))
        return replace(signal, heading=own)

    named, rows_before = [], 0
    for group, blocks in groups.items():
        for block in blocks:
            signals = tuple(name(signal, group) for signal in block.signals)
            named.append(replace(block, signals=signals, lines=block.lines + rows_before))
        rows_before += max((len(block.lines) for block in blocks), default=0)
    return named


@contextmanager
def _warnings_as_notes(source: Source) -> Iterator[None]:
    """The library prints a warning for a file that was cut short."""
    from nptdms.log import log_manager

    def divert(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and len(source.notes) < 10:
            source.note(f"it may be incomplete: {record.getMessage()}")
        return False

    log_manager.console_handler.addFilter(divert)
    try:
        yield
    finally:
        log_manager.console_handler.removeFilter(divert)

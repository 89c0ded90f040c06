"""A cycle as one row of numbers. Every number is named, so that rows outlive the configuration that wrote them."""

import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Cycles, History, Quality, Segment, SharedCycle
from opcua_softsensor.errors import InputError
from opcua_softsensor.journal.database import DamageError

_NUMBER = np.dtype("<f8")
_SHARED = {"values": "signals", "quality": "signal_quality"}  # fields of Cycles that History has under another name
_WHOLE = ("ages", "quality", "health", "signal_quality")
_SINGLE = ("quality", "health")
_DIFFERENCES = ("sd", "innovations")
_PACKED: WeakKeyDictionary[SharedCycle, list[bytes]] = WeakKeyDictionary()


class Column(NamedTuple):
    field: str
    name: str
    unit: str


def parse_columns(text: str) -> tuple[Column, ...]:
    return tuple(Column(*column) for column in json.loads(text))


def checksum(time: int, numbers: bytes) -> int:
    return zlib.crc32(numbers, time & 0xFFFFFFFF)


def unpack(rows: Sequence[tuple[int, int, bytes, int]]) -> Floats:
    """Rows of (time, layout, numbers, crc) that share a layout."""
    for time, _, numbers, crc in rows:
        if not isinstance(numbers, bytes) or checksum(time, numbers) != crc:
            raise DamageError("a cycle does not match its checksum")
    return np.frombuffer(b"".join(row[2] for row in rows), _NUMBER).reshape(len(rows), -1)


def with_mean_inputs(table: Floats, columns: tuple[Column, ...], inputs: Iterable[Signal]) -> Floats:
    """Among the signals, each input as the mean that the model got. Its last value says little of a pulsed one.

    A total stays a total, and so does whatever was stored in other units than the signal has now.
    """
    table, places = table.copy(), {column: index for index, column in enumerate(columns)}
    for signal in inputs:
        shown = places.get(Column("signals", signal.name, signal.unit))
        given = places.get(Column("inputs", signal.name, signal.quantity.unit))
        if shown is not None and given is not None and not signal.counts:
            last, mean = table[:, shown], table[:, given]
            stays = (mean == signal.conversion.apply(last)) | (np.isnan(last) & (signal.when_lost is None))
            table[:, shown] = np.where(stays, last, signal.conversion.undo(mean))
    return table


class Layout:
    """That of one design."""

    def __init__(self, design: Design) -> None:
        estimates = [(estimate.name, estimate.unit) for estimate in design.estimator.estimates]
        inputs = [(signal.name, signal.quantity.unit) for signal in design.inputs]
        probes = [(signal.name, signal.unit) for signal in design.probes]
        signals = [(signal.name, signal.unit) for signal in design.signals]
        groups = {
            **dict.fromkeys(("value", "sd", "lower", "upper"), estimates),
            **dict.fromkeys(_SINGLE, (("", ""),)),
            "signals": signals,
            "signal_quality": _unitless(signals),
            **dict.fromkeys(("predicted", "innovations", "readings"), probes),
            **dict.fromkeys(("scores", "ages"), _unitless(probes)),
            **dict.fromkeys(("inputs", "least_inputs", "greatest_inputs", "final_inputs"), inputs),
        }
        self.columns = tuple(Column(field, *one) for field, group in groups.items() for one in group)
        self._inputs = design.inputs
        self.text = json.dumps(self.columns)
        ends = np.cumsum([len(group) for group in groups.values()]).tolist()
        self._places = {field: slice(end - len(groups[field]), end) for field, end in zip(groups, ends, strict=True)}

    def pack(self, cycles: Cycles, history: History | None) -> list[bytes]:
        """Without a history, the cycles have no estimates."""
        arrays = vars(cycles) | vars(history if history is not None else self._without_estimates(cycles))
        parts = [arrays[field][:, None] if field in _SINGLE else arrays[field] for field in self._places]
        return [row.tobytes() for row in np.concatenate(parts, axis=1, dtype=_NUMBER)]

    def pack_segment(self, segment: Segment) -> list[bytes]:
        """Reactors that share a cycle share a layout too, so the first packs the rows of all."""
        if segment.row_of is None:
            return self.pack(segment.cycles, History.of(segment))
        shared, row = segment.row_of
        if shared not in _PACKED:
            _PACKED[shared] = self.pack(shared.cycles, History.of(shared))
        return [_PACKED[shared][row]]

    def _without_estimates(self, cycles: Cycles) -> History:
        count = len(cycles.times)
        unknown = {field: np.full((count, place.stop - place.start), np.nan) for field, place in self._places.items()}
        known = {new: getattr(cycles, old) for old, new in _SHARED.items()}
        arrays: dict[str, Any] = unknown | known | {"quality": np.full(count, Quality.LOST), "health": np.ones(count)}
        return History(cycles.times, *(arrays[field.name] for field in fields(History)[1:]))

    def translate(self, table: Floats, columns: tuple[Column, ...]) -> Floats:
        """Rows of another layout in this one. What they lack is NaN, or lost."""
        if columns == self.columns:
            return table
        sources = {(column.field, column.name): index for index, column in enumerate(columns)}
        translated = np.full((len(table), len(self.columns)), np.nan)
        for index, column in enumerate(self.columns):
            if (source := sources.get((column.field, column.name))) is not None:
                translated[:, index] = _converted(table[:, source], columns[source].unit, column)
        marks, values = translated[:, self._places["signal_quality"]], translated[:, self._places["signals"]]
        marks[np.isnan(values)] = Quality.LOST.value
        np.nan_to_num(translated[:, self._places["ages"]], copy=False)
        return translated

    def history(self, times: Integers, table: Floats) -> History:
        names = {field.name: field.name for field in fields(History)[1:]}
        return History(times, **self._split(with_mean_inputs(table, self.columns, self._inputs), names))

    def cycles(self, times: Integers, table: Floats) -> Cycles:
        names = {field.name: _SHARED.get(field.name, field.name) for field in fields(Cycles)[1:]}
        return Cycles(times, **self._split(table, names))

    def _split(self, table: Floats, names: Mapping[str, str]) -> dict[str, NDArray[Any]]:
        arrays = {}
        for name, field in names.items():
            part = table[:, self._places[field]].astype(np.int64 if field in _WHOLE else float, order="C")
            arrays[name] = part[:, 0] if field in _SINGLE else part
        return arrays


def _unitless(quantities: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    return [(name, "") for name, _ in quantities]


def _converted(values: Floats, unit: str, column: Column) -> Floats:
    if unit == column.unit:
        return values
    with suppress(InputError):
        conversion = units.conversion(unit, column.unit)
        return values * conversion.factor + (0 if column.field in _DIFFERENCES else conversion.offset)
    return np.full_like(values, np.nan)

"""A plant's history as a log. It is read and written a stretch at a time, so its length costs no memory."""

from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from opcua_softsensor import times
from opcua_softsensor.arrays import Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.logs.writing import TableWriter, quality_header
from opcua_softsensor.modelling.quantities import Input
from opcua_softsensor.opcua.client.history import NoHistoryError, PlantHistory
from opcua_softsensor.opcua.client.link import linked
from opcua_softsensor.opcua.client.updates import Source, Update

_STRETCH = 6 * times.HOUR
_CLOCKS_AGREE = 5 * times.SECOND
_WORDS = {Quality.GOOD: "Good", Quality.DOUBTFUL: "Uncertain", Quality.LOST: "Bad"}
_LATEST = 250_000_000_000_000  # the year 9892; a plant's own clock may be anywhere


@dataclass
class Pulled:
    rows: int = 0
    counts: dict[str, list[int]] = field(default_factory=dict)  # for each signal: values written, and left out
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Column:
    signal: Signal
    history: PlantHistory
    offset: int  # from the plant's clock to ours

    @property
    def header(self) -> str:
        """Values stay raw, as in any log, so a scaled one has no unit."""
        return self.signal.column if self.signal.is_scaled else f"{self.signal.column} [{self.signal.unit}]"

    async def next_after(self, after: int, until: int) -> int | None:
        found = await self.history.first(Source.of(self.signal), after - self.offset, until - self.offset)
        return None if found is None else (found.stamp or 0) + self.offset

    async def read(self, after: int, until: int) -> list[Update]:
        pages = self.history.pages(Source.of(self.signal), after - self.offset, until - self.offset)
        return [update async for page in pages for update in page]


async def pull(
    configuration: Configuration,
    design: Design,
    span: tuple[int, int | None],
    out: Path,
    zone: tzinfo,
    show: Callable[[float], None],
) -> Pulled:
    pulled, (since, until) = Pulled(), span
    if until is None:
        until = times.now() if design.settings.clock == "wall" else _LATEST
    async with AsyncExitStack() as stack:
        columns = await _columns(stack, configuration, design, since, until, pulled)
        with TableWriter(out, False, zone) as writer:
            after, start = since - 1, None
            # Stretches with nothing in them are skipped, so a --since long before the history costs nothing.
            while nexts := [at for one in columns if (at := await one.next_after(after, until)) is not None]:
                records = {column: list[tuple[int, Update]]() for column in columns}
                if start is None:
                    start = min(nexts)
                    await _add_standing_inputs(records, start)
                end = min(min(nexts) + _STRETCH, until)
                for column, own in records.items():
                    own += [((update.stamp or 0) + column.offset, update) for update in await column.read(after, end)]
                writer.write(*_table(records, pulled))
                show(min((end - start) / max(min(until, max(times.now(), end)) - start, 1), 1))
                after = end
            if not any(written for written, _ in pulled.counts.values()):
                raise InputError("the plant's history has no Good value in that time. Check --since, and --zone.")
    pulled.remarks += [f"the history has no value of {name}" for name, counts in pulled.counts.items() if not counts[0]]
    return pulled


async def _columns(
    stack: AsyncExitStack, configuration: Configuration, design: Design, since: int, until: int, pulled: Pulled
) -> list[_Column]:
    if not (plants := configuration.plants_of(design)):
        raise InputError(f"{design.name} has no signal with a tag, so no plant has its history. Add the tags.")
    columns, refusals = [], []
    for plant in dict.fromkeys(plants.values()):
        history = await _connect(stack, configuration, plant)
        offset = await history.clock_offset() if design.settings.clock == "wall" else 0
        if abs(offset) > _CLOCKS_AGREE:
            side = "behind" if offset > 0 else "ahead of"
            pulled.remarks.append(
                f"the clock of {plant} is {times.spell_duration(abs(offset))} {side} this computer's, "
                "and the log has this computer's time"
            )
        for signal in configuration.signals_from(design, plant):
            column = _Column(signal, history, offset if abs(offset) > _CLOCKS_AGREE else 0)
            try:
                await column.next_after(since - 1, until)
                columns.append(column)
            except NoHistoryError as error:
                refusals.append(f"{plant} gives no history of {signal.name} ({error})")
    if not columns:
        raise ServiceError(f"{'; '.join(refusals)}. Switch historizing on there, or export a log from its historian.")
    pulled.remarks += refusals
    pulled.remarks += [
        f"{one.name} has no tag, so the log lacks it" for one in design.signals if one.source == "written"
    ]
    return columns


async def _connect(stack: AsyncExitStack, configuration: Configuration, plant: str) -> PlantHistory:
    settings, errors = configuration.settings.plants[plant], []
    for endpoint in settings.endpoints:
        try:
            with configuration.blaming(f"plants.{plant}"):
                return PlantHistory(await stack.enter_async_context(linked(settings, configuration.data_dir, endpoint)))
        except ServiceError as error:
            errors.append(str(error))
    raise ServiceError("; ".join(errors))


async def _add_standing_inputs(records: Mapping[_Column, list[tuple[int, Update]]], start: int) -> None:
    """An input that is recorded only when it changes may have had its value since long before."""
    for column, own in records.items():
        if isinstance(column.signal.quantity, Input):
            standing = await column.history.standing(Source.of(column.signal), start - 1 - column.offset)
            own += [] if standing is None else [(start, standing)]


def _table(records: Mapping[_Column, list[tuple[int, Update]]], pulled: Pulled) -> tuple[Integers, dict[str, Any]]:
    """A row for each time at which any tag has a record. The others' cells are empty.

    Only Good values are written, and the last columns say when a tag was not Good.
    """
    moments = np.array(sorted({time for own in records.values() for time, _ in own}), np.int64)
    cells, qualities = dict[str, Any](), dict[str, Any]()
    for column, own in records.items():
        updates = dict(own)
        values = {time: update.value for time, update in updates.items() if update.quality == Quality.GOOD}
        words = qualities[quality_header(column.header)] = np.full(len(moments), "", object)
        words[moments.searchsorted(list(updates))] = [_WORDS[update.quality] for update in updates.values()]
        cells[column.header] = np.full(len(moments), np.nan)
        cells[column.header][moments.searchsorted(list(values))] = list(values.values())
        counts = pulled.counts.setdefault(column.signal.name, [0, 0])
        counts[0] += len(values)
        counts[1] += sum(update.quality != Quality.GOOD for _, update in own)
    pulled.rows += len(moments)
    return moments, cells | qualities

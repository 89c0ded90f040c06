"""Clients that write without pause and remember what was acknowledged, and the checks of a journal against that."""

import asyncio
import random
import sqlite3
from collections import Counter
from contextlib import suppress

import numpy as np
from asyncua import ua

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.engine.schedule import Answer
from opcua_softsensor.journal import encoding, queries
from opcua_softsensor.journal.layout import Layout
from opcua_softsensor.times import HOUR, from_datetime, to_datetime
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import Tags

# The tags that are written, with their keys in the audit trail and the range of their values.
WRITTEN = {
    "Tuning.R.do": ("R.do", 0.03, 0.1),
    "Tuning.Doubt.kla": ("doubt.kla", 0.1, 0.2),
    "Parameters.mu_max": ("parameters.mu_max", 0.1, 0.13),
    "Estimates.biomass.Target": ("target.biomass", 0.5, 0.9),
    "Loops.air.Setpoint": ("loops.air.setpoint", 6, 9),
    "Commands.Hold": ("commands.hold", None, None),
}
_ENTERED = {"Lab": ("Sample", "results", 0.15, 0.3), "Events": ("Event", "events", 0.1, 2)}
_PAUSE = 0.15  # seconds between one client's requests, at most


def reactor_on(plant: Plant) -> dict[str, object]:
    """The tank of the released journal in tests/journal/version-1, now on a plant and with full uncertainty."""
    table = tank_on(plant, "1 min", clock="plant", uncertainty="full", adapt=["mu_max"])
    table |= {"forecast": "1 h", "look_ahead": "1 h"}  # each start makes a forecast, which is not on trial here
    table["signals"]["dilution_rate"] = {"value": 0.015}
    return table | {"loops": {"air": {"process_value": "do", "modulator": "none"}}, "tuning": {"R": {"do": 0.06}}}


class Clients:
    def __init__(self, chance: random.Random) -> None:
        self.chance = chance
        self.tally = Counter[str]()
        self.acknowledged: set[tuple[object, ...]] = set()
        self.resets = 0.0  # the chance of one before each entry
        self.is_resting = False
        self._allowed: dict[str, list[float]] = {}  # the last value acknowledged, and any that was on its way
        self._changes = Counter[tuple[str, float]]()

    async def work(self, tags: Tags) -> None:
        """Until it is cancelled, or the service is gone."""
        work = [self._repeat(self.write, tags, path) for path in WRITTEN]
        await asyncio.gather(*work, *(self._repeat(self.enter, tags, desk) for desk in _ENTERED))

    async def check_tag(self, tags: Tags, path: str) -> float | None:
        value = await tags.read(path)
        if value is not None or await tags.status(path) != "BadNodeIdUnknown":  # as it is, for a moment, in a reload
            value = await tags.read(path) if value is None else value
            self.tally["tags with a wrong value"] += value not in self._allowed.get(path, [value])
        return value

    async def write(self, tags: Tags, path: str) -> str:
        (key, low, high), before = WRITTEN[path], await self.check_tag(tags, path)
        if before is None and low is None:
            return "BadNodeIdUnknown"
        value = not before if low is None else self.chance.uniform(low, high)
        self._allowed.get(path, []).append(value)
        if (status := await tags.write(path, value)) == "Good":
            self._allowed[path] = [value]
            self._changes[key, float(value)] += 1
            self._acknowledge("writes", key, float(value), self._changes[key, float(value)])
        else:
            self._allowed.get(path, [value]).pop()
        return status

    async def enter(self, tags: Tags, desk: str, taken: int | None = None) -> int:
        """One in three is then withdrawn. Returns the answer's code."""
        (noun, kind, low, high), node = _ENTERED[desk], tags.node(desk)
        if self.chance.random() < self.resets:
            await tags.node("Commands").call_method(tags.node("Commands.StartBatch"))
            self._acknowledge("resets", self.tally["resets acknowledged"] + 1)
        start, end = [await tags.read(f"Status.{leaf}") for leaf in ("BatchStart", "CycleEnd")]
        if start is None or end is None:
            return Answer.BEFORE_THE_BATCH
        value, end = self.chance.uniform(low, high), from_datetime(end)
        taken = taken or round(self.chance.uniform(max(from_datetime(start), end - 3 * HOUR), end))
        content = (["biomass"], [value]) if desk == "Lab" else ("harvest", value)
        code, _, number = await node.call_method(tags.node(f"{desk}.Submit{noun}"), *content, 0.0, to_datetime(taken))
        if code == Answer.ACCEPTED:
            self._acknowledge(kind, number, value)
            withdraw = tags.node(f"{desk}.Withdraw{noun}")
            if self.chance.random() < 1 / 3 and (await node.call_method(withdraw, number))[0] == Answer.ACCEPTED:
                self._acknowledge("withdrawals", number)
        return code

    async def reload(self, tags: Tags) -> None:
        with suppress(ConnectionError, ua.UaError):
            done, text = await tags.node("Commands").call_method(tags.node("Commands.ReloadConfiguration"))
            assert done, text
            self._acknowledge("reloads", self.tally["reloads acknowledged"] + 1)

    def _acknowledge(self, kind: str, *identity: object) -> None:
        self.acknowledged.add((kind, *identity))
        self.tally[f"{kind} acknowledged"] += 1

    async def _repeat(self, act, tags: Tags, subject: str) -> None:
        with suppress(ConnectionError):
            while True:
                with suppress(ua.UaError):
                    if not self.is_resting:
                        await act(tags, subject)
                await asyncio.sleep(self.chance.uniform(0, _PAUSE))


def stored(connection: sqlite3.Connection) -> set[tuple[object, ...]]:
    """What the journal has, in the terms of `Clients.acknowledged`."""
    found, seen = set[tuple[object, ...]](), Counter[tuple[object, ...]]()
    for number, text, withdrawn in connection.execute("SELECT number, entry, withdrawn FROM notes"):
        entry = encoding.unpack_entry(text)
        kind = {"sample": "results", "event": "events"}.get(encoding.KINDS[type(entry)])
        found |= {(kind, number, *encoding.amounts(entry).values()), *[("withdrawals", number)] * withdrawn}
    for action, subject, new in connection.execute("SELECT action, subject, new FROM audit WHERE user = 'anonymous'"):
        identity = {"change": ("writes", subject, new), "start": ("resets",), "reload": ("reloads",)}.get(action, ())
        seen[identity] += 1
        found.add((*identity, seen[identity]))
    return found


def recomputed(connection: sqlite3.Connection, design: Design) -> dict[str, int] | None:
    """The open batch as stored, beside one unbroken run that knows every entry beforehand. None amid a rewind."""
    connection.execute("BEGIN")
    layout, whole = Layout(design), queries.Span(queries.open_batch(connection, design.name), 0, FOREVER)
    saved = queries.saved_batch(connection, whole.batch, design, layout)
    cycles = queries.cycles(connection, layout, whole, None)
    if saved.redo_from is not None or not len(cycles):
        return None
    kept = queries.history(connection, design.name, layout, int(cycles.times[0]), FOREVER, len(cycles), False, False)
    first = queries.checkpoint_before(connection, whole.batch, 0)
    expected = Engine(design).run(first, cycles, saved.schedule).outcomes.results
    agree = np.isclose([kept.value, kept.sd], [expected.value, expected.sd], rtol=1e-9, atol=1e-12, equal_nan=True)
    return {
        "cycles compared with an unbroken run": len(cycles),
        "cycles unlike it": int((~agree.all(axis=(0, 2))).sum()),
        "holes in the history": int((np.diff(cycles.times) != design.cycle).sum()),
    }


def unfilled(connection: sqlite3.Connection, design: Design) -> int:
    """Cycles of the open batch that lack a signal. The first may be from before the plant was heard."""
    whole = queries.Span(queries.open_batch(connection, design.name), 0, FOREVER)
    return int((queries.cycles(connection, Layout(design), whole, None).quality[1:] == Quality.LOST).any(axis=1).sum())

"""A Store that keeps one batch in memory."""

from dataclasses import replace

import numpy as np

from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.runtime.cycles import Checkpoint, Cycles, Leg
from opcua_softsensor.runtime.schedule import Note
from opcua_softsensor.runtime.store import Change, History, Record


class MemoryStore:
    def __init__(self) -> None:
        self._cycles: list[Cycles] = []
        self._history: list[History] = []
        self._checkpoints: dict[int, Checkpoint] = {}
        self._records: dict[int, Record] = {}

    async def begin(self, start: int, checkpoint: Checkpoint, tuning: Tuning, user: str) -> None:
        self._cycles, self._history, self._checkpoints, self._records = [], [], {checkpoint.time: checkpoint}, {}

    async def change(self, change: Change) -> None:
        """The reactor's schedule is the only copy."""

    async def add_note(self, note: Note) -> None:
        self._records[note.number] = Record(note)

    async def withdraw_note(self, note: Note, user: str) -> None:
        self._records[note.number] = Record(note, withdrawn=True)

    def append(self, leg: Leg, keep_checkpoint: bool) -> None:
        self._cycles.append(leg.cycles)
        self._history.append(History.of(leg))
        self._keep(leg, keep_checkpoint)

    def correct(self, leg: Leg, keep_checkpoint: bool) -> None:
        whole, times = History.join(self._history), leg.cycles.times
        self._history = [whole[whole.times < times[0]], History.of(leg), whole[whole.times > times[-1]]]
        self._keep(leg, keep_checkpoint)

    async def settle(self, checkpoint: Checkpoint) -> None:
        """Nothing here outlives the process."""

    async def checkpoint_before(self, time: int) -> Checkpoint:
        return self._checkpoints[
            max((kept for kept in self._checkpoints if kept < time), default=min(self._checkpoints))
        ]

    async def cycles(self, after: int, until: int) -> Cycles:
        self._cycles = [whole := Cycles.join(self._cycles)]
        return whole[(whole.times > after) & (whole.times <= until)]

    async def history(self, start: int, end: int, most: int, thin: bool = False) -> History | None:
        if not self._history:
            return None
        self._history = [whole := History.join(self._history)]
        rows = np.flatnonzero((whole.times >= start) & (whole.times <= end))
        if not len(rows):
            return None
        return whole[rows[:: -(-len(rows) // most)] if thin else rows[:most]]

    async def records(self, start: int, end: int) -> list[Record]:
        return [record for record in self._records.values() if start <= record.note.taken <= end]

    def _keep(self, leg: Leg, keep_checkpoint: bool) -> None:
        if keep_checkpoint:
            self._checkpoints[leg.checkpoint.time] = leg.checkpoint
        for number, comparisons in leg.comparisons.items():
            self._records[number] = replace(self._records[number], comparisons=comparisons)

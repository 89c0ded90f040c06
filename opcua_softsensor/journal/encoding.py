"""Checkpoints and notes as they are stored. Nothing here can run code when it is read."""

import io
import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from opcua_softsensor.engine.cycles import Checkpoint
from opcua_softsensor.estimators.interface import Assignment, Belief, Comparison, Entry, Jump, Sample
from opcua_softsensor.journal.database import DamageError

KINDS: dict[type[Entry], str] = {Sample: "sample", Jump: "event", Assignment: "assignment"}

_MEMORY = "memory."


def pack_checkpoint(checkpoint: Checkpoint) -> bytes:
    belief, file = checkpoint.belief, io.BytesIO()
    arrays = {
        "time": np.array([] if belief.time is None else [belief.time], np.int64),
        "mean": belief.mean,
        "covariance": belief.covariance,
        "watch": checkpoint.watch,
        "stuck": checkpoint.stuck,
        "skill": checkpoint.skill,
        **{_MEMORY + key: array for key, array in belief.memory.items()},
    }
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    return file.getvalue()


def unpack_checkpoint(time: int, packed: bytes) -> Checkpoint:
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:  # `read` checks each member's checksum
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
            }
        memory = {name.removeprefix(_MEMORY): array for name, array in arrays.items() if name.startswith(_MEMORY)}
        held_at = int(arrays["time"][0]) if len(arrays["time"]) else None
        belief = Belief(held_at, arrays["mean"], arrays["covariance"], memory)
        later = (arrays.get(name, np.empty(0)) for name in ("stuck", "skill"))  # version 1 has neither
        return Checkpoint(time, belief, arrays["watch"], *later)
    except Exception as error:  # damage can trip the two readers in any way
        raise DamageError(f"a checkpoint cannot be read: {error}") from None


def pack_entry(entry: Entry) -> str:
    return json.dumps({"kind": KINDS[type(entry)], **vars(entry)}, default=dict)


def unpack_entry(text: str) -> Entry:
    content = json.loads(text)
    kinds = {name: kind for kind, name in KINDS.items()}
    return kinds[content.pop("kind")](**content)


def amounts(entry: Entry) -> dict[str, float]:
    if isinstance(entry, Sample):
        return dict(entry.values)
    return {entry.event: entry.amount} if isinstance(entry, Jump) else {entry.name: entry.value}


def pack_comparisons(comparisons: Sequence[Comparison]) -> str:
    return json.dumps([asdict(comparison) for comparison in comparisons], default=lambda number: number.item())


def unpack_comparisons(text: str) -> tuple[Comparison, ...]:
    return tuple(Comparison(**one) for one in json.loads(text))

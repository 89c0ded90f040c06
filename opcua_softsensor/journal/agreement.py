"""What a changed configuration file means for the stored tuning and the stored batch."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import covariance_names, target_key, with_starts
from opcua_softsensor.estimators.tuning import PARAMETERS, initial_covariance_entries
from opcua_softsensor.live.store import LOOPS

_CORRELATION = "correlation."
_STATED = "stated"  # every key of the tuning has a dot, so this is none of them
_FILE_TIME_ERROR = 20  # ms; file systems stamp with a coarse clock


@dataclass(frozen=True)
class Configured:
    """A value for each key that can be written online. Those that the file has not `stated` are defaults."""

    values: Mapping[str, Any]
    stated: Collection[str] | None  # None in a journal that did not record it


@dataclass(frozen=True)
class StoredTuning:
    """The file's values when the service last `started`, and those written online, with when each was `written`."""

    started: int
    configured: Configured
    online: Mapping[str, float]
    written: Mapping[str, int]

    def changed_by_file(self, configured: Configured, edited: int) -> set[str]:
        """A default that is different in a new release, or in a user's model, is no change of the file."""
        before = self.configured
        changed = {key for key, value in configured.values.items() if before.values.get(key, value) != value}
        if before.stated is not None or edited <= self.started:
            changed &= {*(before.stated or ()), *(configured.stated or ())}
        return changed

    def standing(self, configured: Configured, edited: int) -> dict[str, float]:
        """The online values that hold: each does until the file's own value for its key changes after it.

        The file was last `edited` then. If that was while the service ran, as with an export, a later write is newer.
        """
        changed = self.changed_by_file(configured, edited)
        if any(key.startswith(_CORRELATION) for key in changed):  # a mixture of two matrices may be no covariance
            changed |= {key for key in configured.values if key.startswith(_CORRELATION)}
        return {
            key: value
            for key, value in self.online.items()
            if key in configured.values
            and (key not in changed or self.started < edited < self.written[key] - _FILE_TIME_ERROR)
        }

    def record(self, configured: Configured) -> str:
        """Keys that the file has dropped stay on record, so that putting it back loses nothing."""
        dropped = [key for key in self.configured.stated or () if key not in configured.values]
        stated = sorted({*dropped, *(configured.stated or ())})
        return json.dumps({**self.configured.values, **configured.values, _STATED: stated})


def read_record(text: str) -> Configured:
    values = json.loads(text)
    return Configured(values, values.pop(_STATED, None))


def edited_at(path: Path) -> int:
    return path.stat().st_mtime_ns // 1_000_000


def configured_values(design: Design) -> Configured:
    """A loop's are as typed, only to be compared."""
    loops = {
        f"{LOOPS}{name}.{key}": value
        for name, settings in design.settings.loops.items()
        for key, value in settings.model_dump(mode="json").items()
    }
    names = covariance_names(design.estimator)
    uncorrelated = initial_covariance_entries(np.eye(len(names)), names) if names else {}
    targets = {target_key(estimate.name): None for estimate in design.estimator.estimates}
    stated = {target_key(name): own.target for name, own in design.limits.items() if own.target is not None}
    values = {**uncorrelated, **design.tuning, **loops, **targets, **stated}
    return Configured(values, {*_stated_keys(design, uncorrelated), *stated})


def _stated_keys(design: Design, matrix_keys: Collection[str]) -> Iterator[str]:
    yield from with_starts(design.estimator, {f"{PARAMETERS}.{name}": 0.0 for name in design.parameters})
    for group, entries in design.settings.tuning.items():
        yield from matrix_keys if isinstance(entries, list) else (f"{group}.{name}" for name in entries)
    for name, settings in design.settings.loops.items():
        yield from (f"{LOOPS}{name}.{key}" for key in settings.model_fields_set)


def is_restored(key: str) -> bool:
    """A loop must not start to act on the plant by itself."""
    return not (key.startswith(LOOPS) and key.endswith(".mode"))


def shape_of(design: Design) -> dict[str, Any]:
    """All that gives a stored belief and stored readings their meaning, as JSON would return it."""
    settings, estimator = design.settings, design.estimator
    return {
        "model": settings.model,
        "estimator": settings.estimator or design.process.estimator,
        "estimator_options": sorted(f"{key} = {value}" for key, value in settings.estimator_options.items()),
        "states": [f"{state.name} [{state.unit}]" for state in estimator.process.states],
        "number of state entries": len(estimator.state_names) - len(getattr(estimator, "doubts", ())),
        "inputs": [f"{signal.name} [{signal.quantity.unit}]" for signal in design.inputs],
        "filtered inputs": [signal.name for signal in design.inputs if signal.settings.filter],
        "probes": [f"{signal.name} [{signal.unit}]" for signal in design.probes],
    }


def spell_difference(stored: Mapping[str, Any], configured: Mapping[str, Any]) -> str:
    """The first difference between two shapes, from which any others usually follow. Empty if there is none.

    A user's model is known by its file's name, since a configuration in another folder has another path to it.
    """
    for aspect, old in stored.items():
        new = configured.get(aspect, old)
        if old == new or (aspect == "model" and PureWindowsPath(old).name == PureWindowsPath(new).name):
            continue
        if not isinstance(old, list):
            return f"its {aspect} was {old} and is now {new}"
        added, removed = [one for one in new if one not in old], [one for one in old if one not in new]
        parts = [f"{verb} {', '.join(some)}" for verb, some in (("gained", added), ("lost", removed)) if some]
        return f"its {aspect} have {' and '.join(parts) or 'another order'}"
    return ""

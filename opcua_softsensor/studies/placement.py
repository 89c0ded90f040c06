"""Where to put oxygen sensors along a tube, so that they tell the modes of its profile apart."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.errors import InputError, SettingError
from opcua_softsensor.estimators.invariant.basis import Basis
from opcua_softsensor.models.tube_grid import sampling
from opcua_softsensor.studies.snapshots import Snapshots

_STARTS = 40
_SHAPES_KEPT = 8


@dataclass(frozen=True)
class Layout:
    positions: Floats  # m
    smallest_singular_value: float  # of the modes at the sensors
    noise_gain: float  # the profile's root-mean-square noise over that of one sensor
    error: float  # the profile's root-mean-square error over that of the deficit, with exact sensors


@dataclass(frozen=True)
class Placement:
    best: Layout
    even: dict[str, Layout]
    modes: int
    share: float  # of the snapshots' energy that those modes hold
    shapes: Floats  # all that the observer needs of the snapshots, on evenly spaced points


def place_sensors(snapshots: Snapshots, sensors: int, modes: int | None = None, seed: int = 0) -> Placement:
    """Maximise the smallest singular value of the leading modes at the sensors."""
    places = snapshots.positions
    if not 1 <= sensors <= len(places):
        raise SettingError("--sensors", f"must be from 1 to {len(places)}, the number of positions to choose from.")
    if not snapshots.deficits.any():
        raise InputError("the snapshots show no oxygen deficit anywhere. Check the saturation.")
    basis = Basis(snapshots.deficits)
    most = min(sensors, basis.modes.shape[1])
    modes = most if modes is None else modes
    if not 1 <= modes <= most:
        raise SettingError(
            "--modes", f"must be from 1 to {most}: no more than the sensors, or than the snapshots hold."
        )

    def judge(positions: Floats) -> Layout:
        reading = sampling(places, positions)
        matrix, trials = basis.fit(reading, modes).matrix, snapshots.trials
        error = np.linalg.norm(trials - trials @ reading.T @ matrix.T) / np.linalg.norm(trials)
        smallest = float(_smallest_singular_value(reading @ basis.modes[:, :modes]))
        return Layout(positions, smallest, float(np.sqrt(np.sum(matrix**2) / len(places))), float(error))

    chosen = _search(basis.modes[:, :modes], sensors, np.random.default_rng(seed))
    even = {
        "even, end to end": judge(np.linspace(places[0], places[-1], sensors)),
        "even, centred": judge(np.linspace(places[0], places[-1], 2 * sensors + 1)[1::2]),
    }
    shapes = basis.shapes[: max(modes, _SHAPES_KEPT)]
    shapes = shapes @ sampling(places, np.linspace(places[0], places[-1], snapshots.even_points)).T
    return Placement(judge(places[chosen]), even, modes, float(basis.shares[:modes].sum()), shapes)


def _search(modes: Floats, sensors: int, random: np.random.Generator) -> Integers:
    starts = (random.choice(len(modes), sensors, replace=False) for _ in range(_STARTS))
    return np.sort(max((_exchange(modes, start) for start in starts), key=lambda found: found[0])[1])


def _exchange(modes: Floats, chosen: Integers) -> tuple[float, Integers]:
    """Move one sensor at a time to its best free place, or two by one place each, until no move gains."""
    score = float(_smallest_singular_value(modes[chosen]))
    units = np.eye(len(chosen), dtype=np.int64)
    first, second = np.triu_indices(len(chosen), 1)
    # The criterion has ridges where two singular values meet, along which no single move gains.
    pairs = np.vstack([one * units[first] + other * units[second] for one in (-1, 1) for other in (-1, 1)])
    while True:
        before = score
        for sensor in range(len(chosen) + 1):
            if sensor < len(chosen):
                trials = np.tile(chosen, (len(modes), 1))
                trials[:, sensor] = np.arange(len(modes))
            else:
                trials = np.vstack([chosen, np.clip(chosen + pairs, 0, len(modes) - 1)])
            trials = trials[np.diff(np.sort(trials)).all(axis=1)]
            scores = _smallest_singular_value(modes[trials])
            if scores.max() > score * (1 + 1e-9):
                score, chosen = float(scores.max()), trials[scores.argmax()]
        if score == before:
            return score, chosen


def _smallest_singular_value(matrices: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(np.linalg.eigvalsh(matrices.mT @ matrices)[..., 0], 0)))

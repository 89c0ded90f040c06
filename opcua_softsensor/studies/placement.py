"""Where to put oxygen sensors along a tube, from simulated or logged profiles."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.errors import InputError, SettingError, blame
from opcua_softsensor.estimators.invariant.balance import MassBalance
from opcua_softsensor.estimators.invariant.basis import PodBasis, simulate_deficits
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.models.tube_grid import sampling

# A bare number, or any name that ends in a number and a length. "do_3" is a sensor's number, not its position.
_NUMBER = r"(\d+(?:[.,]\d+)?|[.,]\d+)"
_POSITION = re.compile(rf"{_NUMBER}()|(?:.*?[^\d.,-])?{_NUMBER}[\s_]*(m|cm|mm)", re.IGNORECASE)
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
_POINTS_FOR_UNEVEN_POSITIONS = 61

_STARTS = 40
_SHAPES_KEPT = 8


@dataclass(frozen=True)
class Snapshots:
    """`deficits` has a row for each snapshot and a column for each position. Layouts are judged on `trials`."""

    positions: Floats
    deficits: Floats
    trials: Floats
    notes: tuple[str, ...] = ()

    @property
    def even_points(self) -> int:
        """How many evenly spaced points keep the profiles' detail."""
        gaps = np.diff(self.positions)
        return len(self.positions) if np.allclose(gaps, gaps[0], 0.01) else _POINTS_FOR_UNEVEN_POSITIONS


def simulated_snapshots(process: Process, parameters: Mapping[str, float], seed: int) -> Snapshots:
    """The trials come from a second run, with the inputs' levels in another order."""
    if not isinstance(process.structure, Mapping):
        raise InputError(f"the model '{process.name}' is not a tube with a table of yields. Give `snapshots` FILE.")
    balance = MassBalance(process)
    if balance.grid is None:
        raise InputError(f"the model '{process.name}' is well mixed, so one position is as good as another.")
    integrator, vector = Integrator(balance.system), balance.system.parameter_vector(parameters)
    deficits, trials = (simulate_deficits(balance, integrator, vector, seed + run) for run in range(2))
    return Snapshots(balance.grid.positions, deficits, trials)


def logged_snapshots(log: Log, saturation: str | None, positions: Sequence[float] | None) -> Snapshots:
    """`saturation` may carry a unit. Without `positions`, the columns' names must give them."""
    where, notes = ", ".join(log.files), list(log.notes)
    placed = _named_positions(log, notes) if positions is None else _given_positions(log, positions)
    if len(placed) < 2:
        raise InputError(
            f"{where} needs a column for each of at least two positions, named like '0.25 m' or 'DO 25 cm'. Rename the"
            " columns, or give their positions with `positions`."
        )
    columns = [placed[position] for position in sorted(placed)]
    for series in columns:
        if not len(series.times):
            raise InputError(f"{where}: the column '{series.name}' has no values. Fill it in or remove it.")
    times = reduce(np.intersect1d, (series.times for series in columns))
    if len(times) < 2:
        raise InputError(f"{where} has fewer than two times with a value at every position. Log them together.")
    if skipped := len(reduce(np.union1d, (series.times for series in columns))) - len(times):
        notes.append(f"{where}: skipped {skipped} row(s) that lack a value at some position.")
    unit = next((series.unit for series in columns if series.unit), None)
    oxygen = np.column_stack([_in_unit(series, unit, where)[np.isin(series.times, times)] for series in columns])
    if saturation is None:
        level = float(oxygen.max())
        notes.append(f"The saturation is taken as the greatest value, {level:g}. Give it with `saturation`.")
    else:
        with blame("`saturation`"):
            level = units.magnitude(saturation, unit or "mg/L")
    return Snapshots(np.array(sorted(placed)), level - oxygen, level - oxygen, tuple(notes))


def _named_positions(log: Log, notes: list[str]) -> dict[float, Series]:
    placed: dict[float, Series] = {}
    for series in log.series:
        # A reader takes the end of "0.25 [m]" for the unit of the values.
        in_unit = series.unit in _METRES
        match = _POSITION.fullmatch(f"{series.name} {series.unit}".strip() if in_unit else series.name.strip())
        if match is None:
            notes.append(f"The column '{series.name}' is left out: its name gives no position.")
            continue
        position = round(float((match[1] or match[3]).replace(",", ".")) * _METRES[(match[4] or "").lower()], 9)
        if position in placed:
            raise InputError(f"the columns '{placed[position].name}' and '{series.name}' are both at {position:g} m.")
        placed[position] = Series(series.name, None, series.times, series.values) if in_unit else series
    return placed


def _given_positions(log: Log, positions: Sequence[float]) -> dict[float, Series]:
    if len(set(positions)) != len(positions) or len(positions) != len(log.series):
        names = ", ".join(series.name for series in log.series)
        raise SettingError("`positions`", f"needs a different position for each of {len(log.series)} columns: {names}.")
    return dict(zip(positions, log.series, strict=True))


def _in_unit(series: Series, unit: str | None, where: str) -> Floats:
    if series.unit is None or unit is None:
        return series.values
    with blame(f"{where}, column '{series.name}'"):
        return units.conversion(series.unit, unit).apply(series.values)


@dataclass(frozen=True)
class SensorLayout:
    positions: Floats  # m
    smallest_singular_value: float  # of the modes at the sensors
    noise_gain: float  # the profile's root-mean-square noise over that of one sensor
    error: float  # the profile's root-mean-square error over that of the deficit, with exact sensors


@dataclass(frozen=True)
class Placement:
    best: SensorLayout
    even: dict[str, SensorLayout]
    modes: int
    share: float  # of the snapshots' energy that those modes hold
    shapes: Floats  # all that the observer needs of the snapshots, on evenly spaced points


def place_sensors(snapshots: Snapshots, sensors: int, modes: int | None = None, seed: int = 0) -> Placement:
    """Maximise the smallest singular value of the leading modes at the sensors."""
    places = snapshots.positions
    if not 1 <= sensors <= len(places):
        raise SettingError("`sensors`", f"must be from 1 to {len(places)}, the number of positions to choose from.")
    if not snapshots.deficits.any():
        raise InputError("the snapshots show no oxygen deficit anywhere. Check the saturation.")
    basis = PodBasis(snapshots.deficits)
    most = min(sensors, basis.modes.shape[1])
    modes = most if modes is None else modes
    if not 1 <= modes <= most:
        raise SettingError(
            "`modes`", f"must be from 1 to {most}: no more than the sensors, or than the snapshots hold."
        )

    def scored(positions: Floats) -> SensorLayout:
        reading = sampling(places, positions)
        matrix, trials = basis.fit(reading, modes).matrix, snapshots.trials
        error = np.linalg.norm(trials - trials @ reading.T @ matrix.T) / np.linalg.norm(trials)
        smallest = float(_smallest_singular_value(reading @ basis.modes[:, :modes]))
        return SensorLayout(positions, smallest, float(np.sqrt(np.sum(matrix**2) / len(places))), float(error))

    chosen = _search(basis.modes[:, :modes], sensors, np.random.default_rng(seed))
    even = {
        "even, end to end": scored(np.linspace(places[0], places[-1], sensors)),
        "even, centred": scored(np.linspace(places[0], places[-1], 2 * sensors + 1)[1::2]),
    }
    shapes = basis.shapes[: max(modes, _SHAPES_KEPT)]
    shapes = shapes @ sampling(places, np.linspace(places[0], places[-1], snapshots.even_points)).T
    return Placement(scored(places[chosen]), even, modes, float(basis.shares[:modes].sum()), shapes)


def _search(modes: Floats, sensors: int, random: np.random.Generator) -> Integers:
    starts = (random.choice(len(modes), sensors, replace=False) for _ in range(_STARTS))
    return np.sort(max((_exchange(modes, start) for start in starts), key=lambda found: found[0])[1])


def _exchange(modes: Floats, chosen: Integers) -> tuple[float, Integers]:
    """Move one sensor at a time to its best free place, or two by one place each, until no move gains."""
    score = float(_smallest_singular_value(modes[chosen]))
    moves = np.eye(len(chosen), dtype=np.int64)
    first, second = np.triu_indices(len(chosen), 1)
    # The criterion has ridges where two singular values meet, along which no single move gains.
    pairs = np.vstack([one * moves[first] + other * moves[second] for one in (-1, 1) for other in (-1, 1)])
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

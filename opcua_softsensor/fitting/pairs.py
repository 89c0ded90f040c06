"""A probe's own curve, fitted to pairs of a known state and a reading."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import casadi
import numpy as np
from scipy import optimize

from opcua_softsensor import units
from opcua_softsensor.arrays import Floats
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.fitting.calibration import correlation_of, entry_warnings
from opcua_softsensor.fitting.intervals import Fitted, covariance_of, fitted_entries
from opcua_softsensor.fitting.unknowns import Fittable, changes_at, starting_point
from opcua_softsensor.logs.untimed import Sheet, read_sheet
from opcua_softsensor.modelling.quantities import Input, Measurement, Parameter, Quantity, State

_Symbolic = TypeVar("_Symbolic", bound=State | Input | Parameter)

_PULL = 1e-3
_FOLDS = 10
_POINTS_ON_CURVE = 100


@dataclass(frozen=True)
class CurveFit:
    """In the model's units, in the order of `along`: the first state that the probe depends on."""

    probe: str
    unit: str
    along: str
    along_unit: str
    states: Floats
    measured: Floats
    before: Floats
    after: Floats
    curve: tuple[Floats, Floats]  # states and readings, with anything else at its median
    entries: tuple[Fitted, ...]
    errors: Mapping[str, float]  # RMS, by the kind of prediction
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]

    @property
    def changes(self) -> dict[str, float]:
        return {entry.unknown.key: entry.value for entry in self.entries}


def fit_curve(
    configuration: Configuration,
    reactor: str | None,
    path: Path,
    inputs: Mapping[str, float],
    fit: Sequence[str],
    seed: int,
) -> CurveFit:
    design, sheet = configuration.design(reactor), read_sheet(path, configuration.settings.logs)
    probe = _probe_in(sheet, design)
    known: list[State | Input] = [*_used(probe, design.process.states), *_used(probe, design.process.inputs)]
    parameters = _used(probe, design.process.parameters)
    measured, columns = _read(sheet, design, probe, known, inputs)
    keys, catalog = [f"{PARAMETERS}.{entry.name}" for entry in parameters], Fittable(design)
    unknowns = catalog.chosen(fit, (PARAMETERS,), "pairs fit parameters only.") or list(map(catalog.unknown, keys))
    for entry in (entry for entry in unknowns if entry.key not in keys):
        raise InputError(f"`fit`: {probe.name} does not depend on {entry.label}. Leave it out.")
    if len(np.unique(columns, axis=0)) < len(unknowns) or len(measured) < len(unknowns) + 2:
        raise InputError(
            f"{path}: fitting {len(unknowns)} parameters needs at least {len(unknowns) + 2} complete rows, at "
            f"{len(unknowns)} or more levels. Add rows, or name fewer with `fit`."
        )
    starts = {key: design.tuning.get(key, entry.value) for key, entry in zip(keys, parameters, strict=True)}
    function = _function(probe, known, parameters)

    def predict(point: Floats, at: Floats = columns) -> Floats:
        values = function(at.T, list((starts | changes_at(unknowns, point)).values()))
        return np.asarray(np.nan_to_num(values.full().ravel(), nan=1e30, posinf=1e30, neginf=-1e30))

    start, rows = starting_point(unknowns), np.arange(len(measured))
    rough = optimize.differential_evolution(
        lambda point: np.sum((predict(point) - measured) ** 2),
        [(0, 1)] * len(start),
        seed=seed,
        maxiter=60,
        polish=False,
    )
    best = _polish(lambda point: predict(point) - measured, rough.x)
    scale = float(np.sqrt(np.mean(best.fun**2))) or 1e-12
    covariance, freedom = covariance_of(best.jac / scale, best.fun / scale, np.zeros(len(rows)), [rows], rows, _PULL)
    unseen, naive = np.empty((2, len(rows)))
    for fold in range(min(_FOLDS, len(rows))):
        out = rows % _FOLDS == fold
        without = _polish(lambda point, out=out: (predict(point) - measured)[~out], best.x)  # type: ignore[misc]
        unseen[out], naive[out] = predict(without.x)[out], measured[~out].mean()
    predictions = {
        "before": predict(start), "after": predict(best.x), "of rows left out of the fit": unseen,
        "naive: the mean of the other rows": naive,
    }  # fmt: skip
    errors = {label: float(np.sqrt(np.mean((values - measured) ** 2))) for label, values in predictions.items()}
    grid = np.tile(np.median(columns, axis=0), (_POINTS_ON_CURVE, 1))
    grid[:, 0] = np.linspace(columns[0, 0], columns[-1, 0], _POINTS_ON_CURVE)
    entries, along = fitted_entries(unknowns, best.x, covariance, freedom), known[0]
    reach = f"The curve is tested only for {along.name} from {columns[0, 0]:.3g} to {columns[-1, 0]:.3g} {along.unit}."
    return CurveFit(
        probe.name, probe.unit, along.name, along.unit, columns[:, 0], measured, predictions["before"],
        predictions["after"], (grid[:, 0], predict(best.x, grid)), entries, errors,
        (*entry_warnings(entries, correlation_of(covariance)), reach), sheet.notes,
    )  # fmt: skip


def _polish(residuals: Callable[[Floats], Floats], point: Floats) -> optimize.OptimizeResult:
    return optimize.least_squares(residuals, point, bounds=(0, 1))


def _used(probe: Measurement, quantities: Sequence[_Symbolic]) -> list[_Symbolic]:
    return [quantity for quantity in quantities if casadi.depends_on(casadi.SX(probe.expression), quantity.symbol)]


def _function(probe: Measurement, known: Sequence[State | Input], parameters: Sequence[Parameter]) -> casadi.Function:
    """(known values, parameters) -> reading. A field is taken as uniform."""
    values, expression = casadi.SX.sym("known", len(known)), probe.expression
    for index, entry in enumerate(known):
        expression = casadi.substitute(expression, entry.symbol, casadi.repmat(values[index], entry.symbol.numel()))
    return casadi.Function("curve", [values, casadi.vertcat(*(entry.symbol for entry in parameters))], [expression])


def _column(sheet: Sheet, design: Design, quantity: Quantity) -> str | None:
    tables = design.settings.lab if isinstance(quantity, State) else design.settings.signals
    return sheet.find(*filter(None, (tables[quantity.name].column if quantity.name in tables else None, quantity.name)))


def _probe_in(sheet: Sheet, design: Design) -> Measurement:
    process, wanted = design.process, []
    for probe in process.measurements:
        if _used(probe, process.parameters) and (states := _used(probe, process.states)):
            if all(_column(sheet, design, quantity) for quantity in (probe, *states)):
                return probe
            wanted.append(" and ".join(quantity.name for quantity in (*states, probe)))
    if not wanted:
        raise InputError(
            "`pairs`: no probe of this model has parameters of its own. For a line, use `softsensor probe`."
        )
    raise InputError(f"{sheet.source.path} needs the columns {', or '.join(wanted)}. It has: {', '.join(sheet.names)}.")


def _read(
    sheet: Sheet, design: Design, probe: Measurement, known: Sequence[State | Input], inputs: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """The readings and, in columns, what they depend on. Both are sorted, and in the model's units."""
    names = [entry.name for entry in known if isinstance(entry, Input)]
    for name in inputs.keys() - names:
        raise InputError(f"`inputs`: {unknown('input of this probe', name, names)}")
    listed = {q: column for q in (probe, *known) if q.name not in inputs and (column := _column(sheet, design, q))}
    numbers, stated, lines = sheet.read(*listed.values())
    values = {}
    for (quantity, column), own, unit in zip(listed.items(), numbers, stated, strict=True):
        signal = None if isinstance(quantity, State) else design.settings.signals.get(quantity.name)
        settings = signal or design.settings.lab.get(quantity.name)
        if signal is not None and (signal.scale, signal.offset) != (1, 0):  # raw, as in a log
            own, unit = own * signal.scale + signal.offset, None
        with blame(f"{sheet.source.path}, column '{column}'"):
            values[quantity] = units.conversion(
                unit or (settings and settings.unit) or quantity.unit, quantity.unit
            ).apply(own)
        for line, value in zip(lines, values[quantity], strict=True):
            with blame(f"{sheet.source.path}, line {line}, '{column}'"):
                quantity.check(value)
    for source in (s for s in design.inputs if s.name in names and s.quantity not in values):
        constant = None if source.constant is None else source.conversion.apply(source.constant)
        if (value := inputs.get(source.name, constant)) is None:
            raise InputError(
                f"{probe.name} depends on {source.name}. Give {sheet.source.path} a column of it, or add "
                f"`inputs` {source.name}=VALUE, in {source.quantity.unit}."
            )
        with blame(f"`inputs` {source.name}"):
            values[source.quantity] = np.full(len(lines), source.quantity.check(value))
    columns = np.column_stack([values[entry] for entry in known])
    order = np.lexsort((values[probe], columns[:, 0]))
    return values[probe][order], columns[order]

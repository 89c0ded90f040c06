"""A tubular reactor in which Aspergillus niger makes gluconic acid: Garcia et al., equations 10 to 12.

Departures from the paper:
- It gives no length, so 1 m is assumed. The other constants are its own.
- Its equations 2 and 3 disagree on signs. The yields are signed as in its 13 and 14, or the reaction would not cancel.
- The observer keeps every Laplacian mode where the paper keeps 15, because at this length glucose needs many more.
- The paper takes the sensors as exact. The oxygen deficit is tiny, so here they have bounds, and results find their
  offsets.
- Its second stage, in which the cells eat the acid once glucose is gone, is left out: the observer takes one reaction.
"""

import math
from collections.abc import Mapping

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression
from opcua_softsensor.errors import SettingError
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.fermentation import Fermentation
from opcua_softsensor.models.tube_grid import TubeGrid, sampling

_SENSORS_IN_LENGTHS = (0.0, 0.1, 0.2667, 0.6)
_FIELDS = {  # unit, start, usual range and description
    "biomass": ("g/L", 0.3, (0, 1), "Dry weight"),
    "glucose": ("g/L", 0.5, (0, 30), "Glucose"),
    "gluconic_acid": ("g/L", 12.8, (0, 30), "Gluconic acid"),
    "do": ("mg/L", 8.38, (8.1, 8.5), "Dissolved oxygen"),
}
_DISPERSION = {"biomass": 0.1, "glucose": 0.01, "gluconic_acid": 0.01, "do": 0.04}
_LONGEST_STEP = 0.1
_IMPLICIT_SHARE = 1 - math.sqrt(0.5)  # damps the stiffest modes fully, with the smaller of the two possible errors


def build(model: Model) -> None:
    model.description = "Tubular gluconic acid reactor: three profiles from a few oxygen sensors (Garcia et al.)"
    model.estimator = "invariant"
    # fmt: off
    length = model.setting("length", "m", 1.0, limits=(0.01, 1000), assumed=True, description="Length of the tube")
    nodes = model.setting("nodes", "1", 61, limits=(5, 201), description="Points along the tube, both ends included")
    positions = model.setting("sensor_positions", "m", [share * length for share in _SENSORS_IN_LENGTHS],
                              limits=(0, length), description="Distance of do_1, do_2 and so on from the inlet")
    feed = model.input("inlet_glucose", "g/L", minimum=0, maximum=1000, span=(5, 30), description="Glucose in the feed")
    velocity = model.parameter("velocity", "m/h", 0.01, limits=(1e-6, 1e3), span=(0.002, 0.03),
                               description="Speed of the flow")
    inoculum = model.parameter("inlet_biomass", "g/L", 0.01, limits=(0, 100), span=(0, 0.1),
                               description="Biomass in the feed")
    dispersion = {
        name: model.parameter(f"{name}_dispersion", "m2/h", value, limits=(1e-6, 1e3), span=(value / 5, value * 5),
                              description="Axial dispersion coefficient")
        for name, value in _DISPERSION.items()
    }
    # fmt: on
    if not positions:
        raise SettingError("parameters.sensor_positions", "needs at least one position, such as [0.1].")
    grid = TubeGrid(length, nodes)
    fields = _declare_fields(model, grid)
    reaction = Fermentation(model, "glucose", "gluconic_acid")
    inlet = {"biomass": inoculum, "glucose": feed, "gluconic_acid": 0, "do": reaction.saturation}

    laplacian, convection = (casadi.sparsify(casadi.DM(matrix)) for matrix in (grid.laplacian, grid.convection))
    growth = reaction.growth_rate(fields["glucose"], fields["do"]) * fields["biomass"]
    rates = {
        name: (dispersion[name] * laplacian + velocity * convection) @ field
        + velocity * inlet[name] * casadi.sparsify(casadi.DM(grid.inflow))
        + reaction.yields[name] * growth
        for name, field in fields.items()
    }
    rates["do"] += reaction.kla * (reaction.saturation - fields["do"])
    for name, following in _rosenbrock_step(fields, rates, model.time_step(_LONGEST_STEP)).items():
        model.next_value(fields[name], following)

    sensors = {f"do_{number}": position for number, position in enumerate(positions, start=1)}
    for (name, position), weights in zip(sensors.items(), sampling(grid.positions, positions), strict=True):
        model.measurement(
            name, "mg/L", casadi.dot(casadi.DM(weights), fields["do"]), variance=1e-4, saturation=reaction.saturation,
            minimum=0, maximum=100, span=(8, 8.5), description=f"Dissolved oxygen {position:g} m from the inlet",
        )  # fmt: skip

    model.structure = {
        "yields": reaction.yields,
        "inlet": inlet,
        "oxygen": "do",
        "kla": reaction.kla,
        "saturation": reaction.saturation,
        "dilution_rate": velocity / length,
        "length": length,
        "dispersion": dispersion,
        "sensors": sensors,
    }
    model.scenario = {
        "inputs": {"inlet_glucose": {"steps": [[0, 15], [6, 25], [100, 10], [200, 20]], "period": 300}},
        "x0": {name: initial for name, (_, initial, *_) in _FIELDS.items()},
        "noise": dict.fromkeys(sensors, 0.005),
        "lab": {"biomass": {"every": 24, "delay": 4, "noise": 0.005}},
        "speed": 1800,
    }


def _declare_fields(model: Model, grid: TubeGrid) -> dict[str, Expression]:
    distances = np.abs(grid.positions[:, None] - grid.positions)
    correlation, outlet = np.exp(-distances / grid.positions[-1]), casadi.DM(np.eye(len(distances))[-1])
    return {
        name: model.state(
            name, unit, initial=initial, minimum=0, span=span, correlation=correlation, weights=outlet,
            description=f"{description} at the outlet",
        )
        for name, (unit, initial, span, description) in _FIELDS.items()
    }  # fmt: skip


def _rosenbrock_step(
    fields: Mapping[str, Expression], rates: Mapping[str, Expression], hours: Expression
) -> dict[str, Expression]:
    """Verwer's two-stage method, which is of second order whatever stands in for the Jacobian.

    Here that is each field's own tridiagonal block, which holds all that is stiff. An explicit rule would need steps
    of two seconds.
    """
    rate = casadi.Function("rate", list(fields.values()), list(rates.values()), {"allow_free": True})
    solvers = [
        _Tridiagonal(casadi.SX.eye(field.numel()) - _IMPLICIT_SHARE * hours * casadi.jacobian(rates[name], field))
        for name, field in fields.items()
    ]
    first = [solver.solve(slope) for solver, slope in zip(solvers, rates.values(), strict=True)]
    ahead = rate(*(field + hours * slope for field, slope in zip(fields.values(), first, strict=True)))
    return {
        name: field + hours * (1.5 * slope + 0.5 * solver.solve(later - 2 * slope))
        for (name, field), solver, slope, later in zip(fields.items(), solvers, first, ahead, strict=True)
    }


class _Tridiagonal:
    """Thomas's elimination, on symbols."""

    def __init__(self, matrix: Expression) -> None:
        size = matrix.size1()
        below, diagonal, self._above = (
            casadi.densify(casadi.diag(band)).elements() for band in (matrix[1:, :-1], matrix, matrix[:-1, 1:])
        )
        self._factors, self._inverse_pivots = [], [1 / diagonal[0]]
        for row in range(size - 1):
            self._factors.append(below[row] * self._inverse_pivots[row])
            self._inverse_pivots.append(1 / (diagonal[row + 1] - self._factors[row] * self._above[row]))

    def solve(self, right: Expression) -> Expression:
        values = casadi.densify(right).elements()
        for row, factor in enumerate(self._factors):
            values[row + 1] = values[row + 1] - factor * values[row]
        values[-1] = values[-1] * self._inverse_pivots[-1]
        for row in reversed(range(len(self._factors))):
            values[row] = (values[row] - self._above[row] * values[row + 1]) * self._inverse_pivots[row]
        return casadi.vertcat(*values)

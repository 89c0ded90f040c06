"""The observer's matrices. They follow from the parameters and from which sensors are in use."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.invariant.balance import Balance
from opcua_softsensor.estimators.invariant.basis import Basis
from opcua_softsensor.estimators.invariant.modes import Modes
from opcua_softsensor.estimators.invariant.options import Options
from opcua_softsensor.estimators.tuning import Tuning

_MISFITS_ALLOWED = 3  # times the snapshots' own, for profiles that they did not hold
_QUADRATURE = np.geomspace(1e-5, 10, 200)  # in residence times


@dataclass(frozen=True)
class Gains:
    """How one set of sensors drives the invariants. The first axis of the modal arrays is the sensor.

    A unit of deficit at a sensor drives the modes by kla * `aeration` + `dispersion`. The `worst` pair drives every
    node in its worst direction, with one further row for the profile's misfit.
    """

    live: Flags
    profile: Floats  # node, sensor
    misfit: Floats  # node
    aeration: Floats
    dispersion: Floats
    worst_aeration: Floats
    worst_dispersion: Floats
    noise: Floats  # sensor, species: the variance gained, for kla = 1, from a unit of variance held for an hour


class Design:
    """With c the ratio of yields and d the oxygen deficit, z = s - c O is untouched by the reaction:

    dz/dt = transport(z) + inflow (s_in - c O_in) - c (kla d + (D_s - D_O) d'')
    """

    def __init__(
        self, balance: Balance, options: Options, parameters: Floats, modes: Modes, basis: Basis | None
    ) -> None:
        self.balance, self.parameters, self.modes = balance, parameters, modes
        self._basis, self._oxygen_modes = basis, options.oxygen_modes
        self._gains: dict[bytes, Gains] = {}
        self.ratios, self.transport, weights = balance.constants(parameters)
        if not np.isfinite(self.ratios).all():
            raise InputError("the yield of oxygen must not be 0; check the parameters")
        grid, species = balance.grid, len(balance.species)
        self.weights = weights.reshape(species + 1, -1)
        self.readout: Floats = np.einsum("sn,snm->sm", self.weights[:-1], self.modes.shapes)
        self.kept = np.arange(balance.nodes) < np.array(options.modes)[:, None]
        self.uniform = self.modes.to_modes(np.ones((species, balance.nodes)))
        self.inflow = self.modes.to_modes(np.tile(grid.inflow * grid.positions[-1] if grid else 1.0, (species, 1)))

    def rates(self, dilution: Floats) -> Floats:
        """Each mode's rate for each dilution rate. A tube's is a constant, and already in its modes."""
        return self.modes.rates - (np.zeros((1, 1, 1)) if self.balance.grid else dilution[:, None, None])

    def drives(self, inputs: Floats) -> Floats:
        return self.balance.drives(np.zeros(1), inputs, self.parameters)[1]

    def gains(self, live: Flags) -> Gains:
        if (key := live.tobytes()) not in self._gains:
            self._gains[key] = self._build_gains(live.copy())
        return self._gains[key]

    def _build_gains(self, live: Flags) -> Gains:
        balance, modes = self.balance, self.modes
        profile, misfit = np.zeros((balance.nodes, len(live))), np.zeros(balance.nodes)
        if self._basis and live.any():
            fit = self._basis.best_fit(balance.sampling[live], self._oxygen_modes)
            profile[:, live], misfit = fit.matrix, _MISFITS_ALLOWED * fit.misfit
        else:
            profile[:, live] = 1 / max(live.sum(), 1)
        aeration = -self.ratios[:, None] * np.vstack([profile.T, misfit])[:, None]
        dispersion = np.zeros_like(aeration)
        noise = aeration[:-1, :, 0] ** 2
        if balance.grid:
            excess = self.ratios * (self.transport[:-2] - self.transport[-2])
            dispersion[:-1] = -excess[:, None] * (balance.grid.laplacian @ profile).T[:, None]
            noise = self._noise_along_tube(modes.to_modes(aeration[:-1]))
        signed, worst = modes.to_modes(np.array([aeration, dispersion])), modes.to_modes(np.abs([aeration, dispersion]))
        return Gains(live, profile, misfit, signed[0, :-1], signed[1, :-1], worst[0], worst[1], noise)

    def _noise_along_tube(self, aeration: Floats) -> Floats:
        """Scaled so that a variance which fades as in a tank settles where the tube's own does."""
        hours = _QUADRATURE / self.transport[-1]
        impulses = np.einsum("jsm,smt->jst", aeration * self.readout, np.exp(self.modes.rates[..., None] * hours))
        return np.asarray(2 * np.trapezoid(impulses**2, _QUADRATURE))


@dataclass(frozen=True)
class Statements:
    """The tuning apart from the parameters, as arrays."""

    accuracy: Floats  # of each sensor, as a share of saturation
    transfer_bound: float
    variances: Floats
    drift: Floats
    patience: float  # hours
    unseen_change: float
    threshold: float  # of the outlier gate
    most_rejections: float

    @classmethod
    def of(cls, balance: Balance, tuning: Tuning) -> "Statements":
        probes = balance.process.measurements
        return cls(
            accuracy=tuning.vector("bound", probes),
            transfer_bound=tuning["bound.kla"],
            variances=tuning.vector("R", probes),
            drift=np.array([tuning[f"Q.{probe.name}_offset"] for probe in probes]),
            patience=tuning["gap.hours"],
            unseen_change=tuning["gap.change"],
            threshold=tuning["outliers.threshold"],
            most_rejections=tuning["outliers.patience"],
        )

"""The observer's matrices. They follow from the parameters and from which sensors are in use."""

from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.estimators.invariant.balance import MassBalance, TransportModes
from opcua_softsensor.estimators.invariant.basis import PodBasis, simulate_deficits
from opcua_softsensor.estimators.invariant.tuning import Options
from opcua_softsensor.estimators.tuning import PARAMETERS, Tuning
from opcua_softsensor.modelling.integration import Integrator

_MISFITS_ALLOWED = 3  # times the snapshots' own, for profiles that they did not hold
_QUADRATURE = np.geomspace(1e-5, 10, 200)  # in residence times


@dataclass(frozen=True)
class ObserverGains:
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


class ObserverMatrices:
    """With c the ratio of yields and d the oxygen deficit, z = s - c O is untouched by the reaction:

    dz/dt = transport(z) + inflow (s_in - c O_in) - c (kla d + (D_s - D_O) d'')
    """

    def __init__(
        self, balance: MassBalance, options: Options, parameters: Floats, modes: TransportModes, basis: PodBasis | None
    ) -> None:
        self.balance, self.parameters, self.modes = balance, parameters, modes
        self._basis, self._oxygen_modes = basis, options.oxygen_modes
        self._gains: dict[bytes, ObserverGains] = {}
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

    def gains(self, live: Flags) -> ObserverGains:
        if (key := live.tobytes()) not in self._gains:
            self._gains[key] = self._build_gains(live.copy())
        return self._gains[key]

    def _build_gains(self, live: Flags) -> ObserverGains:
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
        return ObserverGains(live, profile, misfit, signed[0, :-1], signed[1, :-1], worst[0], worst[1], noise)

    def _noise_along_tube(self, aeration: Floats) -> Floats:
        """Scaled so that a variance which fades as in a tank settles where the tube's own does."""
        hours = _QUADRATURE / self.transport[-1]
        impulses = np.einsum("jsm,smt->jst", aeration * self.readout, np.exp(self.modes.rates[..., None] * hours))
        return np.asarray(2 * np.trapezoid(impulses**2, _QUADRATURE))


@dataclass(frozen=True)
class StatedBounds:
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
    def of(cls, balance: MassBalance, tuning: Tuning) -> "StatedBounds":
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


class MatricesByTuning:
    def __init__(self, balance: MassBalance, options: Options) -> None:
        self._balance, self._options = balance, options
        self._integrator = Integrator(balance.system)
        self._by_tuning: WeakKeyDictionary[Tuning, tuple[ObserverMatrices, StatedBounds]] = WeakKeyDictionary()
        self._by_parameters = lru_cache(maxsize=8)(self._build_matrices)
        self._simulated_basis = lru_cache(maxsize=8)(self._simulate_basis)

    def __call__(self, tuning: Tuning) -> tuple[ObserverMatrices, StatedBounds]:
        """Raises InputError for parameters that the observer cannot work with."""
        if tuning not in self._by_tuning:
            matrices = self._by_parameters(tuning.vector(PARAMETERS, self._balance.process.parameters).tobytes())
            self._by_tuning[tuning] = matrices, StatedBounds.of(self._balance, tuning)
        return self._by_tuning[tuning]

    def _build_matrices(self, key: bytes) -> ObserverMatrices:
        balance, parameters = self._balance, np.frombuffer(key)
        modes = TransportModes.of(balance.grid, balance.constants(parameters)[1], len(balance.species))
        return ObserverMatrices(balance, self._options, parameters, modes, self._basis(parameters))

    def _basis(self, parameters: Floats) -> PodBasis | None:
        if self._balance.grid is None:
            return None
        if self._options.oxygen_shapes is not None:
            return PodBasis(self._options.oxygen_shapes)
        # All else keeps the model's defaults, so that no kinetic constant can move an estimate.
        defaults = self._balance.system.parameter_vector({})
        return self._simulated_basis(np.where(self._balance.is_transport, parameters, defaults).tobytes())

    def _simulate_basis(self, key: bytes) -> PodBasis:
        deficits = simulate_deficits(self._balance, self._integrator, np.frombuffer(key))
        if not deficits.any():
            raise InputError("the simulated reactor uses no oxygen, so there is no basis; give oxygen_shapes")
        return PodBasis(deficits)


def drive_doubts(matrices: ObserverMatrices, frames: Frames, drives: Floats) -> Floats:
    """Shaped like `drives`. A lost input may lie anywhere from its least to its usual top, or twice its last value."""
    doubts, lost = np.zeros_like(drives), np.isinf(frames.greatest_inputs)
    for column in np.flatnonzero(lost.any(axis=0)):
        entry, rows = matrices.balance.process.inputs[column], lost[:, column]
        inputs = frames.inputs[rows]
        least = entry.minimum if np.isfinite(entry.minimum) else entry.span[0]
        greatest = np.minimum(np.maximum(entry.span[1], 2 * inputs[:, column]), entry.maximum)
        farthest = np.zeros_like(drives[rows])
        for end in (least, greatest):
            inputs[:, column] = end
            distance = abs(matrices.drives(inputs) - drives[rows])
            farthest = np.maximum(farthest, np.where(np.isfinite(distance), distance, 0))
        doubts[rows] += farthest
    return doubts

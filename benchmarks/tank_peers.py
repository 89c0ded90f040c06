"""The stirred tank's EKF in other libraries, each with one Runge-Kutta step a cycle, as the product takes.

The peers do less: they keep no bounds, reject no outliers, estimate no integration error and derive no outputs.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from benchmarks.examples import Example
from benchmarks.filterpy_forms import PredictedElsewhere
from opcua_softsensor.arrays import Floats

_PARAMETERS = ("ro_min", "k_light", "i_max", "do_max", "kla", "do_sat", "e0", "e1", "n")


class Tank:
    """The states are biomass, DO, mu_max and ro_max. The inputs are light and dilution."""

    def __init__(self, example: Example) -> None:
        tuning, self.hours = example.tuning, example.hours
        self.inputs, self.readings = example.frames.inputs, example.frames.measurements
        self.mean, self.covariance = example.belief.mean, example.belief.covariance
        self._parameters = [tuning[f"parameters.{name}"] for name in _PARAMETERS]
        # The noise of one cycle, less what aeration takes from it within that cycle.
        decay = 2 * tuning["parameters.kla"] * self.hours
        kept = np.array([1, -math.expm1(-decay) / decay, 1, 1])
        self.process_noise = np.diag(tuning.vector("Q", example.system.process.states) * self.hours * kept)
        self.reading_noise = np.array([[tuning["R.do"]]])

    def rates(self, exp: Callable[..., Any], maximum: Callable[..., Any]) -> Callable[..., tuple[Any, Any]]:
        ro_min, k_light, i_max, do_max, kla, do_sat, e0, e1, n = self._parameters

        def of(biomass: Any, oxygen: Any, mu_max: Any, ro_max: Any, irradiance: Any, dilution: Any) -> tuple[Any, Any]:
            density = biomass**n
            light = irradiance * e0 * (1 - exp(-e1 * density)) / density
            activity = light / (k_light + light) * maximum(0, 1 - light / i_max) * maximum(0, 1 - oxygen / do_max)
            evolution = (ro_max * activity - ro_min) * biomass
            return (mu_max * activity - dilution) * biomass, evolution + kla * (do_sat - oxygen)

        return of

    def step_on_scalars(self, exp: Callable[..., Any], maximum: Callable[..., Any]) -> Callable[..., tuple[Any, ...]]:
        rates, whole, half, sixth = self.rates(exp, maximum), self.hours, self.hours / 2, self.hours / 6

        def step(x: Any, o: Any, mu: Any, ro: Any, light: Any, dilution: Any) -> tuple[Any, ...]:
            x1, o1 = rates(x, o, mu, ro, light, dilution)
            x2, o2 = rates(x + half * x1, o + half * o1, mu, ro, light, dilution)
            x3, o3 = rates(x + half * x2, o + half * o2, mu, ro, light, dilution)
            x4, o4 = rates(x + whole * x3, o + whole * o3, mu, ro, light, dilution)
            return x + sixth * (x1 + 2 * (x2 + x3) + x4), o + sixth * (o1 + 2 * (o2 + o3) + o4), mu, ro

        return step


def with_filterpy(tank: Tank, count: int, plain_floats: bool) -> Callable[[], Floats]:
    linearise = _differences_on_floats(tank) if plain_floats else _differences_on_arrays(tank)
    sensitivity = np.array([[0.0, 1, 0, 0]])

    def run() -> Floats:
        peer, means = PredictedElsewhere(4, 1), []
        peer.x, peer.P, peer.Q, peer.R = tank.mean, tank.covariance, tank.process_noise, tank.reading_noise
        for inputs, reading in zip(tank.inputs[:count].tolist(), tank.readings, strict=False):
            predicted, peer.F = linearise(peer.x, inputs)
            peer.predict(predicted)
            peer.update(reading, lambda x: sensitivity, lambda x: x[1:2])
            means.append(peer.x)
        return np.array(means)

    return run


def _differences_on_arrays(tank: Tank) -> Callable[[Floats, list[float]], tuple[Floats, Floats]]:
    """As it is usually written: a rate function on the state vector, and a general Runge-Kutta step."""
    scalar_rates, hours = tank.rates(math.exp, max), tank.hours

    def rates(x: Floats, inputs: list[float]) -> Floats:
        return np.array([*scalar_rates(*x.tolist(), *inputs), 0.0, 0.0])

    def step(x: Floats, inputs: list[float]) -> Floats:
        k1 = rates(x, inputs)
        k2 = rates(x + hours / 2 * k1, inputs)
        k3 = rates(x + hours / 2 * k2, inputs)
        k4 = rates(x + hours * k3, inputs)
        return x + hours / 6 * (k1 + 2 * (k2 + k3) + k4)

    def linearise(x: Floats, inputs: list[float]) -> tuple[Floats, Floats]:
        predicted, nudges = step(x, inputs), 1e-7 * x
        return predicted, (np.array([step(moved, inputs) for moved in x + np.diag(nudges)]) - predicted).T / nudges

    return linearise


def _differences_on_floats(tank: Tank) -> Callable[[Floats, list[float]], tuple[Floats, Floats]]:
    """The fastest form that we found: the step is written out for this model, and touches no array."""
    step, more = tank.step_on_scalars(math.exp, max), 1 + 1e-7

    def linearise(x: Floats, inputs: list[float]) -> tuple[Floats, Floats]:
        a, b, c, d = x.tolist()
        points = (a, b, c, d), (a * more, b, c, d), (a, b * more, c, d), (a, b, c * more, d), (a, b, c, d * more)
        moved = np.array([step(*point, *inputs) for point in points])
        return moved[0], (moved[1:] - moved[0]).T / (1e-7 * x)

    return linearise


def with_do_mpc(tank: Tank, count: int) -> Callable[[], Floats]:
    """As a discrete model, which spares it the implicit integrator."""
    with warnings.catch_warnings(action="ignore"):  # about its optional parts
        import do_mpc

    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (4, 1)), model.set_variable("_u", "u", (2, 1))
    step = tank.step_on_scalars(casadi.exp, casadi.fmax)
    model.set_rhs("x", casadi.vertcat(*step(*casadi.vertsplit(x), *casadi.vertsplit(u))))
    model.set_meas("do", x[1])
    model.setup()

    def run() -> Floats:
        peer = do_mpc.estimator.EKF(model)
        peer.settings.t_step = tank.hours
        peer.setup()
        peer.x0, peer.P0 = tank.mean, tank.covariance
        peer.set_initial_guess()
        rows = zip(tank.readings[:count, :, None], tank.inputs[:count, :, None], strict=True)
        return np.array([peer.make_step(*row, tank.process_noise, tank.reading_noise).ravel() for row in rows])

    return run


def with_dynamax(tank: Tank) -> Callable[[], Floats]:
    """One compiled scan in float64. Compiling is not timed, and the likelihood is left for the compiler to drop."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    scalar_step = tank.step_on_scalars(jnp.exp, jnp.maximum)

    def step(x: Any, u: Any) -> Any:
        return jnp.stack(scalar_step(*x, *u))

    # It corrects before it predicts, so it starts from the first prediction.
    mean, transition = step(tank.mean, tank.inputs[0]), jax.jacfwd(step)(tank.mean, tank.inputs[0])
    covariance = transition @ tank.covariance @ transition.T + tank.process_noise
    noises = jnp.asarray(tank.process_noise), jnp.asarray(tank.reading_noise)
    model = ParamsNLGSSM(mean, covariance, step, noises[0], lambda x, u: x[1:2], noises[1])

    @jax.jit
    def scan(readings: Any, inputs: Any) -> tuple[Any, Any]:
        found = extended_kalman_filter(
            model, readings, inputs, output_fields=["filtered_means", "filtered_covariances"]
        )
        return found.filtered_means, found.filtered_covariances

    def run() -> Floats:
        return np.asarray(jax.block_until_ready(scan(tank.readings, tank.inputs))[0])

    run()
    return run

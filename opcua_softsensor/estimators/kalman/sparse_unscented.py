"""The unscented Kalman filter of a large model, or one that steps itself: one batch of points and NumPy's algebra."""

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.kalman.bounds import square_root
from opcua_softsensor.estimators.kalman.mapped import Mapped
from opcua_softsensor.estimators.kalman.noise import Constants
from opcua_softsensor.estimators.kalman.report import tangent_measurement
from opcua_softsensor.estimators.kalman.sigma_points import SHARE_OF_ROOM, SigmaPoints
from opcua_softsensor.estimators.kalman.sparse import SparseKernel
from opcua_softsensor.models.calls import Built
from opcua_softsensor.models.integration import repeated
from opcua_softsensor.models.system import System


class SparseUnscentedKernel(SparseKernel):
    def __init__(self, system: System, points: SigmaPoints) -> None:
        super().__init__(system)
        self._points = points
        self._move_points: Built[int, Mapped] = Built(lambda count: Mapped(repeated(system, count), shared=3))
        self._measure_points = Mapped(system.function("measure", tangent_measurement(system)[0]), shared=2)

    def _predict(
        self, mean: Floats, covariance: Floats, step: Floats, constants: Constants, substeps: int, linked: bool
    ) -> tuple[Floats, Floats, float, Floats]:
        """The points follow the model. The noise, and what bounds cut from the points, follow its tangent."""
        root, points, beyond = self._draw(mean, covariance)
        _, noise, error, beyond = self._follow_tangent(mean, np.zeros_like(root), beyond, step, constants, substeps)
        for count, hours in self._divide(step, substeps):
            known = step[self._layout.inputs], constants.parameters, np.array([count * hours])
            points, errors = self._move_points[count](points, *known)
            error = max(error, float(errors.max()))
        mean, slopes, rest = self._moments(points, beyond)
        return mean, slopes @ slopes.T + rest + noise, error, slopes @ root.T if linked else root[:, :0]

    def _correct(
        self, mean: Floats, covariance: Floats, rejections: Floats, step: Floats, constants: Constants
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """P = (L - K D)(L - K D)' + K (E + R) K', which holds for any gain K. The points are drawn anew."""
        root, points, beyond = self._draw(mean, covariance)
        known = step[self._layout.final_inputs], constants.parameters
        sensitivity = self._measure(mean, *known)[1].reshape(-1, len(mean))
        predicted, slopes, rest = self._moments(self._measure_points(points, *known)[0], sensitivity @ beyond)
        innovations, gain, noise, probes, rejections = self._weigh(
            predicted, slopes @ slopes.T + rest, root @ slopes.T, rejections, step, constants
        )
        if gain.any():
            reduced = root - gain @ slopes
            mean, covariance = mean + gain @ innovations, reduced @ reduced.T + gain @ (rest + np.diag(noise)) @ gain.T
        return mean, covariance, probes, rejections

    def _draw(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """A square root of P, the points in rows with the mean first, and what the bounds cut off from them."""
        root = square_root(covariance)
        wanted = self._points.reach * root
        room = SHARE_OF_ROOM * np.maximum(np.minimum(mean - self._system.minimum, self._system.maximum - mean), 0)
        offsets = np.clip(wanted, -room[:, None], room[:, None])
        return root, np.vstack([mean, mean + offsets.T, mean - offsets.T]), wanted - offsets

    def _moments(self, values: Floats, tangent: Floats) -> tuple[Floats, Floats, Floats]:
        ahead, behind = np.split(values[1:] - values[0], 2)
        shift, slopes, rest = self._points.moments(ahead.T, behind.T, tangent)
        return values[0] + shift[:, 0], slopes, rest

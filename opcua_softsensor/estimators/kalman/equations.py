"""The Kalman filter's equations. Each function takes NumPy arrays or CasADi symbols, and every kernel calls these.

x, P    the state's mean and covariance       F    the Jacobian of the model's step f
y, R    the readings and their covariance     H    the Jacobian of the measurement h
Q       the noise that enters over a step     K    the Kalman gain
"""

from typing import Any, TypeAlias

import numpy as np

Matrix: TypeAlias = Any


def predict(covariance: Matrix, transition: Matrix, process_noise: Matrix) -> Matrix:
    """P = F P F' + Q

    The mean follows the model itself: x = f(x, u).
    """
    # Both products have F on the left, where it may be sparse. That is the same, as P is symmetric.
    return transition @ (transition @ covariance).T + process_noise


def kalman_gain(cross_covariance: Matrix, inverse_innovation_covariance: Matrix, adaptation_gains: Matrix) -> Matrix:
    """K = G P H' S^-1, where S = H P H' + R

    G is diagonal. It is 1 but for an adapted parameter, which a smaller gain slows and a gain of 0 freezes.
    """
    gain = cross_covariance @ inverse_innovation_covariance
    # CasADi repeats a column across a matrix, as NumPy does.
    return adaptation_gains.reshape((-1, 1)) * gain


def update(
    mean: Matrix, covariance: Matrix, innovations: Matrix, gain: Matrix, measurement_jacobian: Matrix, noise: Matrix
) -> tuple[Matrix, Matrix]:
    """x = x + K (y - h(x))
    P = (I - K H) P (I - K H)' + K R K'

    This is Joseph's form, which holds for any gain, and not only for the optimal one.
    """
    # Multiplied out so that no two n by n matrices meet, which would cost n^3.
    reduced = covariance - gain @ (measurement_jacobian @ covariance)
    return mean + gain @ innovations, reduced - (reduced @ measurement_jacobian.T - gain @ noise) @ gain.T


def unscented_moments(
    ahead: Matrix, behind: Matrix, cut_off: Matrix, reach: float, centre_weight: float
) -> tuple[Matrix, Matrix, Matrix]:
    """The shift of the mean, and D and E in the covariance D D' + E, of a function g of the state.

    With L L' = P, the sigma points are x +- reach L. `ahead` and `behind` are g(point) - g(x), with a column for each
    pair. Their odd part gives the slopes D, which stand for F L or H L. Their even part is curvature, which gives the
    shift and E. `cut_off` is how far the tangent of g would move over the stretch that a bound cut from a pair.
    """
    slopes = ((ahead - behind) / 2 + cut_off) / reach
    bends = (ahead + behind) / (2 * reach)
    shift = bends @ np.full((bends.shape[1], 1), 1 / reach)
    return shift, slopes, bends @ bends.T + ((centre_weight - 1) * shift) @ shift.T


def unscented_predict(slopes: Matrix, curvature: Matrix, process_noise: Matrix) -> Matrix:
    """P = D D' + E + Q"""
    return slopes @ slopes.T + curvature + process_noise


def unscented_update(
    mean: Matrix, root: Matrix, innovations: Matrix, gain: Matrix, slopes: Matrix, noise: Matrix
) -> tuple[Matrix, Matrix]:
    """x = x + K (y - predicted y)
    P = (L - K D) (L - K D)' + K (E + R) K'

    This is Joseph's form again. `noise` is E + R.
    """
    reduced = root - gain @ slopes
    return mean + gain @ innovations, reduced @ reduced.T + gain @ noise @ gain.T


def smooth(
    mean: Matrix, covariance: Matrix, gain: Matrix, mean_revision: Matrix, covariance_revision: Matrix
) -> tuple[Matrix, Matrix]:
    """x = x + J (smoothed next x - predicted next x)
    P = P + J (smoothed next P - predicted next P) J'

    This is the step of Rauch, Tung and Striebel, with the gain J = P F' (predicted next P)^-1.
    """
    return mean + gain @ mean_revision, covariance + gain @ covariance_revision @ gain.T

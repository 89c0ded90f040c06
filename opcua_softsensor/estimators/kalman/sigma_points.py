"""Where the unscented filter puts its points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from opcua_softsensor.errors import SettingError, unknown
from opcua_softsensor.estimators.kalman.equations import unscented_moments

# A point goes at most this share of the way to a bound. At the bound itself equations often divide by zero.
SHARE_OF_ROOM = 0.9

_OPTIONS = {"scaled": ("alpha", "beta", "kappa"), "julier": ("kappa",)}
# Points this far out match a normal distribution's fourth moment along each axis.
_DEFAULT_REACH_SQUARED = 3


@dataclass(frozen=True)
class SigmaPoints:
    """The mean, and a pair of points `reach` times each column of a square root of P to either side of it."""

    reach: float
    centre_weight: float  # what the mean's point weighs in a covariance beyond its weight in a mean

    def moments(self, ahead: Any, behind: Any, cut_off: Any) -> tuple[Any, Any, Any]:
        return unscented_moments(ahead, behind, cut_off, self.reach, self.centre_weight)


def choose_sigma_points(size: int, options: Mapping[str, Any]) -> SigmaPoints:
    kind = options.get("sigma_points", "scaled")
    if not isinstance(kind, str) or kind not in _OPTIONS:
        raise SettingError("estimator_options.sigma_points", unknown("kind of sigma points", str(kind), _OPTIONS))
    numbers = {name: _number(kind, name, value) for name, value in options.items() if name != "sigma_points"}
    kappa = numbers.get("kappa", 0.0 if kind == "scaled" else max(0.0, _DEFAULT_REACH_SQUARED - size))
    if size + kappa <= 0:
        raise SettingError("estimator_options.kappa", f"must be above -{size}, as the model has {size} states.")
    alpha = numbers.get("alpha", min(1.0, math.sqrt(_DEFAULT_REACH_SQUARED / (size + kappa))))
    if not 1e-4 <= alpha <= 10:
        raise SettingError("estimator_options.alpha", "must be from 0.0001 to 10.")

    from filterpy.kalman import JulierSigmaPoints, MerweScaledSigmaPoints  # slow to import

    if kind == "scaled":
        points = MerweScaledSigmaPoints(size, alpha, numbers.get("beta", 2.0), kappa)
    else:
        points = JulierSigmaPoints(size, kappa)
    reach = float(points.sigma_points(np.zeros(size), np.eye(size))[1, 0])
    centre_weight = float(points.Wc[0] - points.Wm[0])
    if reach**2 / size + centre_weight < 1 - 1e-6:
        name = "kappa" if kappa < 0 else "beta"
        raise SettingError(f"estimator_options.{name}", "could give a negative variance. Make it 0 or more.")
    return SigmaPoints(reach, centre_weight)


def _number(kind: str, name: str, value: object) -> float:
    key = f"estimator_options.{name}"
    if name not in _OPTIONS[kind]:
        raise SettingError(
            key, unknown(f"option of the UKF with {kind} points", name, ("sigma_points", *_OPTIONS[kind]))
        )
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= 1e6:
        raise SettingError(key, "must be a number from -1e6 to 1e6.")
    return float(value)

"""Statistics of a series whose values are correlated in time."""

import numpy as np

from opcua_softsensor.arrays import Floats, first

CONFIDENCE = 0.95


def autocorrelation(series: Floats) -> Floats:
    """About 0, not about the mean: a lasting bias is the longest correlation of all."""
    from scipy import signal  # slow to import

    products = signal.fftconvolve(series, series[::-1])[len(series) - 1 :]
    return np.asarray(products / products[0] if products[0] > 0 else np.eye(1, len(series))[0])


def correlation_time(series: Floats) -> float:
    """How many values are worth one independent value, by Geyer's initial positive sequence."""
    if len(series) < 4:
        return 1.0
    pairs = autocorrelation(series)[: len(series) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return float(np.clip(2 * pairs[: first(pairs <= 0)].sum() - 1, 1, len(series)))

"""The observer's results, and the reasons to doubt them."""

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.estimators.interface import Results
from opcua_softsensor.estimators.invariant.bands import Bands, View
from opcua_softsensor.estimators.invariant.stepping import BAND_IN_SD

_SILENT = "there is no recent reading of dissolved oxygen, so its last level is assumed"
_CONTRADICTED = "the last laboratory result for {} lay outside its bounds; check it, the yields, kla and the sensors"
_INCONSISTENT = "laboratory results imply a greater error than the stated bounds allow; recalibrate, or raise them"
_SUPERSATURATED = "{} reads further above saturation than its stated accuracy allows; check it and the saturation"
_MISSHAPEN = "the oxygen sensors disagree: the profile through them rises above saturation; check each of them"
_IMPOSSIBLE = "the bounds of {} hold no possible value; check the yields, kla, the feed and the start"


def report(view: View, inputs: Floats, results: Results) -> Bands:
    """Fill in the estimates' columns and the reasons."""
    balance, bands = view.design.balance, view.bands()
    least, greatest = np.full((2, bands.value.shape[1]), [[-np.inf], [np.inf]])
    least[: len(balance.fields)] = [field.minimum for field in balance.fields]
    greatest[: len(balance.fields)] = [field.maximum for field in balance.fields]
    value, sd = bands.value.copy(), bands.sd.copy()
    if not view.design.kept.all():
        dropped, own = view.truncation(), slice(len(balance.species))
        value[:, own] -= dropped
        sd[:, own] = np.hypot(sd[:, own], dropped)
    results.value[:], results.sd[:] = np.clip(value, least, greatest), sd
    results.lower[:] = np.clip(np.minimum(bands.lower, value), least, greatest)
    results.upper[:] = np.clip(np.maximum(bands.upper, value), least, greatest)

    species, probes = [state.name for state in balance.species], [probe.name for probe in balance.process.measurements]
    # From the least to the most telling, since each overwrites those before it.
    _explain(results, (bands.upper < least) | (bands.lower > greatest), _IMPOSSIBLE, [f.name for f in balance.fields])
    in_profile, at_sensors = _supersaturated(view)
    results.reason[in_profile] = _MISSHAPEN
    _explain(results, at_sensors, _SUPERSATURATED, probes)
    results.reason[bands.inconsistent.any(axis=1)] = _INCONSISTENT
    _explain(results, np.broadcast_to(view.memory.contradicted > 0, (len(value), len(species))), _CONTRADICTED, species)
    if balance.conditions:
        known = np.hstack([view.profiles().reshape(len(value), -1), inputs])
        broken = balance.broken_condition(np.zeros(1), known, view.design.parameters)[1][:, 0].astype(int)
        results.reason[broken > 0] = np.array(balance.conditions, dtype=object)[broken[broken > 0] - 1]
    results.reason[view.moments.ages.min(axis=1) > view.statements.patience] = _SILENT
    return bands


def _supersaturated(view: View) -> tuple[Flags, Flags]:
    """Anywhere in the profile, which one failed sensor makes swing both ways; and at each sensor."""
    statements, gains, deficits = view.statements, view.gains, view.deficits
    # One standard deviation more than the bands have: this test is made of every single reading.
    allowed = statements.accuracy * view.drives[:, 1:2] + (BAND_IN_SD + 1) * np.sqrt(statements.variances)
    in_profile = allowed @ abs(gains.profile).T + abs(deficits).max(axis=1, keepdims=True) * gains.misfit
    return np.asarray((-deficits @ gains.profile.T > in_profile + 1e-9).any(axis=1)), -deficits > allowed + 1e-9


def _explain(results: Results, broken: Flags, reason: str, names: list[str]) -> None:
    for column in np.flatnonzero(broken.any(axis=0)):
        results.reason[broken[:, column]] = reason.format(names[column])

"""Estimates, their error bounds and the reasons to doubt them, from the responses to unknown constants.

Those constants are the sensors' offsets, the error of kla, and the start.
"""

from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.estimators.interface import Results
from opcua_softsensor.estimators.invariant.matrices import ObserverGains, ObserverMatrices, StatedBounds
from opcua_softsensor.estimators.invariant.readings import ReadingTimes
from opcua_softsensor.estimators.invariant.state import (
    ALLOWANCE,
    NOMINAL,
    START,
    TRANSFER,
    UNEVEN,
    ObserverState,
    offset_rows,
    reach_rows,
)
from opcua_softsensor.estimators.invariant.stepping import BOUND_IN_SD
from opcua_softsensor.times import HOUR

# Sensors share a calibration gas and a saturation, so their offsets are partly one offset.
_OFFSET_CORRELATION = 0.5

_SILENT = "there is no recent reading of dissolved oxygen, so its last level is assumed"
_CONTRADICTED = "the last laboratory result for {} lay outside its bounds; check it, the yields, kla and the sensors"
_INCONSISTENT = "laboratory results imply a greater error than the stated bounds allow; recalibrate, or raise them"
_SUPERSATURATED = "{} reads further above saturation than its stated accuracy allows; check it and the saturation"
_MISSHAPEN = "the oxygen sensors disagree: the profile through them rises above saturation; check each of them"
_IMPOSSIBLE = "the bounds of {} hold no possible value; check the yields, kla, the feed and the start"


def prior_covariance(bounds: Floats, sensors: int) -> Floats:
    """A standard deviation of one whole bound, so that the band still holds errors that are all at their limits."""
    correlation = np.eye(len(bounds))
    correlation[:sensors, :sensors] += _OFFSET_CORRELATION * (1 - np.eye(sensors))
    return correlation * np.outer(bounds, bounds)


def drift_covariance(stated: StatedBounds, size: int) -> Floats:
    """Per hour."""
    return np.diag(np.concatenate([stated.drift, np.zeros(size - len(stated.drift))]))


def hours_since_correction(memory: ObserverState, times: Floats) -> Floats:
    return (times - memory.corrected_at) / HOUR


def with_bounds(memory: ObserverState, stated: StatedBounds) -> ObserverState:
    """Allow for the stated bounds. One that has been raised reopens what the laboratory had settled."""
    bounds = np.concatenate([stated.accuracy * memory.saturation, [stated.transfer_bound], memory.start_bounds])
    if (bounds <= memory.error_bounds).all():
        return memory
    added = np.sqrt(np.maximum(bounds**2 - memory.error_bounds**2, 0))
    covariance = memory.error_covariance + prior_covariance(added, len(memory.held))
    return replace(memory, error_covariance=covariance, error_bounds=np.maximum(bounds, memory.error_bounds))


@dataclass(frozen=True)
class ErrorBounds:
    """A row for each moment and a column for each species, for oxygen and for each offset.

    The truth is `nominal + effects @ errors`, give or take `slack` and noise of variance `noise`.
    """

    value: Floats
    sd: Floats
    lower: Floats
    upper: Floats
    inconsistent: Flags  # the stated bounds and the laboratory exclude each other
    nominal: Floats
    effects: Floats
    slack: Floats
    noise: Floats


@dataclass(frozen=True)
class View:
    """The observer at some moments that have the same sensors in use."""

    matrices: ObserverMatrices
    stated: StatedBounds
    gains: ObserverGains
    memory: ObserverState
    reading_times: ReadingTimes
    drives: Floats
    responses: Floats
    noise: Floats

    @property
    def deficits(self) -> Floats:
        return (self.drives[:, 1:2] - self.reading_times.held) * self.gains.live

    def bands(self) -> ErrorBounds:
        """Two bands hold the truth: that of the stated accuracy, and that which the laboratory leaves of it."""
        memory = self.memory
        nominal, effects, reach, slack, noise = self._terms()
        value = nominal + effects @ memory.errors
        drift = drift_covariance(self.stated, len(memory.errors)).diagonal()
        variance = np.maximum(((effects @ memory.error_covariance) * effects).sum(axis=2), 0) + noise
        variance += hours_since_correction(memory, self.reading_times.times)[:, None] * (effects**2 @ drift)

        stated = reach + slack + BOUND_IN_SD * np.sqrt(noise)
        # The slack counts twice: once now, and once in the results that the errors were learnt from.
        learnt = 2 * slack + BOUND_IN_SD * np.sqrt(variance)
        distance = np.abs(value - nominal)
        trusted = (distance <= stated) & (not memory.contradicted.any())
        lower = np.where(trusted, np.maximum(value - learnt, nominal - stated), value - learnt)
        upper = np.where(trusted, np.minimum(value + learnt, nominal + stated), value + learnt)
        sd = np.minimum(np.sqrt(variance + slack**2 / 3), (upper - lower) / np.sqrt(12))
        return ErrorBounds(value, sd, lower, upper, distance > stated + learnt, nominal, effects, slack, noise)

    def truncation(self) -> Floats:
        """What the modes left out of a reduced observer add to each species."""
        matrices = self.matrices
        dropped: Floats = (self._invariants() * matrices.readout * ~matrices.kept).sum(axis=2)
        return dropped

    def profiles(self, *, reduced: bool = True) -> Floats:
        """By moment, field and node."""
        matrices, offsets = self.matrices, self.memory.errors[: len(self.gains.live)]
        oxygen = (self.drives[:, 1:2] - (self.deficits + offsets) @ self.gains.profile.T)[:, None]
        invariants = matrices.modes.to_nodes(self._invariants() * (matrices.kept if reduced else 1))
        return np.concatenate([invariants + matrices.ratios[:, None] * oxygen, oxygen], axis=1)

    def _invariants(self) -> Floats:
        responses, errors, sensors = self.responses, self.memory.errors, len(self.gains.live)
        corrected: Floats = (
            responses[:, NOMINAL]
            + np.einsum("j,kjsm->ksm", errors[:sensors], responses[:, offset_rows(sensors)])
            + errors[sensors] * responses[:, TRANSFER]
            + errors[sensors + 1 :, None] * responses[:, START]
        )
        return corrected

    def _terms(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The nominal value, the errors' effects, the stated bounds' reach, the slack and the noise's variance."""
        matrices, stated, memory = self.matrices, self.stated, self.memory
        sensors, species = len(memory.held), len(memory.x0)
        own, fields, offsets = slice(species), slice(species + 1), slice(species + 1, None)
        nominal, reach, slack, noise = np.zeros((4, len(self.drives), species + 1 + sensors))
        effects = np.zeros((*nominal.shape, len(memory.errors)))
        saturation, ratios = self.drives[:, 1:2], np.append(matrices.ratios, 1)

        direct = ratios[:, None] * (matrices.weights @ self.gains.profile)
        nominal[:, fields] = ratios * saturation - self.deficits @ direct.T
        effects[:, fields, :sensors] = -direct
        reach[:, fields] = saturation * (abs(direct) @ stated.accuracy)
        noise[:, fields] = direct**2 @ stated.variances
        level = abs(self.deficits).max(axis=1, keepdims=True) + saturation * stated.accuracy.max()
        slack[:, fields] = abs(ratios) * (level * (matrices.weights @ self.gains.misfit) + self._unseen_change())

        read = np.einsum("krsm,sm->ksr", self.responses, matrices.readout)
        nominal[:, own] += read[..., NOMINAL]
        effects[:, own, :sensors] += read[..., offset_rows(sensors)]
        effects[:, own, sensors] = read[..., TRANSFER]
        effects[:, own, sensors + 1 :] = read[..., START, None] * np.eye(species)
        reach[:, own] += (1 + stated.transfer_bound) * abs(read[..., reach_rows(sensors)] @ stated.accuracy)
        reach[:, own] += stated.transfer_bound * abs(read[..., TRANSFER])
        uneven = (abs(self.responses[:, UNEVEN]) * abs(matrices.readout)).sum(axis=2)
        uneven = np.minimum(uneven, 2 * abs(read[..., START])) * memory.start_bounds
        slack[:, own] += abs(read[..., ALLOWANCE]) + self._unseen_conversion() + uneven
        # The stated band needs no split into a uniform and an uneven start, so it takes the latter back.
        reach[:, own] += abs(read[..., START]) * memory.start_bounds - uneven
        noise[:, own] += self.noise

        effects[:, offsets, :sensors] = np.eye(sensors)
        reach[:, offsets] = saturation * stated.accuracy
        return nominal, effects, reach, slack, noise

    def _oldest(self) -> Floats:
        """The age of the oldest reading in use, as a share of the patience."""
        ages = self.reading_times.ages[:, self.gains.live] if self.gains.live.any() else self.reading_times.ages
        share: Floats = np.minimum(ages.max(axis=1, keepdims=True) / self.stated.patience, 1)
        return share

    def _unseen_change(self) -> Floats:
        return np.maximum(self.stated.unseen_change * self._oldest(), self._departure())

    def _departure(self) -> Floats:
        """Readings that are set aside may yet prove true."""
        farthest = (self.reading_times.departures * self.gains.live).max(axis=1, keepdims=True)
        return np.asarray(np.minimum(farthest, self.stated.unseen_change))

    def _unseen_conversion(self) -> Floats:
        """What that change may have converted since the reading. The next reading settles it."""
        hours = self.stated.patience * self._oldest()
        mean_change = np.maximum(self._unseen_change() / 2, self._departure())
        return np.asarray(abs(self.matrices.ratios) * self.drives[:, :1] * mean_change * hours)


def report(view: View, inputs: Floats, results: Results) -> ErrorBounds:
    """Fill in the estimates' columns and the reasons."""
    balance, bands = view.matrices.balance, view.bands()
    least, greatest = np.full((2, bands.value.shape[1]), [[-np.inf], [np.inf]])
    least[: len(balance.fields)] = [field.minimum for field in balance.fields]
    greatest[: len(balance.fields)] = [field.maximum for field in balance.fields]
    value, sd = bands.value.copy(), bands.sd.copy()
    if not view.matrices.kept.all():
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
        broken = balance.broken_condition(np.zeros(1), known, view.matrices.parameters)[1][:, 0].astype(int)
        results.reason[broken > 0] = np.array(balance.conditions, dtype=object)[broken[broken > 0] - 1]
    results.reason[view.reading_times.ages.min(axis=1) > view.stated.patience] = _SILENT
    return bands


def _supersaturated(view: View) -> tuple[Flags, Flags]:
    """Anywhere in the profile, which one failed sensor makes swing both ways; and at each sensor."""
    stated, gains, deficits = view.stated, view.gains, view.deficits
    # One standard deviation more than the bands have: this test is made of every single reading.
    allowed = stated.accuracy * view.drives[:, 1:2] + (BOUND_IN_SD + 1) * np.sqrt(stated.variances)
    in_profile = allowed @ abs(gains.profile).T + abs(deficits).max(axis=1, keepdims=True) * gains.misfit
    return np.asarray((-deficits @ gains.profile.T > in_profile + 1e-9).any(axis=1)), -deficits > allowed + 1e-9


def _explain(results: Results, broken: Flags, reason: str, names: list[str]) -> None:
    for column in np.flatnonzero(broken.any(axis=0)):
        results.reason[broken[:, column]] = reason.format(names[column])

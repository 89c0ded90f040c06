"""Estimates and their bounds, from the responses."""

from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.estimators.invariant.design import Design, Gains, Statements
from opcua_softsensor.estimators.invariant.memory import (
    ALLOWANCE,
    NOMINAL,
    START,
    TRANSFER,
    UNEVEN,
    Memory,
    offset_rows,
    reach_rows,
)
from opcua_softsensor.estimators.invariant.readings import Moments
from opcua_softsensor.estimators.invariant.stepping import BAND_IN_SD
from opcua_softsensor.estimators.invariant.unknowns import drift_covariance, hours_since_correction


@dataclass(frozen=True)
class Bands:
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

    design: Design
    statements: Statements
    gains: Gains
    memory: Memory
    moments: Moments
    drives: Floats
    responses: Floats
    noise: Floats

    @property
    def deficits(self) -> Floats:
        return (self.drives[:, 1:2] - self.moments.held) * self.gains.live

    def bands(self) -> Bands:
        """Two bands hold the truth: that of the stated accuracy, and that which the laboratory leaves of it."""
        memory = self.memory
        nominal, effects, reach, slack, noise = self._terms()
        value = nominal + effects @ memory.errors
        drift = drift_covariance(self.statements, len(memory.errors)).diagonal()
        variance = np.maximum(((effects @ memory.error_covariance) * effects).sum(axis=2), 0) + noise
        variance += hours_since_correction(memory, self.moments.times)[:, None] * (effects**2 @ drift)

        stated = reach + slack + BAND_IN_SD * np.sqrt(noise)
        # The slack counts twice: once now, and once in the results that the errors were learnt from.
        learnt = 2 * slack + BAND_IN_SD * np.sqrt(variance)
        distance = np.abs(value - nominal)
        trusted = (distance <= stated) & (not memory.contradicted.any())
        lower = np.where(trusted, np.maximum(value - learnt, nominal - stated), value - learnt)
        upper = np.where(trusted, np.minimum(value + learnt, nominal + stated), value + learnt)
        sd = np.minimum(np.sqrt(variance + slack**2 / 3), (upper - lower) / np.sqrt(12))
        return Bands(value, sd, lower, upper, distance > stated + learnt, nominal, effects, slack, noise)

    def truncation(self) -> Floats:
        """What the modes left out of a reduced observer add to each species."""
        design = self.design
        dropped: Floats = (self._invariants() * design.readout * ~design.kept).sum(axis=2)
        return dropped

    def profiles(self, *, reduced: bool = True) -> Floats:
        """By moment, field and node."""
        design, offsets = self.design, self.memory.errors[: len(self.gains.live)]
        oxygen = (self.drives[:, 1:2] - (self.deficits + offsets) @ self.gains.profile.T)[:, None]
        invariants = design.modes.to_nodes(self._invariants() * (design.kept if reduced else 1))
        return np.concatenate([invariants + design.ratios[:, None] * oxygen, oxygen], axis=1)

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
        design, statements, memory = self.design, self.statements, self.memory
        sensors, species = len(memory.held), len(memory.x0)
        own, fields, offsets = slice(species), slice(species + 1), slice(species + 1, None)
        nominal, reach, slack, noise = np.zeros((4, len(self.drives), species + 1 + sensors))
        effects = np.zeros((*nominal.shape, len(memory.errors)))
        saturation, ratios = self.drives[:, 1:2], np.append(design.ratios, 1)

        direct = ratios[:, None] * (design.weights @ self.gains.profile)
        nominal[:, fields] = ratios * saturation - self.deficits @ direct.T
        effects[:, fields, :sensors] = -direct
        reach[:, fields] = saturation * (abs(direct) @ statements.accuracy)
        noise[:, fields] = direct**2 @ statements.variances
        level = abs(self.deficits).max(axis=1, keepdims=True) + saturation * statements.accuracy.max()
        slack[:, fields] = abs(ratios) * (level * (design.weights @ self.gains.misfit) + self._unseen_change())

        read = np.einsum("krsm,sm->ksr", self.responses, design.readout)
        nominal[:, own] += read[..., NOMINAL]
        effects[:, own, :sensors] += read[..., offset_rows(sensors)]
        effects[:, own, sensors] = read[..., TRANSFER]
        effects[:, own, sensors + 1 :] = read[..., START, None] * np.eye(species)
        reach[:, own] += (1 + statements.transfer_bound) * abs(read[..., reach_rows(sensors)] @ statements.accuracy)
        reach[:, own] += statements.transfer_bound * abs(read[..., TRANSFER])
        uneven = (abs(self.responses[:, UNEVEN]) * abs(design.readout)).sum(axis=2)
        uneven = np.minimum(uneven, 2 * abs(read[..., START])) * memory.start_bounds
        slack[:, own] += abs(read[..., ALLOWANCE]) + self._unseen_conversion() + uneven
        # The stated band needs no split into a uniform and an uneven start, so it takes the latter back.
        reach[:, own] += abs(read[..., START]) * memory.start_bounds - uneven
        noise[:, own] += self.noise

        effects[:, offsets, :sensors] = np.eye(sensors)
        reach[:, offsets] = saturation * statements.accuracy
        return nominal, effects, reach, slack, noise

    def _oldest(self) -> Floats:
        """The age of the oldest reading in use, as a share of the patience."""
        ages = self.moments.ages[:, self.gains.live] if self.gains.live.any() else self.moments.ages
        share: Floats = np.minimum(ages.max(axis=1, keepdims=True) / self.statements.patience, 1)
        return share

    def _unseen_change(self) -> Floats:
        return np.maximum(self.statements.unseen_change * self._oldest(), self._departure())

    def _departure(self) -> Floats:
        """Readings that are set aside may yet prove true."""
        farthest = (self.moments.departures * self.gains.live).max(axis=1, keepdims=True)
        return np.asarray(np.minimum(farthest, self.statements.unseen_change))

    def _unseen_conversion(self) -> Floats:
        """What that change may have converted since the reading. The next reading settles it."""
        hours = self.statements.patience * self._oldest()
        mean_change = np.maximum(self._unseen_change() / 2, self._departure())
        return np.asarray(abs(self.design.ratios) * self.drives[:, :1] * mean_change * hours)

"""Exact steps of the invariants, and of the responses from which their bounds follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.invariant.balance import TransportModes, ramp_response, step_response
from opcua_softsensor.estimators.invariant.matrices import ObserverGains, ObserverMatrices, StatedBounds
from opcua_softsensor.estimators.invariant.readings import Excursion, Interpolation, ReadingTimes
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
from opcua_softsensor.times import HOUR

BOUND_IN_SD = 4.0  # for what is random, and so has no hard limit


def first_responses(
    matrices: ObserverMatrices, gains: ObserverGains, memory: ObserverState, saturation: float
) -> Floats:
    """The responses at the start of a batch, where each species is x0 whatever the sensors read."""
    modes, ratios, sensors = matrices.modes, matrices.ratios[:, None], len(gains.live)
    oxygen = saturation - gains.profile @ (saturation - memory.held)
    through_sensors = ratios * gains.profile.T[:, None]
    responses = np.zeros_like(memory.responses)
    responses[NOMINAL] = modes.to_modes(memory.x0[:, None] - ratios * oxygen)
    responses[START] = matrices.uniform
    responses[UNEVEN, :, 1:] = 2 * np.abs(modes.inverse[:, 1:]).sum(axis=2)
    responses[ALLOWANCE] = 0 if gains.live.any() else abs(ratios) * saturation * matrices.uniform
    responses[offset_rows(sensors)] = modes.to_modes(through_sensors)
    responses[reach_rows(sensors)] = modes.to_modes(abs(through_sensors)) * saturation
    return responses


def in_modes_of(matrices: ObserverMatrices, memory: ObserverState) -> ObserverState:
    """The same profiles, after a change of velocity or dispersion has changed the modes."""
    if np.array_equal(memory.transport, matrices.transport):
        return memory
    former = TransportModes.of(matrices.balance.grid, memory.transport, len(memory.x0))
    responses = matrices.modes.to_modes(former.to_nodes(memory.responses))
    responses[UNEVEN] = memory.responses[UNEVEN]
    return replace(memory, responses=responses, transport=matrices.transport)


@dataclass(frozen=True)
class Propagation:
    """Frames that begin with the same sensors in use.

    `drives` holds each frame's row of MassBalance.drives, and `doubts` how far off it may be for want of an input.
    """

    matrices: ObserverMatrices
    stated: StatedBounds
    gains: ObserverGains
    starts: ReadingTimes
    ends: ReadingTimes
    drives: Floats
    doubts: Floats

    def advance(self, memory: ObserverState, excursions: Sequence[Excursion]) -> tuple[Floats, Floats]:
        """The responses and the noise's variance after each frame."""
        hours, dilution = (self.ends.times - self.starts.times) / HOUR, self.drives[:, 2]
        rates, lengths = _once(self.matrices.rates(dilution)), _once(hours)[:, None, None]
        responses = self._held_forcing()
        responses *= step_response(rates, lengths)[:, None]
        self._add_interpolation(responses, rates, excursions)
        responses[:, ALLOWANCE] += self._unseen(hours, rates)
        noise = self._noise(hours)
        additions = responses[:, ALLOWANCE].copy()
        _accumulate(responses, np.exp(rates * lengths), memory.responses)
        if self.doubts.any():
            responses[:, ALLOWANCE] = self._allowance_without_inputs(additions, responses, hours, memory)
        _accumulate(noise, np.exp(-2 * dilution * hours), memory.noise)
        return responses, noise

    def _held_forcing(self) -> Floats:
        """Per hour, with every sensor held at the reading that it had when the frame began."""
        matrices, gains, sensors = self.matrices, self.gains, len(self.gains.live)
        kla, saturation, dilution = (_once(self.drives[:, column])[:, None, None] for column in range(3))
        deficits = (saturation[:, 0] - self.starts.held) * gains.live
        level = np.abs(deficits).max(axis=1)[:, None, None] + saturation * self.stated.accuracy.max()
        worst = kla[:, None] * gains.worst_aeration + gains.worst_dispersion

        forcing = np.zeros((len(deficits), reach_rows(sensors).stop, *matrices.uniform.shape))
        forcing[:, TRANSFER] = kla * _combine(deficits, gains.aeration)
        forcing[:, NOMINAL] = forcing[:, TRANSFER] + _combine(deficits, gains.dispersion)
        forcing[:, NOMINAL] += dilution * self._feed()[:, :, None] * matrices.inflow
        forcing[:, ALLOWANCE] = level * worst[:, -1]
        forcing[:, offset_rows(sensors)] = kla[:, None] * gains.aeration + gains.dispersion
        forcing[:, reach_rows(sensors)] = saturation[:, None] * worst[:, :-1]
        return forcing

    def _add_interpolation(self, responses: Floats, rates: Floats, excursions: Sequence[Excursion]) -> None:
        """A new reading turns the level that was held since the last one into a straight line."""
        starts, ends, kla = self.starts, self.ends, self.drives[:, 0]
        renewed = (ends.read_at > starts.read_at) & self.gains.live
        for excursion in excursions:
            if renewed[row := excursion.row, excursion.sensor]:
                renewed[row, excursion.sensor] = False
                lines = Interpolation.of_excursion(excursion, starts, ends, self.stated.unseen_change)
                added = np.zeros((len(lines.falls), *responses.shape[1:]))
                self._add_lines(added, lines, rates[min(row, len(rates) - 1)][None], kla[row : row + 1])
                responses[row] += added.sum(axis=0)
        if renewed.any():
            self._add_lines(responses, Interpolation.between(starts, ends, renewed), rates, kla)

    def _add_lines(self, responses: Floats, lines: Interpolation, rates: Floats, kla: Floats) -> None:
        gains, kla, rates = self.gains, _once(kla)[:, None, None, None], rates[:, None]
        intervals, ages = _once(lines.intervals)[..., None, None], _once(lines.ages)[..., None, None]
        ramps = np.exp(rates * ages) * ramp_response(rates, intervals)
        wholes = ramps + step_response(rates, ages)
        aerated = _weigh(lines.falls, wholes * kla * gains.aeration)
        responses[:, TRANSFER] += aerated
        responses[:, NOMINAL] += aerated + _weigh(lines.falls, wholes * gains.dispersion)
        # A change beyond the noise may have come at any time between the two readings.
        sudden = np.maximum(np.abs(lines.falls) - BOUND_IN_SD * np.sqrt(2 * self.stated.variances), 0)
        # What was dismissed may have held all the while, which is twice a ramp.
        responses[:, ALLOWANCE] += _weigh(sudden + 2 * lines.dismissed, ramps * kla * gains.worst_aeration[:-1])

    def _allowance_without_inputs(
        self, additions: Floats, responses: Floats, hours: Floats, memory: ObserverState
    ) -> Floats:
        """With what the feed and the aeration may have done unseen, fading at the least dilution rate possible."""
        matrices, ratios, lengths = self.matrices, abs(self.matrices.ratios), hours[:, None, None]
        kla, saturation, dilution = (self.drives[:, column, None] for column in range(3))
        in_kla, in_saturation, in_dilution = (self.doubts[:, column, None] for column in range(3))
        deficit = abs((saturation - self.ends.held) * self.gains.live).max(axis=1, keepdims=True)
        aerated = ratios * (in_kla * (deficit + in_saturation) + kla * in_saturation)
        fed = (dilution + in_dilution) * (self.doubts[:, 3:-1] + ratios * self.doubts[:, -1:])
        from_feed = abs(self._feed()[..., None] - responses[:, NOMINAL])  # only a tank's dilution can be in doubt
        from_feed += memory.start_bounds[:, None] * abs(responses[:, START])
        forcing = aerated[..., None] * matrices.uniform + fed[..., None] * matrices.inflow
        forcing += in_dilution[..., None] * from_feed
        rates = matrices.rates(np.maximum(dilution - in_dilution, 0)[:, 0])
        allowance = additions + forcing * step_response(rates, lengths)
        _accumulate(allowance, np.exp(rates * lengths), memory.responses[ALLOWANCE])
        return np.asarray(allowance)

    def _feed(self) -> Floats:
        """Each invariant's level in it."""
        return self.drives[:, 3:-1] - self.matrices.ratios * self.drives[:, -1:]

    def _unseen(self, hours: Floats, rates: Floats) -> Floats | float:
        """What oxygen may have done while every sensor was overdue."""
        matrices, stated = self.matrices, self.stated
        blind = np.clip(self.starts.ages.min(axis=1) + hours - stated.patience, 0, hours)
        if not blind.any():
            return 0.0
        change = stated.unseen_change * self.drives[:, 0, None, None]
        unseen: Floats = change * abs(matrices.ratios)[:, None] * matrices.uniform
        return unseen * step_response(rates, blind[:, None, None])

    def _noise(self, hours: Floats) -> Floats:
        """One reading's error counts for as long as it is held, so its variance grows with the square of that."""
        live, before = self.gains.live, self.starts.ages
        since = np.where(self.ends.read_at > self.starts.read_at, self.ends.ages, 0)
        held = hours[:, None] - since
        exposure = np.where(live, held * (2 * before + held) + since**2, 0)
        variance: Floats = self.drives[:, :1] ** 2 * ((exposure * self.stated.variances) @ self.gains.noise)
        return variance


def _once(rows: Floats) -> Floats:
    """One row if all are alike, which spares most of the exponentials."""
    return rows[:1] if len(rows) > 1 and (rows == rows[0]).all() else rows


def _combine(levels: Floats, patterns: Floats) -> Floats:
    return (levels @ patterns.reshape(len(patterns), -1)).reshape(-1, *patterns.shape[1:])


def _weigh(levels: Floats, patterns: Floats) -> Floats:
    """Like _combine, where each frame may have patterns of its own."""
    if len(patterns) == 1:
        return _combine(levels, patterns[0])
    return np.asarray(np.einsum("kj,kjsm->ksm", levels, patterns))


def _accumulate(additions: Floats, decays: Floats, previous: Floats) -> None:
    """x = decay * x + addition, row after row, in place."""
    for row, decay in zip(additions, np.broadcast_to(decays, (len(additions), *decays.shape[1:])), strict=True):
        row += decay * previous
        previous = row

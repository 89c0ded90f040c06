"""The invariant observer as an Estimator."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Flags, Floats
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.interface import Belief, Comparison, Entry, Frames, Jump, Results, Sample
from opcua_softsensor.estimators.invariant import laboratory as entries
from opcua_softsensor.estimators.invariant.balance import MassBalance
from opcua_softsensor.estimators.invariant.bounds import ErrorBounds, View, report, with_bounds
from opcua_softsensor.estimators.invariant.matrices import (
    MatricesByTuning,
    ObserverMatrices,
    StatedBounds,
    drive_doubts,
)
from opcua_softsensor.estimators.invariant.readings import ReadingTimes, screen
from opcua_softsensor.estimators.invariant.state import NEVER, ObserverState, blank_memory
from opcua_softsensor.estimators.invariant.stepping import Propagation, first_responses, in_modes_of
from opcua_softsensor.estimators.invariant.tuning import Options, invariant_tunables, offset_estimates
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.probe import recalibration

_NUMBERS_PER_STRETCH = 300_000  # keeps a stretch's responses in the processor's cache
_UNSOUND = "the model's aeration or feed is negative or not finite; check the parameters and inputs"


class InvariantObserver:
    def __init__(self, balance: MassBalance, options: Options) -> None:
        self.process = balance.process
        self.estimates = (*balance.fields, *offset_estimates(balance))
        self.tunables = invariant_tunables(balance)
        self.state_names = tuple(estimate.name for estimate in self.estimates)
        self.laboratory = balance.species
        self.events = (
            *(recalibration(probe.name) for probe in self.process.measurements),
            *(event for event in self.process.events if event.name in balance.jumps),
        )
        self._balance = balance
        self._matrices = MatricesByTuning(balance, options)

    def start(self, tuning: Tuning) -> Belief:
        balance = self._balance
        x0, bounds = tuning.vector("x0", balance.species), tuning.vector("x0_bound", balance.species)
        memory = blank_memory(x0, bounds, len(self.process.inputs), len(balance.positions), balance.nodes)
        rest = np.zeros(len(balance.positions))
        mean, variances = (
            np.concatenate([x0, [balance.oxygen.initial], rest]),
            np.concatenate([bounds**2 / 3, [0], rest]),
        )
        return Belief(None, mean, np.diag(variances), vars(memory))

    def run(self, belief: Belief, frames: Frames, tuning: Tuning) -> tuple[Belief, Results]:
        """A frame that fails is passed over, and the next that does not steps across it."""
        results = self._blank(len(frames))
        try:
            matrices, stated = self._matrices(tuning)
        except InputError as error:
            results.failed[:], results.reason[:] = True, str(error)
            return replace(belief, time=int(frames.times[-1])), results
        drives = matrices.drives(np.vstack([frames.inputs, frames.final_inputs])).reshape(2, len(frames), -1)
        sound = np.asarray(np.isfinite(drives).all(axis=(0, 2)) & (drives[..., :3] >= 0).all(axis=(0, 2)))
        if sound.all():
            return self._run(ObserverState.of(belief.memory), frames, drives, matrices, stated, results), results
        results.failed[:], results.reason[:] = True, _UNSOUND
        if sound.any():
            belief, part = self.run(belief, frames[sound], tuning)
            for name, column in vars(part).items():
                getattr(results, name)[sound] = column
        return replace(belief, time=int(frames.times[-1])), results

    def enter(self, belief: Belief, entry: Entry, tuning: Tuning) -> tuple[Belief, tuple[Comparison, ...]]:
        view = self._view(belief, tuning)
        comparisons: tuple[Comparison, ...] = ()
        if isinstance(entry, Sample):
            results = {
                _index("laboratory quantity", name, [state.name for state in self.laboratory]): (
                    value,
                    np.sqrt(tuning[f"lab_R.{name}"]) + tuning[f"lab_relative_noise.{name}"] * abs(value),
                )
                for name, value in entry.values.items()
            }
            memory, comparisons = entries.take_sample(view, results) if results else (view.memory, ())
        elif isinstance(entry, Jump):
            memory = self._jump(view, entry)
        else:
            memory = self._assign(view, entry.name, entry.value)
        if not all(np.isfinite(array).all() for array in vars(memory).values()):
            raise InputError("it would make the estimates infinite or undefined. Check its value.")
        view, row = self._view(replace(belief, memory=vars(memory)), tuning), self._blank(1)
        bands = report(view, memory.inputs[None], row)
        return replace(_belief(memory, bands, row), time=belief.time), comparisons

    def describe(self, belief: Belief, tuning: Tuning) -> Results:
        results = self._blank(1)
        try:
            view = self._view(belief, tuning)
        except InputError as error:
            results.failed[:], results.reason[:] = True, str(error)
        else:
            report(view, view.memory.inputs[None], results)
        return results

    def profiles(self, belief: Belief, tuning: Tuning) -> dict[str, Floats]:
        fields = self._balance.fields if self._balance.grid else ()
        try:
            profiles = self._view(belief, tuning).profiles()[0] if fields else []
        except InputError:
            profiles = np.full((len(fields), self._balance.nodes), np.nan)
        return {
            field.name: np.clip(profile, field.minimum, field.maximum)
            for field, profile in zip(fields, profiles, strict=True)
        }

    def _run(
        self,
        memory: ObserverState,
        frames: Frames,
        drives: Floats,
        matrices: ObserverMatrices,
        stated: StatedBounds,
        results: Results,
    ) -> Belief:
        screening, doubts = screen(memory, frames, stated), drive_doubts(matrices, frames, drives[0])
        reading_times = ReadingTimes.through(memory, frames, screening)
        starts, ends, live = reading_times[:-1], reading_times[1:], reading_times.live(stated.patience)
        results.noise_sd[:], results.rejected[:] = np.sqrt(stated.variances), screening.rejected
        if memory.time[0] == NEVER:
            starts.times[0] = ends.times[0]
            memory = replace(
                memory, held=ends.held[0], corrected_at=ends.times[:1].copy(), transport=matrices.transport
            )
            responses = first_responses(matrices, matrices.gains(live[1]), memory, drives[1, 0, 1])
            memory = replace(memory, responses=responses, saturation=drives[1, 0, 1:2].copy())
        memory = with_bounds(in_modes_of(matrices, memory), stated)
        for rows in _stretches(live, _NUMBERS_PER_STRETCH // memory.responses.size + 1):
            gains = matrices.gains(live[rows.start])
            propagation = Propagation(matrices, stated, gains, starts[rows], ends[rows], drives[0, rows], doubts[rows])
            responses, noise = propagation.advance(memory, screening.excursions_in(rows))
            memory = replace(memory, responses=responses[-1].copy(), noise=noise[-1].copy())
            gains = matrices.gains(live[rows.stop])
            view = View(matrices, stated, gains, memory, propagation.ends, drives[1, rows], responses, noise)
            bands = report(view, frames.final_inputs[rows], results[rows])
            # Without kinetics nothing foretells a reading, so the fitted profile stands in for a prediction.
            results.predicted[rows] = drives[1, rows, 1:2] - view.deficits @ (self._balance.sampling @ gains.profile).T
        # For a rejected reading the fit is only the last one again, and its return to a new level would pass for motion
        # that the model expects.
        results.predicted[screening.rejected] = np.nan
        memory = replace(memory, scatter=screening.scatter, set_aside=screening.set_aside)
        last = {"time": ends.times[-1:], "held": ends.held[-1], "read_at": ends.read_at[-1]}
        memory = replace(memory, inputs=frames.final_inputs[-1].copy(), **{k: v.copy() for k, v in last.items()})
        return _belief(memory, bands, results)

    def _view(self, belief: Belief, tuning: Tuning) -> View:
        matrices, stated = self._matrices(tuning)
        memory = ObserverState.of(belief.memory)
        if memory.time[0] == NEVER:
            raise InputError("the observer has no estimate yet")
        memory, now = with_bounds(in_modes_of(matrices, memory), stated), ReadingTimes.now(memory)
        gains, drives = matrices.gains(now.live(stated.patience)[0]), matrices.drives(memory.inputs[None])
        return View(matrices, stated, gains, memory, now, drives, memory.responses[None], memory.noise[None])

    def _jump(self, view: View, jump: Jump) -> ObserverState:
        index = _index("event", jump.event, [event.name for event in self.events])
        if index < len(self.process.measurements):
            return entries.assign_offset(view, index, 0)
        return entries.take_jump(view, self.events[index], jump.amount)

    def _assign(self, view: View, name: str, value: float) -> ObserverState:
        species = len(self.laboratory)
        index = _index("estimate to set", name, [*self.state_names[:species], *self.state_names[species + 1 :]])
        if index < species:
            return entries.assign_species(view, index, value)
        return entries.assign_offset(view, index - species, value)

    def _blank(self, rows: int) -> Results:
        return Results.blank(rows, len(self.estimates), len(self.process.measurements))


def _stretches(live: Flags, longest: int) -> Iterator[slice]:
    """Frames that all begin with one set of sensors and all end with one. Row 0 of `live` is before them."""
    changes = np.flatnonzero((live[1:] != live[:-1]).any(axis=1)).tolist()
    cuts = sorted({*range(0, len(live) - 1, longest), len(live) - 1, *changes, *(change + 1 for change in changes)})
    return map(slice, cuts, cuts[1:])


def _belief(memory: ObserverState, bands: ErrorBounds, results: Results) -> Belief:
    """At the last row. Its covariance has the published deviations, correlated as the unknown errors make them."""
    effects = bands.effects[-1]
    covariance = effects @ memory.error_covariance @ effects.T + np.diag(bands.noise[-1] + bands.slack[-1] ** 2)
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scale = np.divide(results.sd[-1], deviations, out=np.zeros_like(deviations), where=deviations > 0)
    covariance = (covariance + covariance.T) / 2 * np.outer(scale, scale)
    return Belief(int(memory.time[0]), results.value[-1].copy(), covariance, vars(memory))


def _index(kind: str, name: str, names: list[str]) -> int:
    if name not in names:
        raise InputError(unknown(kind, name, names))
    return names.index(name)

"""When the next sample should be taken, so that its result is in before the band has grown too wide."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from opcua_softsensor.advice.forecast import Course
from opcua_softsensor.advice.target import crossing
from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.estimators.interface import Belief, Learner, Sample
from opcua_softsensor.estimators.kalman.surprise import hours_since_probes_surprised
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.quantities import State
from opcua_softsensor.times import DAY, HOUR, spell_duration

_RECENT_RESULTS = 9
_NOISE_FLOOR = 2.0  # in the laboratory's standard deviations: a result that cannot halve the band is not worth taking
_LONGEST_WAIT, _MOST_INTERVALS = 7 * DAY, 2.5
_FALL = 0.05  # a culture that has lost this share since its last result is sampled again


@dataclass(frozen=True)
class NextSample:
    time: float  # NaN if none is needed within the horizon
    reason: str


class SamplingRule:
    def __init__(self, design: Design, belief: Belief, tuning: Tuning, records: Sequence[Record]) -> None:
        """`records` are the batch's entries, in the order in which they were taken."""
        self._design, self._tuning = design, tuning
        samples = [record for record in records if isinstance(record.note.entry, Sample)]
        delays = [record.note.received - record.note.taken for record in samples[-_RECENT_RESULTS:]]
        self.delay = design.settings.lab_delay or (int(np.median(delays)) if delays else 0)
        self._last = samples[-1].note.taken if samples else None
        # A fall counts from the last result, unless an event that may explain it has been reported since.
        since = takewhile(lambda record: isinstance(record.note.entry, Sample), reversed(records))
        self._newest_first = [found for record in since for found in record.comparisons]
        self.columns = sampled_columns(design, samples)
        self.surprise = _surprise(belief, tuning, samples[-1] if samples else None)

    def next_sample(self, course: Course) -> NextSample:
        now = int(course.times[0])
        if self.surprise:
            return NextSample(now, self.surprise)
        due = [one for column in self.columns for one in self._due(course, column) if one.time <= course.times[-1]]
        first = min(due, key=lambda one: one.time, default=NextSample(np.nan, "the band stays within its limit"))
        return NextSample(float(np.maximum(first.time, now)), first.reason)

    def _due(self, course: Course, column: int) -> Iterator[NextSample]:
        estimate, settings = self._design.estimator.estimates[column], self._design.settings
        limits, value = self._design.limits.get(estimate.name), np.abs(course.value[:, column])
        if max_sd := limits and limits.max_sd:
            limit, words = np.full_like(value, max_sd), f"{max_sd:g} {estimate.unit}"
        else:
            noise = np.hypot(*self._noises(estimate.name, value))
            limit = np.maximum(settings.sample_share * value, _NOISE_FLOOR * noise)
            words = f"{100 * settings.sample_share:g} % of its value"
        passes = crossing(course.times, course.sd_with_probes[:, column] - limit - 1e-300)
        time, verb = passes - self.delay, "is past" if passes <= course.times[0] else "will pass"
        if not max_sd and self._last is not None:
            least, most = self._waits(estimate.name)
            time = float(np.maximum(time, self._last + least))
            if not any(limits.max_sd for limits in self._design.limits.values()):
                yield NextSample(self._last + most, f"a result is needed at least every {spell_duration(most)}")
            if least and (estimate.name == "biomass" or (isinstance(estimate, State) and estimate.living)):
                fallen = self._fallen(estimate.name, course.times, value, self._last + least, least)
                yield NextSample(fallen, f"{estimate.name} is falling, and only a result can show how far")
        yield NextSample(time, f"the standard deviation of {estimate.name} {verb} {words}")

    def _fallen(self, name: str, times: Integers, value: Floats, earliest: int, lasting: int) -> float:
        """From when the culture stays well below where its last result left it, or NaN.

        Probes see that a culture ails, but not how much of it dies, so the band is then too narrow to go by.
        The fall must last, or every night and every daily harvest would count.
        """
        found = next((one for one in self._newest_first if one.name == name), None)
        if found is None:
            return np.nan
        # One less the Kalman gain. A noisy result alone would often be high enough to pass for a fall.
        unheeded = min(sum(self._noises(name, found.measured)) / found.sd, 1) ** 2 if found.sd > 0 else 0
        corrected = found.measured + unheeded * (found.predicted - found.measured)
        recoveries = np.append(times[value >= (1 - _FALL) * corrected], times[-1])
        starts = np.append(max(earliest, times[0]), times[times > earliest])
        starts = starts[starts <= times[-1]]
        return float(min(starts[recoveries[recoveries.searchsorted(starts)] - starts >= lasting], default=np.nan))

    def _noises(self, name: str, value: Floats | float) -> tuple[float, Floats | float]:
        """The laboratory's standard deviations: the fixed one, and the one that grows with the value."""
        variance, share = (self._tuning.get(f"{group}.{name}", 0) for group in ("lab_R", "lab_relative_noise"))
        return variance**0.5, share * np.abs(value)

    def _waits(self, name: str) -> tuple[int, int]:
        """The least and the most time between two samples, for users who have set no limit of their own.

        A limit alone bunches samples where the band widens fastest, which is where each helps for the shortest time.
        It also leaves long gaps where the probes seem to suffice, and no band allows for a fault that they cannot see.
        """
        usual = round(HOUR * self._design.process.scenario.get("lab", {}).get(name, {}).get("every", 0))
        if not usual or "sample_share" in self._design.settings.model_fields_set:
            return 0, _LONGEST_WAIT
        return min(usual, DAY), min(round(_MOST_INTERVALS * usual), _LONGEST_WAIT)


def sampled_columns(design: Design, samples: Sequence[Record] = ()) -> list[int]:
    """The estimates that the laboratory is known to measure or that have a `max_sd`; with none, the leading one."""
    estimator = design.estimator
    possible = [quantity.name for quantity in estimator.laboratory]
    named = {found.name for record in samples for found in record.comparisons} | set(design.settings.lab)
    named |= {name for name, limits in design.limits.items() if limits.max_sd}
    leading = [estimator.leading.name] if isinstance(estimator, Learner) else []
    usual = [*design.process.scenario.get("lab", ()), *leading]
    chosen = named & set(possible) or [name for name in (*usual, *possible) if name in possible][:1]
    return [index for index, estimate in enumerate(estimator.estimates) if estimate.name in chosen]


def _surprise(belief: Belief, tuning: Tuning, last: Record | None) -> str:
    """In words, unless a later result has settled it."""
    if last is not None and any(found.surprising or found.held for found in last.comparisons):
        return "the last result came as a surprise"
    hours = hours_since_probes_surprised(belief.memory, tuning)
    if hours is not None and (last is None or last.note.taken < (belief.time or 0) - hours * HOUR):
        return "the readings came as a surprise"
    return ""

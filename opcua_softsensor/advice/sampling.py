"""When the next sample should be taken, so that its result is in before the band has grown too wide."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.advice.forecast import Course
from opcua_softsensor.advice.target import crossing
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.engine.schedule import Record
from opcua_softsensor.estimators.interface import Belief, Learner, Sample
from opcua_softsensor.estimators.kalman.surprise import hours_since_probes_surprised
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import DAY, HOUR

_RECENT_RESULTS = 9
_NOISE_FLOOR = 2.0  # in the laboratory's standard deviations: a result that cannot halve the band is not worth taking
_LONGEST_WAIT = 7 * DAY  # no band allows for a fault that the probes cannot see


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
        self.columns = sampled_columns(design, samples)
        self.surprise = _surprise(belief, tuning, samples[-1] if samples else None)

    def next_sample(self, course: Course) -> NextSample:
        now = int(course.times[0])
        if self.surprise:
            return NextSample(now, self.surprise)
        found = NextSample(np.nan, "the band stays within its limit")
        for column in self.columns:
            estimate = self._design.estimator.estimates[column]
            limits, value = self._design.limits.get(estimate.name), np.abs(course.value[:, column])
            if limits and limits.max_sd:
                limit, words = np.full_like(value, limits.max_sd), f"{limits.max_sd:g} {estimate.unit}"
            else:
                share = self._design.settings.sample_share
                noise = np.hypot(
                    np.sqrt(self._tuning.get(f"lab_R.{estimate.name}", 0)),
                    self._tuning.get(f"lab_relative_noise.{estimate.name}", 0) * value,
                )
                limit, words = np.maximum(share * value, _NOISE_FLOOR * noise), f"{100 * share:g} % of its value"
            passes = crossing(course.times, course.sd_with_probes[:, column] - limit - 1e-300)
            if not np.isnan(passes) and not (time := max(passes - self.delay, now)) >= found.time:
                verb = "is past" if passes <= now else "will pass"
                found = NextSample(time, f"the standard deviation of {estimate.name} {verb} {words}")
        has_limit = any(limits.max_sd for limits in self._design.limits.values())
        if self._last is not None and not has_limit:
            time = max(self._last + _LONGEST_WAIT, now)
            if time <= np.fmin(found.time, course.times[-1]):
                return NextSample(time, "a result is needed at least once a week")
        return found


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

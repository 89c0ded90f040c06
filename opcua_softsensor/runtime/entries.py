"""Checking a laboratory result or an event before it is accepted."""

from collections.abc import Sequence
from enum import IntEnum

from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.interface import Comparison, Estimator, Jump, Sample
from opcua_softsensor.models.quantities import Quantity
from opcua_softsensor.times import SECOND, spell_duration

CLOCK_TOLERANCE = 5 * SECOND  # a client that says "now" may have a clock a little ahead of ours


class Answer(IntEnum):
    NOTHING_YET = 0
    ACCEPTED = 1
    IN_THE_FUTURE = -1
    BEFORE_THE_BATCH = -2
    BEYOND_THE_HORIZON = -3
    IMPOSSIBLE_VALUE = -4
    NO_VALUE = -5
    UNKNOWN = -6
    NOT_STORED = -7


class RefusalError(InputError):
    def __init__(self, code: Answer, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def check_entry(estimator: Estimator, entry: Sample | Jump) -> None:
    if isinstance(entry, Jump):
        _check_value("event", estimator.events, entry.event, entry.amount)
        return
    if not entry.values:
        raise RefusalError(Answer.NO_VALUE, "the sample has no value. Mark at least one quantity as in use.")
    for name, value in entry.values.items():
        _check_value("laboratory quantity", estimator.laboratory, name, value)


def check_time(taken: int, now: int, batch_start: int, horizon: int) -> None:
    if taken > now + CLOCK_TOLERANCE:
        raise RefusalError(Answer.IN_THE_FUTURE, f"its time is {spell_duration(taken - now)} in the future.")
    if taken < batch_start:
        early = spell_duration(batch_start - taken)
        raise RefusalError(Answer.BEFORE_THE_BATCH, f"its time is {early} before the start of the batch.")
    if taken < now - horizon:
        age, limit = spell_duration(now - taken), spell_duration(horizon)
        raise RefusalError(Answer.BEYOND_THE_HORIZON, f"it is {age} old, beyond the horizon of {limit}.")


def spell_surprises(comparisons: Sequence[Comparison]) -> str:
    """Empty if every result was near its estimate."""
    return "; ".join(
        f"{found.name} = {found.measured:.4g} is far from the estimate of {found.predicted:.4g}"
        for found in comparisons
        if found.surprising
    )


def _check_value(kind: str, quantities: Sequence[Quantity], name: str, value: float) -> None:
    known = {quantity.name: quantity for quantity in quantities}
    if name not in known:
        raise RefusalError(Answer.UNKNOWN, unknown(kind, name, known))
    quantity = known[name]
    try:
        quantity.check(value)
    except InputError as error:
        raise RefusalError(Answer.IMPOSSIBLE_VALUE, f"{name}: {error}") from None
    # Many quantities have no hard maximum, yet no culture is a hundred times beyond what is usual.
    low, high = quantity.span
    if not low - 100 * (high - low) <= value <= high + 100 * (high - low):
        usual = f"{low:g} to {high:g} {quantity.unit}"
        raise RefusalError(Answer.IMPOSSIBLE_VALUE, f"{name}: {value:g} is impossibly far from the usual {usual}.")

"""The forecast, the time to a target and the time of the next sample."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from opcua_softsensor.advice.target import Progress
from opcua_softsensor.configuration.tuning import NO_TARGET, target_key
from opcua_softsensor.live.advice import Advice
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.store import ORIGINS
from opcua_softsensor.modelling.quantities import Output
from opcua_softsensor.opcua.tag import NOTHING_YET, Tag, Value, Written
from opcua_softsensor.security.roles import Role
from opcua_softsensor.times import HOUR

_STATES = ", ".join(f"{int(progress)} {progress.words}" for progress in Progress) + ". Write 0 to clear the target"
_HOURS = {"": "The median", "Earliest": "The early end of a 90 % range", "Latest": "The late end of a 90 % range"}


def advice_tags(reactor: Reactor) -> Iterator[Tag]:
    def message() -> str:
        reactor.board.want()
        return reactor.advice.message

    span = (0.0, reactor.design.settings.look_ahead / HOUR)
    for column, estimate in enumerate(reactor.design.estimator.estimates):
        yield from _of_estimate(reactor, column, estimate, span)
    if reactor.design.estimator.laboratory:
        hours = _advised(reactor, lambda advice: advice.hours_to_sample)
        yield Tag("Lab.HoursToNextSample", float, hours, "When the next sample is due; 0 is now", "h", span)
    yield Tag("Status.ForecastMessage", str, message, "Why the forecast is not Good")


def _of_estimate(reactor: Reactor, column: int, estimate: Output, span: tuple[float, float]) -> Iterator[Tag]:
    path, scale = f"Estimates.{estimate.name}", (estimate.unit, estimate.span)
    for leaf, about in (("Value", "Forecast"), ("Lower", "Its lower bound"), ("Upper", "Its upper bound")):
        read = _advised(reactor, partial(Advice.forecast, column=column, part=leaf.lower()))
        yield Tag(f"{path}.Forecast.{leaf}", float, read, about, *scale)

    def target() -> float | Value:
        return NOTHING_YET if (level := reactor.advice.target(column)) is None else level

    async def aim(written: Written) -> None:
        if written.content != reactor.advice.target(column):  # a PLC may write it on every scan
            snapshot, changes = reactor.snapshot, {target_key(estimate.name): written.content}
            if snapshot is not None and math.isfinite(value := snapshot.outcomes.results.value[0, column]):
                changes[ORIGINS + estimate.name] = float(value)  # which side of the target it is on
            await reactor.tune(changes, written.user)

    async def clear(written: Written) -> None:
        if reactor.advice.target(column) is not None:
            await reactor.tune({target_key(estimate.name): NO_TARGET}, written.user)

    def state() -> int:
        return int(reactor.advice.to_target(column)[1])

    limits, about = (estimate.minimum, estimate.maximum), "The level that HoursToTarget counts down to"
    yield Tag(f"{path}.Target", float, target, about, *scale, write=aim, role=Role.OPERATOR, limits=limits)
    for index, (suffix, about) in enumerate(_HOURS.items()):
        read = _advised(reactor, partial(_hours, column, index))
        yield Tag(f"{path}.HoursToTarget{suffix}", float, read, about, "h", span)
    yield Tag(f"{path}.TargetState", int, state, _STATES, write=clear, role=Role.OPERATOR, limits=(0, 0))


def _hours(column: int, index: int, advice: Advice) -> float:
    return advice.to_target(column)[0][index]


def _advised(reactor: Reactor, pick: Callable[[Advice], float]) -> Callable[[], Value]:
    def read() -> Value:
        reactor.board.want()
        number = pick(advice := reactor.advice)
        return NOTHING_YET if math.isnan(number) else Value(float(number), advice.quality, advice.time)

    return read

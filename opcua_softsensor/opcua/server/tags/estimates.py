"""`Estimates` and `State`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.estimators.interface import Learner
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.snapshot import Snapshot
from opcua_softsensor.modelling.quantities import Output
from opcua_softsensor.opcua.tag import NOTHING_YET, Tag, Value


def estimated(reactor: Reactor, pick: Callable[[Snapshot], Any]) -> Callable[[], Value]:
    """Reads something of the newest cycle, with the quality that the estimates have now."""

    def read() -> Value:
        snapshot = reactor.snapshot
        if snapshot is None or snapshot.belief.time is None:
            return NOTHING_YET
        return Value(pick(snapshot), reactor.status.quality, snapshot.time)

    return read


class Renewal:
    """Tells whether the tags that are `is_estimate` may have changed since it was last asked."""

    def __init__(self, reactor: Reactor) -> None:
        self._reactor = reactor
        self._snapshot: Snapshot | None = None
        self._quality = Quality.LOST

    def __call__(self) -> bool:
        snapshot, quality = self._reactor.snapshot, self._reactor.status.quality
        is_new = snapshot is not self._snapshot or quality != self._quality
        self._snapshot, self._quality = snapshot, quality
        return is_new


def estimate_tags(reactor: Reactor) -> Iterator[Tag]:
    for index, estimate in enumerate(reactor.design.estimator.estimates):
        name, width = estimate.name, estimate.span[1] - estimate.span[0]
        yield _column(reactor, index, estimate, "Value", "value", estimate.description or name, estimate.span)
        yield _column(reactor, index, estimate, "StdDev", "sd", f"Standard deviation of {name}", (0, width))
        yield _column(reactor, index, estimate, "Lower", "lower", f"Lower bound of {name}", estimate.span)
        yield _column(reactor, index, estimate, "Upper", "upper", f"Upper bound of {name}", estimate.span)
        if estimate.profile is not None:
            yield _profile(reactor, estimate)


def state_tags(reactor: Reactor) -> Iterator[Tag]:
    names = list(reactor.design.estimator.state_names)
    size = len(names)
    mean = estimated(reactor, lambda snapshot: snapshot.belief.mean)
    covariance = estimated(reactor, lambda snapshot: snapshot.belief.covariance)
    yield Tag("State.Names", str, lambda: names, "The entries of the state vector", shape=(size,))
    yield Tag("State.Vector", float, mean, "The estimator's state", shape=(size,))
    yield Tag("State.Covariance", float, covariance, "Its covariance", shape=(size, size))
    yield Tag("State.CovarianceFlat", float, covariance, "Its covariance, row by row", shape=(size * size,))


def _column(
    reactor: Reactor, index: int, estimate: Output, leaf: str, column: str, description: str, span: tuple[float, float]
) -> Tag:
    return Tag(
        f"Estimates.{estimate.name}.{leaf}",
        float,
        estimated(reactor, lambda snapshot: getattr(snapshot.outcomes.results, column)[0, index]),
        description,
        estimate.unit,
        span,
        is_estimate=True,
        history=lambda history: (getattr(history, column)[:, index], history.quality),
    )


def _profile(reactor: Reactor, estimate: Output) -> Tag:
    assert estimate.profile is not None
    read = estimated(reactor, lambda snapshot: snapshot.profiles[estimate.name])
    path, description = f"Estimates.{estimate.name}.Profile", f"{estimate.name} along the flow"
    return Tag(path, float, read, description, estimate.unit, estimate.span, (estimate.profile.numel(),))


def doubt_tags(reactor: Reactor) -> Iterator[Tag]:
    estimator = reactor.design.estimator
    if not isinstance(estimator, Learner):
        return
    for index, doubt in enumerate(estimator.doubts):
        leaves = {
            "Shift": (
                "shift",
                f"{doubt.description}: as estimated",
                doubt.unit,
                (-3 * doubt.sd or -1, 3 * doubt.sd or 1),
            ),
            "Share": (
                "share",
                f"Share of the variance of {estimator.leading.name} that knowing it would remove",
                "1",
                (0, 1),
            ),
        }
        for leaf, (field, description, unit, span) in leaves.items():
            read = estimated(reactor, partial(_of_doubt, index, field))
            yield Tag(f"Doubts.{doubt.name}.{leaf}", float, read, description, unit, span, is_estimate=True)


def _of_doubt(index: int, field: str, snapshot: Snapshot) -> float:
    return float(getattr(snapshot.learnt[index], field))

"""`Tuning` and `Parameters`."""

from collections.abc import Iterator

import numpy as np

from opcua_softsensor.configuration.tuning import covariance_names
from opcua_softsensor.estimators.tuning import PARAMETERS, Tunable, initial_covariance, initial_covariance_entries
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.tag import Tag, Written
from opcua_softsensor.security.roles import Role


def tuning_tags(reactor: Reactor) -> Iterator[Tag]:
    estimator = reactor.design.estimator
    yield from (_entry(reactor, entry) for entry in estimator.tunables)
    if names := covariance_names(estimator):
        yield from _covariance(reactor, names)


def switch(reactor: Reactor, path: str, key: str, description: str) -> Tag:
    async def write(written: Written) -> None:
        await reactor.tune({key: float(written.content)}, written.user)

    return Tag(path, bool, lambda: reactor.tuning[key] > 0, description, write=write, role=Role.OPERATOR)


def tuning_path(entry: Tunable) -> str:
    if entry.group == PARAMETERS:
        return f"Parameters.{entry.name}"
    group = "x0" if entry.group == "x0" else "".join(word[0].upper() + word[1:] for word in entry.group.split("_"))
    return f"Tuning.{group}.{entry.name}"


def _entry(reactor: Reactor, entry: Tunable) -> Tag:
    async def write(written: Written) -> None:
        await reactor.tune({entry.key: written.content}, written.user)

    return Tag(
        tuning_path(entry),
        float,
        lambda: reactor.tuning[entry.key],
        entry.description or entry.name,
        entry.unit,
        entry.span,
        write=write,
        limits=(entry.minimum, entry.maximum),
    )


def _covariance(reactor: Reactor, names: list[str]) -> Iterator[Tag]:
    size = len(names)
    greatest = min(entry.maximum for entry in reactor.design.estimator.tunables if entry.group == "P0")

    async def write(written: Written) -> None:
        await reactor.tune(initial_covariance_entries(np.reshape(written.content, (size, size)), names), written.user)

    yield Tag("Tuning.Names", str, lambda: names, "The rows of P0", shape=(size,))
    for path, shape, form in (("P0Matrix", (size, size), ""), ("P0Flat", (size * size,), ", row by row")):
        yield Tag(
            f"Tuning.{path}",
            float,
            lambda: initial_covariance(reactor.tuning, names),
            f"The covariance at the start of a batch{form}",
            shape=shape,
            write=write,
            limits=(-greatest, greatest),
        )

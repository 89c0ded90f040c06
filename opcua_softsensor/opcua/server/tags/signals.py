"""`Signals`."""

from collections.abc import Iterator

from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.configuration.tuning import enabled_key
from opcua_softsensor.engine.cycles import Finding, Quality, Reading
from opcua_softsensor.engine.framing import FOREVER
from opcua_softsensor.estimators.interface import Jump
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.server.tags.estimates import estimated
from opcua_softsensor.opcua.server.tags.tuning import switch
from opcua_softsensor.opcua.tag import NOTHING_YET, Tag, Value, Written, command
from opcua_softsensor.security.roles import Role


def signal_tags(reactor: Reactor) -> Iterator[Tag]:
    design = reactor.design
    for index, signal in enumerate(design.signals):
        probe = index - len(design.inputs) if index >= len(design.inputs) else None
        if signal.takes_part:
            yield from _reading_tags(reactor, signal, index, probe)
        if probe is not None:
            yield from _probe_tags(reactor, signal, probe)
            if signal.settings.drift:
                yield from _drift_tags(reactor, signal)


def _reading_tags(reactor: Reactor, signal: Signal, index: int, probe: int | None) -> Iterator[Tag]:
    def quality(reading: Reading) -> Quality:
        snapshot = reactor.snapshot
        frozen = probe is not None and snapshot and snapshot.outcomes.findings[0, probe] == Finding.FROZEN
        return max(reading.quality, Quality.DOUBTFUL) if frozen else reading.quality

    def read() -> Value:
        reading, reactor.shows_readings = reactor.reading(signal.name), True
        if reading.time == -FOREVER:
            return NOTHING_YET if signal.constant is None else Value(signal.constant)
        return Value(reading.value, quality(reading), reading.stamp or reading.time)

    async def push(written: Written) -> None:
        value = signal.from_raw(written.content) if written.quality != Quality.LOST else float("nan")
        cause = "its writer marked it so" if written.quality else ""
        reactor.intake.add(signal.name, Reading(reactor.now() or 0, value, written.quality, cause, written.stamp))

    least, greatest = sorted(signal.to_raw(limit) for limit in signal.limits)
    yield Tag(
        f"Signals.{signal.name}.Value",
        float,
        read,
        signal.quantity.description or signal.name,
        signal.unit,
        signal.span,
        write=push if signal.source == "written" else None,
        role=Role.OPERATOR,
        limits=(least, greatest),
        is_reading=True,
        history=lambda history: (history.signals[:, index], history.signal_quality[:, index]),
    )
    path = f"Signals.{signal.name}.Quality"
    yield Tag(path, int, lambda: quality(reactor.reading(signal.name)), "0 good, 1 doubtful, 2 lost")


def _probe_tags(reactor: Reactor, signal: Signal, probe: int) -> Iterator[Tag]:
    path, width = f"Signals.{signal.name}", signal.span[1] - signal.span[0]
    yield Tag(
        f"{path}.Predicted",
        float,
        estimated(reactor, lambda snapshot: snapshot.outcomes.predicted[0, probe]),
        "What the estimator expected the probe to read",
        signal.unit,
        signal.span,
        history=lambda history: (history.predicted[:, probe], history.quality),
    )
    yield Tag(
        f"{path}.Innovation",
        float,
        estimated(reactor, lambda _: reactor.innovation(probe)),
        "The last reading minus its prediction",
        signal.unit,
        (-width / 10, width / 10),
        history=lambda history: (history.innovations[:, probe], history.quality),
    )
    yield switch(reactor, f"{path}.Enabled", enabled_key(signal.name), "Switch the probe off to clean it")


def _drift_tags(reactor: Reactor, signal: Signal) -> Iterator[Tag]:
    estimates = reactor.design.estimator.estimates
    index = [estimate.name for estimate in estimates].index(f"{signal.name}_offset")

    async def recalibrated(written: Written) -> None:
        await reactor.enter(Jump(f"{signal.name}_recalibrated", 0.0), reactor.now() or 0, written.user)

    read = estimated(reactor, lambda snapshot: snapshot.outcomes.results.value[0, index])
    path = f"Signals.{signal.name}"
    yield Tag(
        f"{path}.Offset", float, read, "The probe's estimated error", estimates[index].unit, estimates[index].span
    )
    yield command(f"{path}.Recalibrated", "Sets the offset to zero.", Role.OPERATOR, recalibrated)

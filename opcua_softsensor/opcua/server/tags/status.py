"""`Status`, `Commands` and, for clients that have no Alarms and Conditions, `Alarms`."""

from collections.abc import Iterator
from functools import partial

from opcua_softsensor.configuration.tuning import HOLD
from opcua_softsensor.live.alarms import Alarm, LimitAlarm
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.server.tags.tuning import switch
from opcua_softsensor.opcua.tag import Method, Moment, Tag, Written, command
from opcua_softsensor.security.roles import Role
from opcua_softsensor.times import SECOND

_INT32 = 2**31


def command_tags(reactor: Reactor) -> Iterator[Tag | Method]:
    async def start_batch(user: str) -> tuple[()]:
        await reactor.reset(user)
        return ()

    async def reset(written: Written, clean: bool = False) -> None:
        written.check_intact()
        await reactor.reset(written.user, clean)

    description = "Starts a new batch from x0 and P0."
    yield command("Commands.Reset", description, Role.ENGINEER, reset)
    yield Method("Commands.StartBatch", description, (), (), start_batch, Role.ENGINEER)
    clean = "Starts a new batch that keeps nothing of what was learnt about the constants."
    yield command("Commands.CleanReset", clean, Role.ENGINEER, partial(reset, clean=True))
    yield switch(reactor, "Commands.Hold", HOLD, "While true, the estimator predicts without correcting")


def status_tags(reactor: Reactor) -> Iterator[Tag]:
    yield Tag(
        "Status.Health",
        int,
        lambda: reactor.status.health,
        "NAMUR NE 107: 0 normal, 1 failure, 2 function check, 3 out of specification, 4 maintenance required",
        history=lambda history: (history.health, 0 * history.health),
    )
    yield Tag("Status.Message", str, lambda: reactor.status.message, "What is wrong, in words")
    yield Tag("Status.Uncertainty", str, lambda: reactor.design.uncertainty, "What the band counts: full or declared")
    yield Tag("Status.Heartbeat", int, lambda: reactor.heartbeat % _INT32, "Rises every second")
    yield Tag(
        "Status.CycleTime",
        float,
        lambda: reactor.cycle_seconds,
        "How long the last cycle took to compute",
        "s",
        (0, reactor.design.cycle / SECOND),
    )
    yield Tag("Status.Cycles", int, lambda: reactor.cycle_count % _INT32, "Cycles estimated since the service started")
    yield Tag("Status.CycleEnd", Moment, lambda: reactor.snapshot and reactor.snapshot.time, "The estimates' time")
    yield Tag("Status.BatchStart", Moment, lambda: reactor.batch and reactor.batch.start, "When this batch started")
    yield Tag(
        "Status.Rewinding",
        bool,
        lambda: bool(reactor.batch and reactor.batch.rewinding),
        "True while a late entry is being worked into the estimates",
    )


def alarm_path(alarm: Alarm) -> str:
    return f"Alarms.{alarm.name}"


def alarm_tags(alarm: Alarm) -> Iterator[Tag]:
    path, cause = alarm_path(alarm), "health is not normal"
    if isinstance(alarm, LimitAlarm):
        estimate, limit = alarm.estimate, alarm.limit
        cause = f"{estimate.name} is {'above' if alarm.is_high else 'below'} its limit"
        yield Tag(f"{path}.Limit", float, lambda: limit, "As configured", estimate.unit, estimate.span)
    yield Tag(f"{path}.Active", bool, lambda: alarm.verdict.active, f"True while {cause}")
    yield Tag(f"{path}.Acknowledged", bool, lambda: alarm.acknowledged, "False until someone acknowledges the alarm")
    yield command(
        f"{path}.Acknowledge", "Acknowledges the alarm.", Role.OPERATOR, lambda written: alarm.acknowledge(written.user)
    )

"""A reactor's tags and methods, one module for each branch. All follow from its model and estimator."""

from collections.abc import Iterator

from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.server.tags.advice import advice_tags
from opcua_softsensor.opcua.server.tags.estimates import doubt_tags, estimate_tags, state_tags
from opcua_softsensor.opcua.server.tags.laboratory import entry_tags
from opcua_softsensor.opcua.server.tags.signals import signal_tags
from opcua_softsensor.opcua.server.tags.status import command_tags, status_tags
from opcua_softsensor.opcua.server.tags.tuning import tuning_tags
from opcua_softsensor.opcua.tag import Method, Tag


def reactor_tags(reactor: Reactor) -> Iterator[Tag | Method]:
    for branch in (
        estimate_tags,
        state_tags,
        signal_tags,
        tuning_tags,
        entry_tags,
        command_tags,
        status_tags,
        doubt_tags,
        advice_tags,
    ):
        yield from branch(reactor)

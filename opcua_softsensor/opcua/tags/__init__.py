"""A reactor's tags and methods, one module for each branch. All follow from its model and estimator."""

from collections.abc import Iterator

from opcua_softsensor.opcua.tag import Method, Tag
from opcua_softsensor.opcua.tags.entries import entry_tags
from opcua_softsensor.opcua.tags.estimates import estimate_tags, state_tags
from opcua_softsensor.opcua.tags.signals import signal_tags
from opcua_softsensor.opcua.tags.status import command_tags, status_tags
from opcua_softsensor.opcua.tags.tuning import tuning_tags
from opcua_softsensor.runtime.reactor import Reactor


def reactor_tags(reactor: Reactor) -> Iterator[Tag | Method]:
    for branch in (estimate_tags, state_tags, signal_tags, tuning_tags, entry_tags, command_tags, status_tags):
        yield from branch(reactor)

"""Alarms and history as a part of the service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from opcua_softsensor.live.alarms import alarms_of
from opcua_softsensor.opcua.server.conditions import Conditions
from opcua_softsensor.opcua.server.history import HistoryReader
from opcua_softsensor.service.parts import Service


@asynccontextmanager
async def attached(service: Service) -> AsyncIterator[None]:
    await HistoryReader(service.space, {name: reactor.store for name, reactor in service.reactors.items()}).install()
    conditions = Conditions(service.space)
    for reactor in service.reactors.values():
        for alarm in alarms_of(reactor):
            conditions.add(alarm)
            reactor.listeners.append(alarm.update)
            await alarm.update()
    yield

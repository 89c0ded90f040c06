"""The live page as a part of the service."""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from opcua_softsensor.configuration.settings import WebSettings
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.server.address_space import node_id
from opcua_softsensor.opcua.server.tags.tuning import tuning_path
from opcua_softsensor.opcua.tag import Moment, Tag, Value
from opcua_softsensor.presentation.page.subject import Node, Site, Subject, Truth
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.service import ports
from opcua_softsensor.service.lifetime import background
from opcua_softsensor.service.parts import Service

_log = logging.getLogger(__name__)

_PULSE_INTERVAL = 0.1  # seconds


@asynccontextmanager
async def attached(service: Service) -> AsyncIterator[None]:
    if (settings := service.configuration.settings.web) is None:
        yield
        return
    async with showing(service, settings, {}):
        yield


@asynccontextmanager
async def showing(service: Service, settings: WebSettings, truths: Mapping[str, Truth]) -> AsyncIterator[None]:
    from opcua_softsensor.presentation.page import server  # a service without a page does not load aiohttp

    configuration, site = service.configuration, site_of(service, truths)
    with configuration.blaming("web"):
        app = server.application(site, settings, Accounts(configuration.data_dir))
        tls = server.encryption(settings, configuration.path.parent)
    service.reloaded.append(lambda: _renew(site, service, truths))
    async with (
        server.listening(app, settings.host, settings.port, tls) as listener,
        ports.watched(service, listener, "the live page", is_essential=False),
        background(_follow_loops(site)),
    ):
        _log.info("the live page is at %s", settings.url)
        yield


def site_of(service: Service, truths: Mapping[str, Truth]) -> Site:
    site = Site({}, service.configuration.settings.server.endpoint)
    _renew(site, service, truths)
    return site


def _renew(site: Site, service: Service, truths: Mapping[str, Truth]) -> None:
    kept = {name: one for name, one in site.subjects.items() if one.reactor is service.reactors.get(name)}
    site.subjects.clear()
    for name in service.configuration.settings.reactors:
        if (reactor := service.reactors.get(name)) is not None:
            site.subjects[name] = kept.get(name) or Subject(reactor, _nodes(service, reactor), truths.get(name))


def _nodes(service: Service, reactor: Reactor) -> dict[str, Node]:
    design = reactor.design
    configured = {tuning_path(entry): design.tuning[entry.key] for entry in design.estimator.tunables}
    return {
        tag.path: Node(
            node_id(reactor.name, tag.path).to_string(),
            tag.unit,
            tag.description,
            partial(_read, tag),
            tag.shape,
            is_time=tag.kind is Moment,
            writable=tag.write is not None,
            configured=configured.get(tag.path),
        )
        for tag in (variable.tag for variable in service.space.branches[reactor.name].variables)
    }


def _read(tag: Tag) -> tuple[Any, Quality]:
    value = tag.read()
    return (value.content, value.quality) if isinstance(value, Value) else (value, Quality.GOOD)


async def _follow_loops(site: Site) -> None:
    while True:
        for subject in site.subjects.values():
            if subject.loops:
                subject.note_pulses()
        await asyncio.sleep(_PULSE_INTERVAL)

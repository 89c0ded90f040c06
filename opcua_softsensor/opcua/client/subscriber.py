"""Staying connected to a plant for as long as the service runs, and passing on only what it can vouch for."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from asyncua import ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.client.link import Link, linked
from opcua_softsensor.opcua.client.subscription import SILENCE, News, Subscription
from opcua_softsensor.opcua.client.updates import Source, Update, update_of
from opcua_softsensor.opcua.client.vitals import Vitals
from opcua_softsensor.security.trust import TrustList

_log = logging.getLogger(__name__)

# All in seconds.
_PAUSE = 1.0  # between checks of the connection, and between attempts to make one
_GLANCE = 0.2  # between judgements of whether the plant runs
_REVIEW = 5.0  # between looks at the trust list, and at the other server while this one has stopped
_STEADY = 60.0  # a connection that has lasted this long may fail for an old cause and be logged again


class PlantClient:
    """`deliver` gets the updates of one message at a time, and a lost one for each source that cannot be had."""

    def __init__(
        self,
        name: str,
        settings: PlantSettings,
        data_dir: Path,
        deliver: Callable[[list[Update]], Awaitable[None]],
        is_quiet: bool = False,
    ) -> None:
        self.name = name
        self.settings = settings
        self.link: Link | None = None  # while connected
        self.trouble = f"there is no connection to {name} yet"  # why none of its values count
        self.remarks: list[str] = []  # what the user should know of this plant, each logged once
        self._data_dir = data_dir
        self._deliver = deliver
        self._is_quiet = is_quiet
        self._is_stopped = False
        self._sources: dict[str, list[Source]] = {}  # by tag
        self._inputs: set[str] = set()
        self._wanted = asyncio.Event()
        self._pinned: dict[str, dict[str, str]] = {}  # for each endpoint
        self._latest: dict[Source, Update] = {}  # of this connection, whether passed on or not
        self._told: dict[Source, Update] = {}
        self._logged: set[str] = set()
        self._connected_at = math.inf

    def want(self, sources: Iterable[Source], inputs: Collection[Source] = ()) -> None:
        """From now on. Tags that were wanted before are not disturbed."""
        self._sources, self._inputs = {}, {source.tag for source in inputs}
        for source in dict.fromkeys(sources):
            self._sources.setdefault(source.tag, []).append(source)
        for known in (self._told, self._latest):
            for source in known.keys() - self.sources:
                del known[source]
        self._wanted.set()

    @property
    def sources(self) -> set[Source]:
        return {source for own in self._sources.values() for source in own}

    @property
    def has_verdict(self) -> bool:
        """Whether each source has its value or its cause, from the plant itself."""
        return self._is_stopped if self.trouble else self.sources <= self._latest.keys()

    def told(self, source: Source) -> Update | None:
        """The last that was delivered."""
        return self._told.get(source)

    async def run(self) -> None:
        """It stays with the server that works, and does not go back to the first while the backup does."""
        endpoints, causes = deque(self.settings.endpoints), dict[str, str]()
        while True:
            endpoint, self._connected_at = endpoints[0], math.inf
            try:
                await self.follow(endpoint)
            except ServiceError as error:
                causes[endpoint] = str(error)
            except Exception as error:
                causes[endpoint] = f"the connection to {self.name} failed: {error!r}"
            if time.monotonic() - self._connected_at > _STEADY:
                self._logged.clear()
            self._log_once(logging.WARNING, f"{causes[endpoint]}; trying again")
            endpoints.rotate()
            if len(causes) == len(endpoints):
                await self._lose("; ".join(causes[one] for one in self.settings.endpoints), offline=True)
                causes.clear()
                await asyncio.sleep(_PAUSE)

    async def follow(self, endpoint: str) -> None:
        """One connection. It ends only with an error."""
        async with linked(self.settings, self._data_dir, endpoint, self._pinned.setdefault(endpoint, {})) as link:
            self._connected_at = time.monotonic()
            self._log_once(logging.INFO, f"connected to the plant {self.name} at {endpoint}")
            try:
                await self._follow(link, endpoint)
            except Exception:  # at once: closing a dead connection takes time
                if not self.trouble:
                    await self._lose(f"the connection to {self.name} was lost", offline=True)
                raise

    async def disown(self) -> None:
        """After `run` was cancelled, as for new settings."""
        self._pinned.clear()
        self._logged.clear()
        self.remarks.clear()
        await self._lose(f"connecting to {self.name} again after a reload", offline=True)

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)
            self._log_once(logging.WARNING, text)

    async def _follow(self, link: Link, endpoint: str) -> None:
        vitals = Vitals(self.name, self.settings, link)

        async def take(news: News) -> None:
            if self.link is link:
                await self._take(news, link, vitals, subscription.interval)

        subscription = Subscription(self.name, self.settings, link, take, self.remark)
        self._latest.clear()
        await vitals.ask_server()
        await subscription.open()
        self.link = link
        work = (
            self._attend(vitals, subscription),
            subscription.poll(),
            self._watch(link, vitals),
            self._review(link, vitals, endpoint),
        )
        try:
            async with asyncio.TaskGroup() as group:
                for coroutine in work:
                    group.create_task(coroutine)
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self.link = None

    async def _attend(self, vitals: Vitals, subscription: Subscription) -> None:
        while True:
            if self._wanted.is_set():  # a new part of a tag must not wait for the tag's next change
                subscription.renew({source.tag for source in self.sources - self._latest.keys()})
            self._wanted.clear()
            tags = [*filter(None, [self.settings.alive_tag]), *self._sources]
            await subscription.follow({tag: tag in self._inputs for tag in tags})
            with suppress(TimeoutError):
                async with asyncio.timeout(_PAUSE):
                    await self._wanted.wait()
            await vitals.ask_server()
            subscription.check()

    async def _watch(self, link: Link, vitals: Vitals) -> None:
        """Apart from the requests, which may wait much longer for an answer than a value may stand unconfirmed."""
        while True:
            await self._pass_on([], link, vitals)
            await asyncio.sleep(_GLANCE)

    async def _review(self, link: Link, vitals: Vitals, endpoint: str) -> None:
        others = [other for other in self.settings.endpoints if other != endpoint]
        judged = time.monotonic()
        while True:
            await asyncio.sleep(_PAUSE)
            if link.client.chain and time.monotonic() - judged > _REVIEW:
                judged = time.monotonic()
                try:
                    await asyncio.to_thread(link.client.check_trust, TrustList(self._data_dir))
                except InputError as error:
                    raise ServiceError(f"no connection to {endpoint}: {error}") from None
            if others and (stop := vitals.stop):
                if await self._is_running(others[0]):
                    raise ServiceError(f"{stop}, so we change from {endpoint} to {others[0]}")
                await asyncio.sleep(_REVIEW)

    async def _is_running(self, endpoint: str) -> bool:
        with suppress(ServiceError):
            async with linked(self.settings, self._data_dir, endpoint) as link:
                return await Vitals(self.name, self.settings, link).is_running()
        return False

    async def _take(self, news: News, link: Link, vitals: Vitals, interval: int) -> None:
        updates = []
        for tag, data in news:
            if tag == self.settings.alive_tag:
                vitals.see(_UNKNOWN if isinstance(data, str) else data)
            for source in self._sources.get(tag, ()):
                is_lost = isinstance(data, str)
                update = _lost(source, data) if isinstance(data, str) else update_of(source, data, interval)
                # An array is sent whole when any element changes, and that is no new reading of the others.
                if not ((is_lost or source != Source(tag)) and update.repeats(self._latest.get(source))):
                    self._latest[source] = update
                    updates.append(update)
        await self._pass_on(updates, link, vitals)

    async def _pass_on(self, updates: list[Update], link: Link, vitals: Vitals) -> None:
        if time.monotonic() - link.heard > SILENCE + _PAUSE:
            return await self._lose(f"{self.name} does not answer", offline=True)
        if stop := vitals.stop:
            return await self._lose(stop, stopped=True)
        if doubt := vitals.doubt:
            return await self._lose(doubt, offline=True)
        if self.trouble:
            fresh = {update.source for update in updates}
            updates = [*(update for source, update in self._latest.items() if source not in fresh), *updates]
            self.trouble = ""
        return await self._tell(updates)

    async def _lose(self, cause: str, offline: bool = False, stopped: bool = False) -> None:
        self.trouble, self._is_stopped = cause, stopped
        lost = (replace(_lost(source, cause), offline=offline, stopped=stopped) for source in self.sources)
        await self._tell([update for update in lost if not update.repeats(self._told.get(update.source))])

    async def _tell(self, updates: list[Update]) -> None:
        if updates:
            self._told |= {update.source: update for update in updates}
            await self._deliver(updates)

    def _log_once(self, level: int, text: str) -> None:
        if text not in self._logged and not self._is_quiet:
            self._logged.add(text)
            _log.log(level, "%s", text)


_UNKNOWN = ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNodeIdUnknown)))


def _lost(source: Source, cause: str) -> Update:
    return Update(source, math.nan, Quality.LOST, cause)

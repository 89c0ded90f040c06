"""Following tags over one connection: by subscription as far as the server allows, and else by polling."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from itertools import count
from typing import Any

from asyncua import ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.link import MONITORED_ITEMS, Link
from opcua_softsensor.opcua.variants import GONE, OVERFLOW, status
from opcua_softsensor.times import SECOND, spell_duration

_log = logging.getLogger(__name__)
_Codes = ua.StatusCodes

SILENCE = 5.0  # seconds past an answer that was due

_SAMPLING = 100  # ms; an input is asked for at half of this, since the length of its pulses counts
_QUEUE_SIZE = 10_000  # playback sends many values in one interval, and a pulsed valve needs every edge
_MOST_REPUBLISHED = 20
_LONG_MESSAGE = 200  # values; after decoding more, a client that has waited is answered before they are used
_TURNS_OF_A_REQUEST = 3  # of the event loop: one to receive it, one to answer it, and then ours
_SEQUENCE_NUMBERS = 2**32 - 1  # they run from 1, and then start again
_NO_ROOM = (
    _Codes.BadTooManyMonitoredItems,
    _Codes.BadTooManyOperations,
    _Codes.BadOutOfMemory,
    _Codes.BadResourceUnavailable,
    _Codes.BadServiceUnsupported,
    _Codes.BadNotImplemented,
    _Codes.BadNotSupported,
)

News = list[tuple[str, ua.DataValue | str]]  # for a tag, a value or why there is none


class Subscription:
    """`take` is awaited with each message. `remark` is told what the user should know, perhaps repeatedly."""

    def __init__(
        self,
        name: str,
        settings: PlantSettings,
        link: Link,
        take: Callable[[News], Awaitable[None]],
        remark: Callable[[str], None],
    ) -> None:
        self.interval = settings.publishing_interval  # as the server has revised it
        self._name = name
        self._settings = settings
        self._link = link
        self._take = take
        self._remark = remark
        self._id: ua.UInt32 | None = None
        self._handles = count(1)
        self._tags: dict[int, str] = {}  # by our handle
        self._items: dict[str, tuple[int, ua.UInt32]] = {}  # our handle, and the server's number
        self._nodes: dict[str, ua.NodeId] = {}
        self._polled: dict[str, str] = {}  # with what each last held
        self._inputs: Collection[str] = ()
        self._gone: set[str] = set()
        self._expected = 1
        self._published = time.monotonic()  # minus infinity once the subscription is of no more use
        self._patience = math.inf

    async def open(self) -> None:
        if self._settings.mode == "subscribe":
            await self._subscribe()
        if self._settings.alive_tag and 2 * self.interval > self._settings.alive_within:
            every = spell_duration(self.interval)
            self._remark(f"{self._name} is heard only every {every}. Make alive_within at least twice that")

    async def _subscribe(self) -> None:
        keep_alive = ua.UInt32(max(1, SECOND // self.interval))
        request = ua.CreateSubscriptionParameters(ua.Double(self.interval), ua.UInt32(60 * keep_alive), keep_alive)
        try:
            granted = await self._link.client.uaclient.create_subscription(request, self._receive)
        except ua.UaStatusCodeError as error:
            self._remark(f"{self._name} gives no subscription ({status(error.code).name}), so its tags are polled")
            return
        self._id, self.interval = granted.SubscriptionId, round(granted.RevisedPublishingInterval)
        self._patience = self.interval * (granted.RevisedMaxKeepAliveCount + 1) / SECOND + SILENCE
        self._published = time.monotonic()

    def check(self) -> None:
        if self._link.heard - self._published > self._patience:
            raise ServiceError(f"{self._name} answers, but no longer publishes")

    def renew(self, tags: set[str]) -> None:
        """They are asked for afresh, at the next `follow`."""
        self._gone |= tags

    async def follow(self, tags: Mapping[str, bool]) -> None:
        """These tags and no others; true for those of inputs. Called again, it tries again for any that are missing."""
        self._inputs = {tag for tag, is_input in tags.items() if is_input}
        await self._drop([tag for tag in self._nodes if tag not in tags or tag in self._gone])
        nodes = {tag: self._link.resolve(tag) for tag in tags if tag not in self._nodes}
        if unplaced := [tag for tag, node in nodes.items() if node is None]:
            await self._take([(tag, f"{self._name} does not have the namespace of {tag}") for tag in unplaced])
        wanted = {tag: node for tag, node in nodes.items() if node is not None}
        self._nodes |= wanted
        if self._id is None:
            self._poll_too(wanted)
        elif wanted:
            await self._monitor(self._id, list(wanted))

    async def poll(self) -> None:
        """For as long as the connection lasts."""
        while True:
            started = time.monotonic()
            news: News = []
            for tag, data in await self._read(list(self._polled)):
                held = repr((data.StatusCode, data.Value))
                if self._polled.get(tag, held) != held:
                    self._polled[tag] = held
                    news.append((tag, data))
            if news:
                await self._take(news)
            pause = self._settings.publishing_interval / SECOND
            await asyncio.sleep(max(started + pause - time.monotonic(), pause / 10))

    async def _read(self, tags: list[str]) -> list[tuple[str, ua.DataValue]]:
        nodes, found = [self._nodes[tag] for tag in tags], []
        for tag, node, data in zip(tags, nodes, await self._link.read(nodes), strict=True):
            if not (data.StatusCode and data.StatusCode.is_bad()):
                self._link.pin(tag, node)
            found.append((tag, await self._link.unpacked(node, data)))
        return found

    def _poll_too(self, tags: Collection[str]) -> None:
        self._polled |= dict.fromkeys(tags, "")
        if any(tag in self._inputs for tag in tags):
            self._warn_of_pulses("is polled", self._settings.publishing_interval)

    async def _monitor(self, subscription: ua.UInt32, tags: list[str]) -> None:
        async def ask(items: list[ua.MonitoredItemCreateRequest]) -> list[ua.MonitoredItemCreateResult]:
            request = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Both, items)
            try:
                return await self._link.client.uaclient.create_monitored_items(request)
            except ua.UaStatusCodeError as error:
                if error.code not in _NO_ROOM[2:]:
                    raise
                return [ua.MonitoredItemCreateResult(status(error.code))] * len(items)

        requests, refusals = [self._request(tag) for tag in tags], News()
        results = await self._link.in_portions(MONITORED_ITEMS, ask, requests, ua.MonitoredItemCreateResult)
        for tag, request, result in zip(tags, requests, results, strict=True):
            handle, code = request.RequestedParameters.ClientHandle, result.StatusCode
            if code.is_good():
                self._items[tag] = handle, result.MonitoredItemId
                self._link.pin(tag, self._nodes[tag])
                if tag in self._inputs:
                    self._judge_sampling(result)
                continue
            del self._tags[handle]
            if code.value in _NO_ROOM:
                self._remark(f"{self._name} has no room to subscribe to every tag ({code.name}), so some are polled")
                self._poll_too([tag])
            else:
                del self._nodes[tag]
                refusals.append((tag, f"{self._name} does not serve {tag}: {code.name}"))
        if refusals:
            await self._take(refusals)

    def _request(self, tag: str) -> ua.MonitoredItemCreateRequest:
        self._tags[handle := next(self._handles)] = tag
        sampling = min(self._settings.publishing_interval, _SAMPLING // 2 if tag in self._inputs else _SAMPLING)
        wishes = ua.MonitoringParameters(ua.UInt32(handle), ua.Double(sampling), QueueSize=ua.UInt32(_QUEUE_SIZE))
        wishes.DiscardOldest = True
        watched = ua.ReadValueId(self._nodes[tag], ua.UInt32(ua.AttributeIds.Value))
        return ua.MonitoredItemCreateRequest(watched, ua.MonitoringMode.Reporting, wishes)

    def _judge_sampling(self, result: ua.MonitoredItemCreateResult) -> None:
        """A queue that cannot hold an interval's samples is as coarse as a longer sampling interval."""
        sampling, queue = result.RevisedSamplingInterval, max(result.RevisedQueueSize, 1)
        if self.interval / queue > sampling:
            self._warn_of_pulses(f"keeps {queue} value(s) of a tag, so in effect it is sampled", self.interval / queue)
        else:
            self._warn_of_pulses("samples its tags", sampling)

    def _warn_of_pulses(self, how: str, period: float) -> None:
        if period > _SAMPLING:
            self._remark(
                f"{self._name} {how} every {spell_duration(period)}, and shorter pulses of an input can be missed. "
                "If an input is pulsed, have the PLC give its mean flow"
            )

    async def _drop(self, tags: list[str]) -> None:
        items = [self._items.pop(tag) for tag in tags if tag in self._items]
        for tag in tags:
            del self._nodes[tag]
            self._polled.pop(tag, None)
        self._gone.clear()
        for handle, _ in items:
            del self._tags[handle]

        async def ask(numbers: list[ua.UInt32]) -> list[ua.StatusCode]:
            request = ua.DeleteMonitoredItemsParameters(self._id or ua.UInt32(0), numbers)
            return await self._link.client.uaclient.delete_monitored_items(request)

        await self._link.in_portions(MONITORED_ITEMS, ask, [number for _, number in items], lambda code: code)

    async def _receive(self, result: ua.PublishResult) -> None:
        if self._published == -math.inf:
            return
        self._link.heard = self._published = time.monotonic()
        try:
            await self._use(result.NotificationMessage)
        except Exception as error:  # asyncua would go on, and a tag whose change was lost would stay Good
            if not isinstance(error, OSError):
                _log.exception("a message from %s could not be used", self._name)
            self._published = -math.inf

    async def _use(self, message: ua.NotificationMessage) -> None:
        """A keep-alive has the number of the next message, so it too shows a loss."""
        number, news = message.SequenceNumber, News()
        missed = (number - self._expected) % _SEQUENCE_NUMBERS
        if not number or missed > _SEQUENCE_NUMBERS // 2:  # the server does not count, or has started again
            missed = 0
        is_whole = missed <= _MOST_REPUBLISHED
        for offset in range(missed if is_whole else 0):
            if (again := await self._republish((self._expected + offset - 1) % _SEQUENCE_NUMBERS + 1)) is None:
                is_whole = False
            else:
                news += await self._news(again)
        self._expected = number % _SEQUENCE_NUMBERS + 1 if message.NotificationData else number or 1
        news += await self._news(message)
        if not is_whole:
            self._remark(f"{self._name} has lost a notification and cannot send it again, so its tags were read afresh")
            fresh = await self._read([tag for tag in self._tags.values() if tag in self._nodes])
            # What an input did in between is unknown, and its cycle is marked so.
            news += [(tag, "a notification was lost") for tag, _ in fresh if tag in self._inputs]
            news += fresh
        for _ in range(_TURNS_OF_A_REQUEST if len(news) > _LONG_MESSAGE else 0):
            await asyncio.sleep(0)
        if news:
            await self._take(news)

    async def _republish(self, number: int) -> ua.NotificationMessage | None:
        try:
            message = await self._link.client.uaclient.session.republish(self._id or 0, number)
        except ua.UaStatusCodeError:
            return None
        return message if message.NotificationData else None

    async def _news(self, message: ua.NotificationMessage) -> News:
        news: News = []
        notification: Any
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self._published = -math.inf  # the subscription has ended
            for item in getattr(notification, "MonitoredItems", None) or ():
                if (tag := self._tags.get(item.ClientHandle)) is None:
                    continue
                code = item.Value.StatusCode.value if item.Value.StatusCode else 0
                if code in GONE:
                    self._gone.add(tag)
                elif code & OVERFLOW == OVERFLOW and tag in self._inputs:
                    self._remark(f"{tag} changes faster than {self._name} can queue, so pulses of it are being missed")
                news.append((tag, await self._link.unpacked(self._nodes[tag], item.Value)))
        return news

"""Subscribing to a plant's tags, for as long as the service runs."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from asyncua import Client, ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.connection import connected, resolve, spell_node
from opcua_softsensor.opcua.variants import NUMERIC, moment_of, quality_of
from opcua_softsensor.times import SECOND

_log = logging.getLogger(__name__)

_PAUSE = 1.0  # seconds between checks of the connection, and between attempts to make one
_PUBLISHING_INTERVAL = 100  # ms
_KEEP_ALIVE_COUNT = 10
_SILENCE = 5.0  # seconds past a keep-alive that was due
_QUEUE_SIZE = 10_000  # playback sends many values in one interval, and a pulsed valve needs every edge
_GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


@dataclass(frozen=True)
class Update:
    """A date arrives as seconds since the Unix epoch, and a Boolean as 0 or 1."""

    tag: str
    value: float
    quality: Quality
    cause: str = ""
    stamp: int | None = None
    missing: bool = False  # the plant has no such node


def update_of(tag: str, data: ua.DataValue) -> Update:
    quality, stamp, variant = quality_of(data.StatusCode), moment_of(data.SourceTimestamp), data.Value
    cause = f"the plant says {data.StatusCode.name}" if quality and data.StatusCode else ""
    if quality == Quality.LOST or variant is None:
        missing = data.StatusCode is not None and data.StatusCode.value in _GONE
        return Update(tag, math.nan, Quality.LOST, cause, stamp, missing)
    if isinstance(variant.Value, datetime) and (moment := moment_of(variant.Value)) is not None:
        return Update(tag, moment / SECOND, quality, cause, stamp)
    if variant.VariantType not in NUMERIC or variant.is_array:
        kind = "an array" if variant.is_array else variant.VariantType.name
        return Update(tag, math.nan, Quality.LOST, f"its tag holds {kind}, not a number", stamp)
    return Update(tag, float(variant.Value), quality, cause, stamp)


class PlantClient:
    """`deliver` gets the updates of one publish at a time, and a lost one for each tag that cannot be had."""

    def __init__(
        self,
        name: str,
        settings: PlantSettings,
        data_dir: Path,
        tags: Sequence[str],
        deliver: Callable[[list[Update]], Awaitable[None]],
    ) -> None:
        self.name = name
        self.client: Client | None = None  # while connected
        self._settings = settings
        self._data_dir = data_dir
        self._tags = list(dict.fromkeys(tags))
        self._deliver = deliver
        self._namespaces: list[str] = []
        self._pinned: dict[str, str] = {}  # a tag given by index, as first found, by URI
        self._items: dict[int, int] = {}  # the server's item for each index into the tags
        self._gone: set[int] = set()
        self._causes: dict[str, str] = {}
        self._heard = 0.0  # minus infinity once the subscription is of no more use

    def resolve(self, tag: str) -> ua.NodeId | None:
        return resolve(self._pinned.get(tag, tag), self._namespaces)

    def pin(self, tag: str, node: ua.NodeId) -> None:
        """The tag has been found, and stays that node even if its namespace moves to another index."""
        if tag not in self._pinned:
            self._pinned[tag] = spell_node(node, self._namespaces)

    async def run(self) -> None:
        reported = None
        while True:
            try:
                async with connected(self._settings, self._data_dir) as client:
                    _log.info("connected to the plant %s at %s", self.name, self._settings.endpoint)
                    reported = None
                    try:
                        await self._follow(client)
                    except Exception:  # at once: closing a dead connection takes time
                        await self._lose(self._tags, f"the connection to {self.name} was lost")
                        raise
            except Exception as error:
                cause = (
                    str(error)
                    if isinstance(error, ServiceError)
                    else f"the connection to {self.name} failed: {error!r}"
                )
                if cause != reported:
                    _log.warning("%s; trying again", cause)
                reported = cause
                await self._lose(self._tags, cause)
            await asyncio.sleep(_PAUSE)

    async def _follow(self, client: Client) -> None:
        self._namespaces, self._items, self._gone = await client.get_namespace_array(), {}, set()
        request = ua.CreateSubscriptionParameters()
        request.RequestedPublishingInterval = ua.Double(_PUBLISHING_INTERVAL)
        request.RequestedMaxKeepAliveCount = ua.UInt32(_KEEP_ALIVE_COUNT)
        request.RequestedLifetimeCount = ua.UInt32(30 * _KEEP_ALIVE_COUNT)
        request.PublishingEnabled = True

        async def receive(result: ua.PublishResult) -> None:
            try:
                if self.client is client:
                    await self._receive(result)
            except Exception:  # asyncua would go on, and a tag whose change was lost would keep its old value as Good
                _log.exception("a message from %s could not be used", self.name)
                self._heard = -math.inf

        self.client, self._heard = client, time.monotonic()
        try:
            granted = await client.uaclient.create_subscription(request, receive)
            patience = granted.RevisedPublishingInterval * (granted.RevisedMaxKeepAliveCount + 1) / SECOND + _SILENCE
            while True:
                await self._monitor_missing(client, granted.SubscriptionId)
                await asyncio.sleep(_PAUSE)
                if await client.get_namespace_array() != self._namespaces:
                    raise ServiceError(f"the namespaces of {self.name} have changed")
                if time.monotonic() - self._heard > patience:
                    raise ServiceError(f"{self.name} answers, but no longer publishes")
        finally:
            self.client = None

    async def _monitor_missing(self, client: Client, subscription: ua.UInt32) -> None:
        if stale := [ua.UInt32(self._items.pop(index)) for index in self._gone & self._items.keys()]:
            await client.uaclient.delete_monitored_items(ua.DeleteMonitoredItemsParameters(subscription, stale))
        self._gone.clear()
        nodes = {index: self.resolve(tag) for index, tag in enumerate(self._tags) if index not in self._items}
        for index in [index for index, node in nodes.items() if node is None]:
            await self._lose([self._tags[index]], f"{self.name} does not have the namespace of {self._tags[index]}")
        wanted = [(index, node) for index, node in nodes.items() if node is not None]
        if not wanted:
            return
        request = ua.CreateMonitoredItemsParameters(
            subscription, ua.TimestampsToReturn.Both, [_item(index, node) for index, node in wanted]
        )
        for (index, node), result in zip(wanted, await client.uaclient.create_monitored_items(request), strict=True):
            tag = self._tags[index]
            if result.StatusCode.is_good():
                self._items[index] = result.MonitoredItemId
                self.pin(tag, node)
            else:
                await self._lose([tag], f"{self.name} does not serve {tag}: {result.StatusCode.name}")

    async def _receive(self, result: ua.PublishResult) -> None:
        if self._heard > -math.inf:
            self._heard = time.monotonic()
        updates = []
        for notification in result.NotificationMessage.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self._heard = -math.inf  # the subscription has ended
            for item in getattr(notification, "MonitoredItems", None) or ():
                updates.append(update_of(self._tags[item.ClientHandle], item.Value))
                self._causes.pop(updates[-1].tag, None)
                if updates[-1].missing:
                    self._gone.add(item.ClientHandle)
        if updates:
            await self._deliver(updates)

    async def _lose(self, tags: Sequence[str], cause: str) -> None:
        if news := [tag for tag in tags if self._causes.get(tag) != cause]:
            self._causes |= dict.fromkeys(news, cause)
            await self._deliver([Update(tag, math.nan, Quality.LOST, cause) for tag in news])


def _item(handle: int, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
    item = ua.MonitoredItemCreateRequest()
    item.ItemToMonitor.NodeId, item.ItemToMonitor.AttributeId = node, ua.UInt32(ua.AttributeIds.Value)
    item.MonitoringMode = ua.MonitoringMode.Reporting
    item.RequestedParameters.ClientHandle = ua.UInt32(handle)
    item.RequestedParameters.SamplingInterval = ua.Double(_PUBLISHING_INTERVAL)
    item.RequestedParameters.QueueSize = ua.UInt32(_QUEUE_SIZE)
    item.RequestedParameters.DiscardOldest = True
    return item

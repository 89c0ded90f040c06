"""PLCs with the habits of real ones, and a network cable that can be pulled."""

import asyncio
from bisect import bisect_left
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from urllib.parse import urlparse

from asyncua import ua

from opcua_softsensor import times
from opcua_softsensor.service.lifetime import background
from validation.rigs.plc import Plc
from validation.rigs.processes import free_port

Codes = ua.StatusCodes


def tank_on(plant, cycle="200 ms", **more):
    """A reactor that reads the plant's DO and Light."""
    signals = {"do": {"tag": plant.tag("DO")}, "irradiance": {"tag": plant.tag("Light")}}
    return {"model": "stirred-tank", "cycle": cycle, "sample_interval": cycle, "signals": signals, **more}


class Cable:
    """Passes one loopback port on to another."""

    def __init__(self, endpoint):
        self._port, self._far = free_port(), urlparse(endpoint).port
        self.endpoint = f"opc.tcp://127.0.0.1:{self._port}"
        self.is_pulled = False
        self.flowing = asyncio.Event()  # clear it, and nothing arrives though nothing is closed
        self.flowing.set()
        self._ends = set()

    def pull(self):
        self.is_pulled = True
        for end in self._ends:
            end.transport.abort()

    @asynccontextmanager
    async def plugged(self):
        tasks = set()

        def accept(reader, writer):
            tasks.add(asyncio.create_task(self._join(reader, writer)))

        async with await asyncio.start_server(accept, "127.0.0.1", self._port):
            try:
                yield self
            finally:
                self.pull()
                self.flowing.set()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _join(self, reader, writer):
        ends = [writer]
        with suppress(OSError):
            if not self.is_pulled:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._far)
                ends.append(far_writer)
                self._ends.update(ends)
                if not self.is_pulled:
                    await asyncio.gather(self._carry(reader, far_writer), self._carry(far_reader, writer))
        for end in ends:
            end.transport.abort()
        self._ends.difference_update(ends)

    async def _carry(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                await self.flowing.wait()
                if not writer.is_closing():
                    writer.write(data)
        writer.transport.abort()


class Plant(Plc):
    """It has DO, Light, Scan and Clock besides `tags`. Set its habits before a client connects."""

    def __init__(self, **tags):
        usual = {"DO": 5.5, "Light": 200.0, "Scan": 0, "Clock": 0.0}
        super().__init__(
            {name: ua.Variant(v) if not isinstance(v, ua.Variant) else v for name, v in (usual | tags).items()}
        )
        self.is_scanning = True
        self.interval = 0  # the shortest publishing interval, in ms
        self.queue_size = None
        self.most_items = None
        self.room = None  # for monitored items; 0 is no subscriptions at all
        self.to_lose = 0  # so many of the next notifications
        self.republishes = True
        self.history = None  # with a dictionary, it keeps one
        self.page = 100
        self.history_requests = 0
        self.history_answers = asyncio.Event()
        self.history_answers.set()
        self.subscriptions_made = 0
        self.cable = Cable(self.endpoint)

    def table(self, **keys):
        """For `[plants]`."""
        own = {"endpoint": self.cable.endpoint, "security": "none", "clock_tag": self.tag("Clock")}
        return {"plc": own | keys}

    def keep_history(self):
        self.history = defaultdict(list)

    def record(self, name, stamp, value, code=Codes.Good):
        self.history[name].append((stamp, value, code))

    async def show(self, name, value, code=Codes.Good, stamp=None):
        stamp = times.now() if stamp is None else stamp
        if self.history is not None:
            self.record(name, stamp, value, code)
        await super().show(name, value, code, stamp)

    async def state(self, number, value, kind):
        await self._server.write_attribute_value(ua.NodeId(number), ua.DataValue(ua.Variant(value, kind)))

    @asynccontextmanager
    async def running(self):
        async with super().running(), self.cable.plugged(), background(self._scan()):
            yield self

    async def _scan(self):
        for number in count(1):
            if self.is_scanning:
                await Plc.show(self, "Scan", number)
            await asyncio.sleep(0.1)

    async def _prepare(self, server):
        self.server, service = server, server.iserver.subscription_service
        subscribe, monitor, republish = service.create_subscription, service.create_monitored_items, service.republish

        async def create_subscription(params, callback, *rest, **named):
            if self.room == 0:
                raise ua.UaStatusCodeError(Codes.BadServiceUnsupported)
            self.subscriptions_made += 1
            params.RequestedPublishingInterval = max(params.RequestedPublishingInterval, self.interval)

            async def send(result, request):
                if self.to_lose and result.NotificationMessage.NotificationData:
                    self.to_lose -= 1
                    waiting = ua.NotificationMessage(result.NotificationMessage.SequenceNumber)
                    result = ua.PublishResult(result.SubscriptionId, NotificationMessage=waiting)
                await callback(result, request)

            return await subscribe(params, send, *rest, **named)

        async def create_monitored_items(params):
            items = params.ItemsToCreate
            if self.most_items and len(items) > self.most_items:
                raise ua.UaStatusCodeError(Codes.BadTooManyOperations)
            if any(item.ItemToMonitor.NodeId.Identifier == "Poison" for item in items):
                raise ua.UaStatusCodeError(Codes.BadNodeIdInvalid)
            for item in items:
                item.RequestedParameters.QueueSize = self.queue_size or item.RequestedParameters.QueueSize
            held = len(service.subscriptions[params.SubscriptionId].monitored_item_srv._monitored_items)
            params.ItemsToCreate = items[: max((self.room or 10**6) - held, 0)]
            results = await monitor(params)
            for result in results:
                result.RevisedSamplingInterval = 0
            full = ua.MonitoredItemCreateResult(ua.StatusCode(Codes.BadTooManyMonitoredItems))
            return results + [full] * (len(items) - len(results))

        def republish_if_willing(params):
            if not self.republishes:
                raise ua.UaStatusCodeError(Codes.BadMessageNotAvailable)
            return republish(params)

        service.create_subscription, service.create_monitored_items = create_subscription, create_monitored_items
        service.republish = republish_if_willing
        server.iserver.history_manager.read_history = self._read_history

    async def _read_history(self, params):
        """Forwards only, with no bounds, and in pages that need their continuation points."""
        self.history_requests += 1
        if self.history is None:
            raise ua.UaStatusCodeError(Codes.BadHistoryOperationUnsupported)
        await self.history_answers.wait()
        (item,), details = params.NodesToRead, params.HistoryReadDetails
        kept = self.history[item.NodeId.Identifier]
        start, end = (times.from_datetime(moment) for moment in (details.StartTime, details.EndTime))
        first, last = (bisect_left(kept, (moment,)) for moment in (start, end))
        if end < start:
            rows, point = kept[last:first][::-1][: details.NumValuesPerNode], None
        else:
            first = int(item.ContinuationPoint or first)
            stop = min(last, first + min(self.page, details.NumValuesPerNode))
            rows, point = kept[first:stop], str(stop).encode() if stop < last else None
        values = [
            ua.DataValue(ua.Variant(value), ua.StatusCode(code), datetime.fromtimestamp(stamp / 1000, UTC))
            for stamp, value, code in rows
        ]
        return [ua.HistoryReadResult(ContinuationPoint=point, HistoryData=ua.HistoryData(values))]

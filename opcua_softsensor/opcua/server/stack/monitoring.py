"""A subscription's monitored items, in place of asyncua's, published in messages of a bounded size.

asyncua ignores MaxNotificationsPerPublish, and encodes all that is queued in one go while everything else waits.

Its own deep-copies every value, which stalls the server on a large covariance; deletes and modifies items in
quadratic time; ignores IndexRange, TimestampsToReturn and DiscardOldest; and passes no event on to the Server object.
"""

import asyncio
from collections.abc import Iterator
from itertools import count
from typing import Any, cast

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.subscription_service import SubscriptionService

from opcua_softsensor.opcua.server.stack.items import Backlog, DataItem, EventItem
from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.server.stack.reading import check_timestamps
from opcua_softsensor.opcua.variants import StatusError, status

MOST_NOTIFICATIONS = 1000

_UNKNOWN = ua.StatusCodes.BadMonitoredItemIdInvalid
_ITEMS_AT_A_TIME = 20  # before the control loops and other clients get their turn


class Publisher:
    """Takes over a subscription's queues, in which a data item stands for its own notifications."""

    def __init__(self, subscription: InternalSubscription, most: int) -> None:
        self._subscription = cast(Any, subscription)
        self._most = min(most or MOST_NOTIFICATIONS, MOST_NOTIFICATIONS)
        self._has_more = False
        self._publish, self._pop = subscription.publish_results, subscription._pop_publish_result
        self._subscription.publish_results = self._publish_all
        self._subscription._pop_publish_result = self._pop_result
        self._subscription._pop_triggered_datachanges = self._pop_notifications
        self._subscription._pop_triggered_events = lambda result: None
        self._subscription.modify = self._modify

    def _modify(self, wishes: ua.ModifySubscriptionParameters) -> ua.ModifySubscriptionResult:
        """The session has revised them. asyncua's loop reads the interval only as it starts, so it starts again."""
        subscription, data = self._subscription, self._subscription.data
        self._most = min(wishes.MaxNotificationsPerPublish or MOST_NOTIFICATIONS, MOST_NOTIFICATIONS)
        data.RevisedLifetimeCount = wishes.RequestedLifetimeCount
        data.RevisedMaxKeepAliveCount = wishes.RequestedMaxKeepAliveCount
        subscription._publish_cycles_count = 0
        if data.RevisedPublishingInterval != wishes.RequestedPublishingInterval and subscription._task:
            data.RevisedPublishingInterval = wishes.RequestedPublishingInterval
            subscription._task.cancel()
            subscription._task = asyncio.create_task(subscription._subscription_loop())
        return ua.ModifySubscriptionResult(
            data.RevisedPublishingInterval, data.RevisedLifetimeCount, data.RevisedMaxKeepAliveCount
        )

    async def _publish_all(self, request: Any = None) -> bool:
        """The rest does not wait for the next interval. With no request at hand, asyncua calls back on the next."""
        going = sent = await self._publish(request)
        while going and self._has_more:
            await asyncio.sleep(0)
            going = await self._publish()
        return sent

    def _pop_result(self) -> ua.PublishResult:
        self._has_more = False
        result = self._pop()
        result.MoreNotifications = self._has_more
        return result

    def _pop_notifications(self, result: ua.PublishResult) -> None:
        queues = self._subscription._triggered_events, self._subscription._triggered_datachanges
        events = _take(queues[0], self._most)
        changes = _take(queues[1], self._most - len(events))
        data: Any = result.NotificationMessage.NotificationData
        if changes:
            data.append(ua.DataChangeNotification(changes))
        if events:
            data.append(ua.EventNotificationList(events))
        self._has_more = any(queues)


def _take(queues: dict[int, Any], most: int) -> list[Any]:
    """An item that has more left goes to the back, so that a busy one starves no other."""
    taken: list[Any] = []
    while queues and (room := most - len(taken)):
        queue = queues.pop(number := next(iter(queues)))
        taken += [queue.pop(0) for _ in range(min(room, len(queue)))]
        if len(queue):
            queues[number] = queue
    return taken


class MonitoredItems:
    """Has the methods that asyncua calls on its MonitoredItemService."""

    def __init__(self, subscription: InternalSubscription, space: AddressSpace) -> None:
        self.event_items: dict[int, EventItem] = {}
        self._monitored_items: dict[int, DataItem | EventItem] = {}
        self._subscription, self._space = subscription, space
        self._numbers = count(1)
        self._backlog = Backlog()
        self._is_closed = False

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        check_timestamps(params.TimestampsToReturn)
        results = []
        for index, request in enumerate(params.ItemsToCreate or (), start=1):
            if self._is_closed:
                raise fault(ua.StatusCodes.BadSubscriptionIdInvalid)
            results.append(await self._create(request, params.TimestampsToReturn))
            if index % _ITEMS_AT_A_TIME == 0:
                await asyncio.sleep(0)
        return results

    def modify_monitored_items(self, params: ua.ModifyMonitoredItemsParameters) -> list[ua.MonitoredItemModifyResult]:
        check_timestamps(params.TimestampsToReturn)
        return [self._modify(request, params.TimestampsToReturn) for request in params.ItemsToModify or ()]

    async def set_monitoring_mode(self, mode: ua.MonitoringMode, numbers: list[int]) -> list[ua.StatusCode]:
        items = [self._monitored_items.get(number) for number in numbers or ()]
        for item in filter(None, items):
            await item.set_mode(mode)
        return [status(_UNKNOWN if item is None else ua.StatusCodes.Good) for item in items]

    def delete_monitored_items(self, numbers: list[int]) -> list[ua.StatusCode]:
        return [self._delete(number) for number in numbers or ()]

    def delete_all_monitored_items(self) -> None:
        """The subscription has ended."""
        self._is_closed = True
        self.delete_monitored_items(list(self._monitored_items))

    async def repeat_values(self) -> None:
        for item in list(self._monitored_items.values()):
            if isinstance(item, DataItem):
                await item.repeat()

    async def trigger_statuschange(self, code: ua.StatusCode) -> None:
        await self._subscription.enqueue_statuschange(code)

    async def _create(
        self, request: ua.MonitoredItemCreateRequest, stamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemCreateResult:
        number: Any = next(self._numbers)
        place = number, request.ItemToMonitor, self._subscription, self._space
        is_event = request.ItemToMonitor.AttributeId == ua.AttributeIds.EventNotifier
        try:
            item = EventItem(*place) if is_event else DataItem(*place, self._backlog)
            item.configure(request.RequestedParameters, stamps)
        except StatusError as error:
            return ua.MonitoredItemCreateResult(error.status)
        self._monitored_items[number] = item
        if isinstance(item, EventItem):
            self.event_items[number] = item
        await item.set_mode(request.MonitoringMode)
        # A sampling interval of 0: each change is taken as it happens.
        return ua.MonitoredItemCreateResult(MonitoredItemId=number, RevisedQueueSize=ua.UInt32(item.queue_size))

    def _modify(
        self, request: ua.MonitoredItemModifyRequest, stamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemModifyResult:
        if (item := self._monitored_items.get(request.MonitoredItemId)) is None:
            return ua.MonitoredItemModifyResult(status(_UNKNOWN))
        try:
            item.configure(request.RequestedParameters, stamps)
        except StatusError as error:
            return ua.MonitoredItemModifyResult(error.status)
        return ua.MonitoredItemModifyResult(RevisedQueueSize=ua.UInt32(item.queue_size))

    def _delete(self, number: int) -> ua.StatusCode:
        if number not in self._monitored_items:
            return status(_UNKNOWN)
        self._monitored_items.pop(number).close()
        self.event_items.pop(number, None)
        return ua.StatusCode()


def replace_monitoring(service: SubscriptionService) -> None:
    """For the subscriptions that are created from now on."""
    create, transfer = service.create_subscription, service.transfer_subscriptions

    async def create_subscription(params: Any, *arguments: Any, **named: Any) -> ua.CreateSubscriptionResult:
        result = await create(params, *arguments, **named)
        subscription = service.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = MonitoredItems(subscription, service.aspace)  # type: ignore[assignment]
        Publisher(subscription, params.MaxNotificationsPerPublish)
        return result

    async def transfer_subscriptions(params: ua.TransferSubscriptionsParameters, *rest: Any) -> list[ua.TransferResult]:
        """asyncua ignores SendInitialValues, so a screen that reconnects would wait for the next change."""
        results = await transfer(params, *rest)
        for number in params.SubscriptionIds if params.SendInitialValues else ():
            items: Any = number in service.subscriptions and service.subscriptions[number].monitored_item_srv
            if isinstance(items, MonitoredItems):
                await items.repeat_values()
        return results

    def modify_subscription(params: ua.ModifySubscriptionParameters) -> ua.ModifySubscriptionResult:
        """asyncua ignores the request."""
        subscription: Any = service.subscriptions[params.SubscriptionId]
        return cast(ua.ModifySubscriptionResult, subscription.modify(params))

    service.modify_subscription = modify_subscription  # type: ignore[method-assign]
    service.create_subscription = create_subscription  # type: ignore[method-assign]
    service.transfer_subscriptions = transfer_subscriptions  # type: ignore[method-assign, assignment]


def event_items(subscription: InternalSubscription) -> dict[int, EventItem]:
    items: Any = subscription.monitored_item_srv
    return dict(items.event_items) if isinstance(items, MonitoredItems) else {}


def all_event_items(service: SubscriptionService) -> Iterator[EventItem]:
    for subscription in list(service.subscriptions.values()):
        yield from event_items(subscription).values()

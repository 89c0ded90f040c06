"""A session reaches its own subscriptions only, and only so many.

As shipped, any session may change, delete, acknowledge or take over any other's by guessing a small number, and each
subscription leaves a logger behind for good.
"""

import logging
import math
from collections.abc import Callable, Iterable
from typing import Any

from asyncua import ua
from asyncua.server import monitored_item_service
from asyncua.server.internal_session import InternalSession
from asyncua.server.internal_subscription import InternalSubscription

from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.server.stack.reading import parse_range
from opcua_softsensor.opcua.variants import StatusError

_Codes = ua.StatusCodes
_NOBODYS = 0  # an id that asyncua answers with BadSubscriptionIdInvalid
# It must exist, or logging keeps a stand-in for it that holds on to every child.
_ITEM_LOGGER = logging.getLogger(monitored_item_service.__name__)


class SubscribingSession(InternalSession):
    manners: limits.Manners

    def subscriptions(self) -> list[InternalSubscription]:
        return [one for one in self.subscription_service.subscriptions.values() if one.session_id == self.session_id]

    def owns(self, number: Any) -> bool:
        subscription = self.subscription_service.subscriptions.get(number) if isinstance(number, int) else None
        return subscription is not None and subscription.session_id == self.session_id

    def elements_of(self, item: ua.ReadValueId) -> int:
        """How many values one reading of it holds, at most."""
        if item.AttributeId != ua.AttributeIds.Value or (node := self.aspace.get(item.NodeId)) is None:
            return 1
        shape = node.attributes.get(ua.AttributeIds.ArrayDimensions)
        whole = math.prod((shape and shape.value and shape.value.Value and shape.value.Value.Value) or ())
        return max(1, min(whole, _width(item.IndexRange)) if item.IndexRange else whole)

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        self._check_room_for_subscription()
        self._revise(params)
        result = await super().create_subscription(params, callback, request_callback)
        logging.Logger.manager.loggerDict.pop(f"{_ITEM_LOGGER.name}.{result.SubscriptionId}", None)
        return result

    def modify_subscription(self, params: ua.ModifySubscriptionParameters) -> ua.ModifySubscriptionResult:
        self._check_owner(params.SubscriptionId)
        self._revise(params)
        return super().modify_subscription(params)

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        own = self._own(ids)
        ending = [self.subscription_service.subscriptions[number] for number in set(own) - {_NOBODYS}]
        results = await super().delete_subscriptions(own)
        for subscription in ending:  # its cycles would keep its queues and its connection until a full collection
            vars(subscription).clear()
        return results

    async def set_publishing_mode(self, params: ua.SetPublishingModeParameters) -> list[ua.StatusCode]:
        params.SubscriptionIds = self._own(params.SubscriptionIds)
        return await super().set_publishing_mode(params)

    def publish(self, acks: Iterable[ua.SubscriptionAcknowledgement] | None = None) -> tuple[int, list[ua.StatusCode]]:
        if not (count := len(self.subscriptions())):
            raise fault(_Codes.BadNoSubscription)
        nobodys = ua.SubscriptionAcknowledgement(ua.UInt32(_NOBODYS))
        return count, super().publish([ack if self.owns(ack.SubscriptionId) else nobodys for ack in acks or ()])[1]

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        self._check_owner(params.SubscriptionId)
        message = super().republish(params)
        if not message.NotificationData:  # an empty answer makes asyncua's own client ask for ever
            raise fault(_Codes.BadMessageNotAvailable)
        return message

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        self._check_owner(params.SubscriptionId)
        items = params.ItemsToCreate
        limits.check_count(len(items), self.manners.most_items)
        self._check_room_for_arrays([item.ItemToMonitor for item in items])
        everyone = self.subscription_service.subscriptions.values()
        room = min(limits.ITEMS - _items(everyone), limits.ITEMS_PER_SESSION - _items(self.subscriptions()))
        params.ItemsToCreate = items[: max(room, 0)]
        for item in params.ItemsToCreate:
            self._bound_queue(item.RequestedParameters, item.ItemToMonitor)
        results = await super().create_monitored_items(params)
        refusal = ua.MonitoredItemCreateResult(ua.StatusCode(ua.UInt32(_Codes.BadTooManyMonitoredItems)))
        return results + [refusal] * (len(items) - len(results))

    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        self._check_owner(params.SubscriptionId)
        limits.check_count(len(params.ItemsToModify))
        items = self.subscription_service.subscriptions[params.SubscriptionId].monitored_item_srv._monitored_items
        for change in params.ItemsToModify:
            if (item := items.get(change.MonitoredItemId)) and item.read_value_id:
                self._bound_queue(change.RequestedParameters, item.read_value_id)
        return await super().modify_monitored_items(params)

    async def set_monitoring_mode(self, params: ua.SetMonitoringModeParameters) -> list[ua.StatusCode]:
        self._check_owner(params.SubscriptionId)
        limits.check_count(len(params.MonitoredItemIds))
        return await super().set_monitoring_mode(params)

    async def delete_monitored_items(self, params: ua.DeleteMonitoredItemsParameters) -> list[ua.StatusCode]:
        self._check_owner(params.SubscriptionId)
        limits.check_count(len(params.MonitoredItemIds))
        return await super().delete_monitored_items(params)

    def most_notifications(self) -> int:
        """That fit one message to its client."""
        raise NotImplementedError

    def _revise(self, wishes: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters) -> None:
        """The standard has a subscription outlive three keep-alives. A lifetime of 0 gets the longest."""
        (least, most), asked = limits.PUBLISHING_INTERVAL, wishes.RequestedPublishingInterval
        least = max(least, self.manners.publishing_interval)
        wishes.RequestedPublishingInterval = ua.Double(min(asked, most) if asked >= least else least)
        longest, fitting = limits.KEEP_ALIVE_COUNT, self.most_notifications()
        keep_alive = min(wishes.RequestedMaxKeepAliveCount or limits.USUAL_KEEP_ALIVE_COUNT, longest)
        lifetime = max(min(wishes.RequestedLifetimeCount or 3 * longest, 3 * longest), 3 * keep_alive)
        wishes.RequestedMaxKeepAliveCount, wishes.RequestedLifetimeCount = ua.UInt32(keep_alive), ua.UInt32(lifetime)
        wishes.MaxNotificationsPerPublish = ua.UInt32(min(wishes.MaxNotificationsPerPublish or fitting, fitting))

    def _check_room_for_subscription(self) -> None:
        if not self.manners.subscriptions:
            raise fault(_Codes.BadServiceUnsupported)
        if len(self.subscriptions()) >= limits.SUBSCRIPTIONS_PER_SESSION:
            raise fault(_Codes.BadTooManySubscriptions)

    def _check_room_for_arrays(self, wanted: list[ua.ReadValueId]) -> None:
        """Their first values all go out in one message."""
        added = sum(map(self.elements_of, wanted))
        if added - len(wanted) > limits.SMALL_ARRAY:
            services = (subscription.monitored_item_srv for subscription in self.subscriptions())
            held = (item.read_value_id for service in services for item in service._monitored_items.values())
            if added + sum(self.elements_of(one) for one in held if one) > limits.ARRAY_ELEMENTS:
                raise fault(_Codes.BadResponseTooLarge)

    def _bound_queue(self, parameters: ua.MonitoringParameters, item: ua.ReadValueId) -> None:
        longest = max(1, min(limits.QUEUE_LENGTH, limits.QUEUE_ELEMENTS // self.elements_of(item)))
        if parameters.QueueSize > longest or (parameters.QueueSize == 0 and longest < limits.QUEUE_LENGTH):
            parameters.QueueSize = ua.UInt32(longest)

    def _check_owner(self, number: int) -> None:
        if not self.owns(number):
            raise fault(_Codes.BadSubscriptionIdInvalid)

    def _own(self, numbers: list[Any]) -> list[Any]:
        limits.check_count(len(numbers))
        return [number if self.owns(number) else _NOBODYS for number in numbers]


def _width(index_range: str) -> int:
    """How many elements it selects, at most. One that is malformed selects none."""
    try:
        return math.prod(part.stop - part.start for part in parse_range(index_range))
    except StatusError:
        return 0


def _items(subscriptions: Iterable[InternalSubscription]) -> int:
    return sum(len(subscription.monitored_item_srv._monitored_items) for subscription in subscriptions)

"""Notifications in messages of a bounded size.

asyncua ignores MaxNotificationsPerPublish, and encodes all that is queued in one go while everything else waits.
"""

import asyncio
from typing import Any, cast

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription

MOST_NOTIFICATIONS = 1000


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

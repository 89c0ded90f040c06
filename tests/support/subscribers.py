"""Subscriptions with every parameter in the test's hands, which asyncua's own helpers hide."""

from contextlib import asynccontextmanager
from itertools import count

from asyncua import ua

from validation.rigs.processes import until

EVENT_FIELDS = (
    *("", "EventId", "EventType", "SourceName", "ConditionName", "Message", "Severity", "Retain", "Quality"),
    *("ActiveState/Id", "AckedState/Id", "Comment", "ClientUserId", "HighLimit", "HighState/Id", "NoSuchField"),
)


def field(path):
    names = [ua.QualifiedName(name) for name in path.split("/") if name]
    attribute = ua.AttributeIds.Value if names else ua.AttributeIds.NodeId
    return ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), names, attribute)


def event_filter(*elements):
    return ua.EventFilter([field(path) for path in EVENT_FIELDS], ua.ContentFilter(list(elements)))


def deadband(kind, size):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, size)


class Item(list):
    """Its DataValues, or its events as dictionaries."""

    @property
    def values(self):
        return [data.Value.Value for data in self]

    async def reaches(self, value):
        await until(lambda: self and self.values[-1] == value)
        return self.values


class Subscriber:
    def __init__(self, client):
        self.client, self.id, self._items, self._handles = client, None, {}, count(1)
        self.sizes = []  # of each message with changes in it

    def receive(self, result):
        for data in result.NotificationMessage.NotificationData or ():
            self.sizes.append(len(getattr(data, "MonitoredItems", ())))
            for change in getattr(data, "MonitoredItems", ()):
                self._items[change.ClientHandle].append(change.Value)
            for event in getattr(data, "Events", ()):
                contents = (variant.Value for variant in event.EventFields)
                self._items[event.ClientHandle].append(dict(zip(EVENT_FIELDS, contents, strict=True)))

    async def watch(self, node, given=None, part=None, queue=100, keep_newest=True, stamps=ua.TimestampsToReturn.Both):
        handle = next(self._handles)
        item = self._items[handle] = Item()
        attribute = ua.AttributeIds.EventNotifier if isinstance(given, ua.EventFilter) else ua.AttributeIds.Value
        item.parameters = ua.MonitoringParameters(handle, 0, given, queue, keep_newest)
        wanted = ua.ReadValueId(node.nodeid, attribute, part)
        request = ua.MonitoredItemCreateRequest(wanted, ua.MonitoringMode.Reporting, item.parameters)
        parameters = ua.CreateMonitoredItemsParameters(self.id, stamps, [request])
        (item.result,) = await self.client.uaclient.create_monitored_items(parameters)
        return item

    async def publishing(self, enabled):
        await self.client.uaclient.set_publishing_mode(ua.SetPublishingModeParameters(enabled, [self.id]))


@asynccontextmanager
async def subscribed(client, most=0):
    subscriber = Subscriber(client)
    parameters = ua.CreateSubscriptionParameters(20, 10_000, 100, most, True)
    subscriber.id = (await client.uaclient.create_subscription(parameters, subscriber.receive)).SubscriptionId
    try:
        yield subscriber
    finally:
        await client.uaclient.delete_subscriptions([subscriber.id])

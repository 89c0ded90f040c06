"""What clients may ask of the server, and refusing a whole request. As shipped, asyncua has hardly a limit."""

from asyncua import Server, ua

MESSAGE_BYTES = 32 * 2**20  # asyncua's client applies it to answers too: a 1,206-square covariance is 11.6 MB
STRANGER_MESSAGE_BYTES = 2**17  # before a login
CHUNK_BYTES = 65535
ARRAY_LENGTH = 2_000_000
ARRAY_ELEMENTS = 4_000_000  # of all the arrays in one Read, or in one session's subscriptions
SMALL_ARRAY = 1_000  # elements; not worth counting a session's items for
FIELDS = 1_500_000  # in one request; an array of numbers counts as one
STRANGER_FIELDS = 2_000
OPERATIONS = 50_000  # nodes or items in one request
CALLS = 1_000

CONNECTIONS = 250
SESSIONS = 200
ABANDONED_SESSIONS = 20
SUBSCRIPTIONS = 2_000
SUBSCRIPTIONS_PER_SESSION = 500
ITEMS = 200_000
ITEMS_PER_SESSION = 100_000
QUEUE_LENGTH = 10_000
QUEUE_ELEMENTS = 100_000  # in the queue of one array, which always holds at least one value
QUEUED_VALUES = 100_000  # in all the queues of one subscription, or a slow client would take gigabytes
UNACKNOWLEDGED = 64  # messages kept for Republish
PUBLISHING_INTERVAL = 10.0, 3_600_000.0  # ms

LOGIN_SECONDS = 60.0  # from connecting to an active session; a person may be typing the password
SESSION_SECONDS = 10.0, 600.0
ABANDONED_SECONDS = 60.0  # for which subscriptions outlive their connection
IDLE_SECONDS = 60.0  # after which a silent session makes way when the server is full

_STATED = {
    "MaxArrayLength": ARRAY_LENGTH,
    "MaxStringLength": MESSAGE_BYTES,
    "MaxByteStringLength": MESSAGE_BYTES,
    "MaxSessions": SESSIONS,
    "MaxSubscriptions": SUBSCRIPTIONS,
    "MaxSubscriptionsPerSession": SUBSCRIPTIONS_PER_SESSION,
    "MaxMonitoredItems": ITEMS,
    "MaxMonitoredItemsPerSubscription": ITEMS_PER_SESSION,
    "MaxMonitoredItemsQueueSize": QUEUE_LENGTH,
    "OperationLimits_MaxNodesPerRead": OPERATIONS,
    "OperationLimits_MaxNodesPerWrite": OPERATIONS,
    "OperationLimits_MaxNodesPerBrowse": OPERATIONS,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": OPERATIONS,
    "OperationLimits_MaxMonitoredItemsPerCall": OPERATIONS,
    "OperationLimits_MaxNodesPerMethodCall": CALLS,
    "OperationLimits_MaxNodesPerHistoryReadData": CALLS,
}


def fault(code: int) -> ua.UaStatusCodeError:
    """Raised in a service it becomes the answer. Raised below that, it ends the connection."""
    return ua.UaStatusCodeError(code)  # type: ignore[no-untyped-call]


async def state_limits(server: Server) -> None:
    """Under Server.ServerCapabilities, where clients look before they ask."""
    for name, limit in _STATED.items():
        node = server.get_node(getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}"))
        await node.write_value(limit, ua.VariantType.UInt32)


def check_count(count: int, most: int = OPERATIONS) -> None:
    if count > most:
        raise fault(ua.StatusCodes.BadTooManyOperations)

"""What clients may ask of the server, and refusing a whole request. As shipped, asyncua has hardly a limit."""

from collections.abc import Mapping
from dataclasses import dataclass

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
UNACTIVATED = 3  # sessions that one connection keeps while it opens another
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
KEEP_ALIVE_COUNT = 5_000
USUAL_KEEP_ALIVE_COUNT = 10  # for a client that asks for 0
NOTIFICATION_BYTES = 128  # allowed for each, when a message must fit a small client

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


_Type = ua.VariantType
_PROFILE = "http://opcfoundation.org/UA-Profile/Server/MicroEmbeddedDevice2017"  # sessions, reads and subscriptions
# asyncua leaves these Null, and a strict client then gives up. A limit of 0 means that there is none.
_FACTS = {
    "Server_ServerCapabilities_ServerProfileArray": ua.Variant([_PROFILE], _Type.String),
    "Server_ServerCapabilities_LocaleIdArray": ua.Variant(["en"], _Type.String),
    "Server_ServerCapabilities_MinSupportedSampleRate": ua.Variant(0.0),
    "Server_ServerCapabilities_MaxBrowseContinuationPoints": ua.Variant(0, _Type.UInt16),
    "Server_ServerCapabilities_MaxQueryContinuationPoints": ua.Variant(0, _Type.UInt16),
    "Server_ServerCapabilities_MaxHistoryContinuationPoints": ua.Variant(0, _Type.UInt16),
    "Server_ServerCapabilities_SoftwareCertificates": ua.Variant([], _Type.ExtensionObject),
    "Server_ServerCapabilities_MaxSelectClauseParameters": ua.Variant(0, _Type.UInt32),
    "Server_ServerCapabilities_MaxWhereClauseParameters": ua.Variant(0, _Type.UInt32),
    "Server_ServerCapabilities_ConformanceUnits": ua.Variant([], _Type.QualifiedName),
    "Server_ServerStatus_SecondsTillShutdown": ua.Variant(0, _Type.UInt32),
    "Server_ServerStatus_ShutdownReason": ua.Variant(ua.LocalizedText("")),
    "Server_Auditing": ua.Variant(False),
    "Server_ServerDiagnostics_EnabledFlag": ua.Variant(False),
    "Server_ServerRedundancy_RedundancySupport": ua.Variant(ua.RedundancySupport.None_, _Type.Int32),
}


@dataclass
class Manners:
    """Ours are the defaults. The stand-in plant may have a small PLC's."""

    publishing_interval: float = 0  # ms; the shortest that is granted, if longer than ours
    login_delay: float = 0  # ms
    most_items: int | None = None  # to read or to monitor, in one request
    subscriptions: bool = True
    is_cut_off: bool = False


def fault(code: int) -> ua.UaStatusCodeError:
    """Raised in a service it becomes the answer. Raised below that, it ends the connection."""
    return ua.UaStatusCodeError(code)  # type: ignore[no-untyped-call]


async def state_limits(server: Server) -> None:
    """Under Server.ServerCapabilities, where clients look before they ask."""
    for name, limit in _STATED.items():
        node = server.get_node(getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}"))
        await node.write_value(limit, ua.VariantType.UInt32)
    await state(server, _FACTS)


async def state(server: Server, facts: Mapping[str, ua.Variant]) -> None:
    """The values of standard variables, by their names."""
    for name, variant in facts.items():
        await server.write_attribute_value(ua.NodeId(getattr(ua.ObjectIds, name)), ua.DataValue(variant))


def check_count(count: int, most: int | None = None) -> None:
    if count > (most or OPERATIONS):
        raise fault(ua.StatusCodes.BadTooManyOperations)

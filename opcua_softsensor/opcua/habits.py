"""The bad habits of real PLCs, for the stand-in plant to rehearse them."""

import asyncio
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import Any

from asyncua import Server, ua

from opcua_softsensor.opcua.client.updates import stamp_of
from opcua_softsensor.opcua.server.stack.limits import Manners, fault, state
from opcua_softsensor.opcua.variants import moment_of, status

_Codes = ua.StatusCodes
_MOST_KEPT = 200_000  # values of one tag
_PAGE = 1000


@dataclass(frozen=True)
class Habits:
    """Times are in milliseconds. A stretch is a start and an end, on the plant's clock from its first instant."""

    stop: tuple[int, int] | None = None  # the program stops, and the server goes on serving its last values
    outage: tuple[int, int] | None = None  # the link is down, and the plant goes on
    publishing_interval: int = 0  # the shortest that it grants
    login_delay: int = 0
    most_items: int | None = None  # in one request
    subscriptions: bool = True
    history: bool = False


async def take_on(server: Server, habits: Habits) -> None:
    manners = Manners(habits.publishing_interval, habits.login_delay, habits.most_items, habits.subscriptions)
    server.iserver.manners = manners  # type: ignore[attr-defined]
    if habits.most_items is not None:
        limit = ua.Variant(habits.most_items, ua.VariantType.UInt32)
        names = ("MaxNodesPerRead", "MaxMonitoredItemsPerCall")
        await state(server, {f"Server_ServerCapabilities_OperationLimits_{name}": limit for name in names})


class Historian:
    """Keeps every value that is shown, in memory."""

    def __init__(self, server: Server, is_on: bool) -> None:
        self.is_on = is_on
        self._values: dict[ua.NodeId, deque[tuple[int, ua.DataValue]]] = {}
        server.iserver.history_manager.read_history = self._read  # type: ignore[method-assign]

    def keep(self, node: ua.NodeId, data: ua.DataValue) -> None:
        if self.is_on and (stamp := stamp_of(data)) is not None:
            self._values.setdefault(node, deque(maxlen=_MOST_KEPT)).append((stamp, data))

    async def _read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        if not isinstance(details := params.HistoryReadDetails, ua.ReadRawModifiedDetails):
            raise fault(_Codes.BadHistoryOperationUnsupported)
        await asyncio.sleep(0)
        return [self._page(item, details) for item in params.NodesToRead]

    def _page(self, item: ua.HistoryReadValueId, details: ua.ReadRawModifiedDetails) -> ua.HistoryReadResult:
        """Forwards only. A continuation point is the time of the next value."""
        if not self.is_on:
            return ua.HistoryReadResult(status(_Codes.BadHistoryOperationUnsupported))
        kept = self._values.get(item.NodeId, deque())
        start, end = moment_of(details.StartTime) or 0, moment_of(details.EndTime) or 2**62
        if item.ContinuationPoint:
            first = bisect_left(kept, int.from_bytes(item.ContinuationPoint), key=_time)
        elif details.ReturnBounds:
            first = max(bisect_right(kept, start, key=_time) - 1, 0)
        else:
            first = bisect_left(kept, start, key=_time)
        last = bisect_left(kept, end, key=_time)
        stop = min(last, first + min(details.NumValuesPerNode or _PAGE, _PAGE))
        values: Any = ua.HistoryData([data for _, data in islice(kept, first, max(first, stop))])
        point: Any = kept[stop][0].to_bytes(8) if stop < last else None
        return ua.HistoryReadResult(status(_Codes.Good if values.DataValues else _Codes.GoodNoData), point, values)


def _time(entry: tuple[int, ua.DataValue]) -> int:
    return entry[0]

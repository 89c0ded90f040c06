"""HistoryRead, from the reactors' stores.

asyncua's own storage refuses string identifiers, slows down as it fills, and truncates with no continuation point.
"""

import asyncio
import logging
import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

from asyncua import ua

from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.server.address_space import AddressSpace, Variable
from opcua_softsensor.opcua.server.processed_history import FUNCTIONS, Request, read_processed
from opcua_softsensor.opcua.server.stack.browsing import sealed, unsealed
from opcua_softsensor.opcua.server.stack.limits import fault, state
from opcua_softsensor.opcua.server.stack.nodes import standard
from opcua_softsensor.opcua.server.stack.reading import narrowed, outgoing, parse_range
from opcua_softsensor.opcua.tag import Value
from opcua_softsensor.opcua.variants import StatusError, moment_of, status

MOST_VALUES = 10_000  # in one response
MOST_VALUES_OF_A_NODE = 2_000

_log = logging.getLogger(__name__)
_Codes, _Ids = ua.StatusCodes, ua.ObjectIds

_FOREVER = 2**60
_CURSOR = struct.Struct("<qq?qq")
_MOST_FETCHES = 5  # for one page of a tag that has values in few cycles
_AGGREGATE_FOLDERS = (
    _Ids.Server_ServerCapabilities_AggregateFunctions,
    _Ids.HistoryServerCapabilities_AggregateFunctions,
)
_LACKING = (
    "AccessHistoryEvents InsertData ReplaceData UpdateData DeleteRaw DeleteAtTime "
    "InsertEvent ReplaceEvent UpdateEvent DeleteEvent InsertAnnotation"
)
_CAPABILITIES = {
    "AccessHistoryDataCapability": ua.Variant(True),
    "ServerTimestampSupported": ua.Variant(True),
    "MaxReturnDataValues": ua.Variant(MOST_VALUES_OF_A_NODE, ua.VariantType.UInt32),
    "MaxReturnEventValues": ua.Variant(0, ua.VariantType.UInt32),
    **{f"{name}Capability": ua.Variant(False) for name in _LACKING.split()},
}


@dataclass(frozen=True)
class _Cursor:
    """What is left to read. Both times count."""

    earliest: int
    latest: int
    backwards: bool
    left: int
    page: int

    def past(self, time: int, count: int) -> "_Cursor":
        rest = replace(self, latest=time - 1) if self.backwards else replace(self, earliest=time + 1)
        return replace(rest, left=self.left - count)


class HistoryReader:
    def __init__(self, space: AddressSpace, reactors: Mapping[str, Reactor]) -> None:
        self._space = space
        self._reactors = reactors

    async def install(self) -> None:
        server = self._space.server
        server.iserver.history_manager.read_history = self.read  # type: ignore[method-assign]
        await state(server, {f"HistoryServerCapabilities_{name}": fact for name, fact in _CAPABILITIES.items()})
        for folder in _AGGREGATE_FOLDERS:
            for function in FUNCTIONS:
                self._space.maker.organize(standard(folder), function)

    async def read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        items = params.NodesToRead or []
        if not items:
            raise fault(_Codes.BadNothingToDo)
        if params.TimestampsToReturn >= ua.TimestampsToReturn.Neither:
            raise fault(_Codes.BadTimestampsToReturnInvalid)
        details = params.HistoryReadDetails
        if isinstance(details, ua.ReadProcessedDetails) and len(details.AggregateType or ()) != len(items):
            raise fault(_Codes.BadAggregateListMismatch)
        results, most = [], min(MOST_VALUES_OF_A_NODE, max(1, MOST_VALUES // len(items)))
        for index, item in enumerate(items):
            try:
                results.append(await self._read(item, index, params, most))
            except StatusError as error:
                results.append(ua.HistoryReadResult(error.status))
            except (InputError, ServiceError) as error:
                _log.error("%s: no history: %s", item.NodeId.Identifier, error)
                results.append(ua.HistoryReadResult(status(_Codes.BadResourceUnavailable)))
            await asyncio.sleep(0)
        return results

    async def _read(
        self, item: ua.HistoryReadValueId, index: int, params: ua.HistoryReadParameters, most: int
    ) -> ua.HistoryReadResult:
        details, variable = params.HistoryReadDetails, self._space.variables.get(item.NodeId)
        if item.NodeId not in self._space.server.iserver.aspace:
            raise StatusError(_Codes.BadNodeIdUnknown)
        if variable is None or variable.tag.history is None:
            raise StatusError(_Codes.BadHistoryOperationUnsupported)
        if isinstance(details, ua.ReadProcessedDetails):
            return await self._read_processed(item, variable, params, partial(Request.of, details, index), most)
        part, purpose = parse_range(item.IndexRange), f"history of {item.NodeId.Identifier!s}"
        cursor = _Cursor(*_CURSOR.unpack(unsealed(item.ContinuationPoint, purpose))) if item.ContinuationPoint else None
        if params.ReleaseContinuationPoints:
            return ua.HistoryReadResult()
        if cursor is None:
            if not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
                raise StatusError(_Codes.BadHistoryOperationUnsupported)
            cursor = await self._start(variable, details)
        values, rest = await self._page(variable, cursor, min(most, cursor.page, cursor.left))
        data = [
            # The time of a cycle's storing is not kept, so its end stands for both.
            outgoing(narrowed(variable.encode(value, value.time), part), params.TimestampsToReturn)
            for value in values
        ]
        point: Any = rest and sealed(_CURSOR.pack(*astuple(rest)), purpose)
        history: Any = ua.HistoryData(data)
        return ua.HistoryReadResult(status(_Codes.Good if data or rest else _Codes.GoodNoData), point, history)

    async def _read_processed(
        self,
        item: ua.HistoryReadValueId,
        variable: Variable,
        params: ua.HistoryReadParameters,
        asked: Callable[[], Request],
        most: int,
    ) -> ua.HistoryReadResult:
        purpose = f"aggregates of {item.NodeId.Identifier!s}"
        request = Request.unpack(unsealed(item.ContinuationPoint, purpose)) if item.ContinuationPoint else asked()
        if params.ReleaseContinuationPoints:
            return ua.HistoryReadResult()
        reactor = self._reactor_of(variable.branch.name)
        data, rest = await read_processed(reactor, variable, request, most)
        point: Any = rest and sealed(rest.pack(), purpose)
        history: Any = ua.HistoryData([outgoing(one, params.TimestampsToReturn) for one in data])
        return ua.HistoryReadResult(status(_Codes.Good), point, history)

    def _reactor_of(self, name: str) -> Reactor:
        if name not in self._reactors:  # a reload has removed it
            raise StatusError(_Codes.BadNodeIdUnknown)
        return self._reactors[name]

    async def _start(self, variable: Variable, details: ua.ReadRawModifiedDetails) -> _Cursor:
        """The start counts and the end does not. With one time or none, the number of values is the other limit."""
        start, end, count = moment_of(details.StartTime), moment_of(details.EndTime), details.NumValuesPerNode
        if start is None:
            cursor = _Cursor(-_FOREVER, _FOREVER if end is None else end, True, count or _FOREVER, _FOREVER)
        elif end is None:
            cursor = _Cursor(start, _FOREVER, False, count or _FOREVER, _FOREVER)
        else:
            last = end if details.ReturnBounds or start == end else end + (1 if end < start else -1)
            cursor = _Cursor(min(start, last), max(start, last), end < start, _FOREVER, count or _FOREVER)
        if not details.ReturnBounds:
            return cursor
        before, _ = await self._page(variable, _Cursor(-_FOREVER, cursor.earliest, True, 1, 1), 1)
        after, _ = await self._page(variable, _Cursor(cursor.latest, _FOREVER, False, 1, 1), 1)
        moments = [cursor.earliest, cursor.latest, *(value.time for value in before + after if value.time is not None)]
        return replace(cursor, earliest=min(moments), latest=max(moments))

    async def _page(self, variable: Variable, cursor: _Cursor, most: int) -> tuple[list[Value], _Cursor | None]:
        """An innovation has no value in a cycle without a new reading, which is different from a Bad one."""
        assert variable.tag.history is not None
        store, values = self._reactor_of(variable.branch.name).store, list[Value]()
        for attempt in range(_MOST_FETCHES):
            asked = MOST_VALUES_OF_A_NODE if attempt else most + 1  # one more shows whether anything is left
            history = await store.history(cursor.earliest, cursor.latest, asked, newest=cursor.backwards)
            if history is None:
                return values, None
            columns = (column.tolist() for column in (history.times, *variable.tag.history(history)))
            rows = list(zip(*columns, strict=True))[:: -1 if cursor.backwards else 1]
            found = [Value(content, Quality(mark), time) for time, content, mark in rows if _is_value(content, mark)]
            taken = found[: most - len(values)]
            values += taken
            if len(taken) == cursor.left or (len(rows) < asked and len(taken) == len(found)):
                return values, None
            if len(taken) < len(found):
                following = found[len(taken)].time or 0
                return values, cursor.past(following + (1 if cursor.backwards else -1), len(taken))
            cursor = cursor.past(rows[-1][0], len(taken))
        return values, cursor


def _is_value(content: float, quality: int) -> bool:
    return quality == Quality.LOST or not math.isnan(content)

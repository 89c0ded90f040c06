"""HistoryRead of aggregates, a page at a time."""

import asyncio
import math
import struct
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from asyncua import ua

from opcua_softsensor import times
from opcua_softsensor.engine.cycles import History, Quality
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.live.store import Store
from opcua_softsensor.opcua.server.address_space import Variable
from opcua_softsensor.opcua.server.aggregates import AGGREGATES, Aggregated, Points, Rules, Series
from opcua_softsensor.opcua.server.stack.nodes import standard
from opcua_softsensor.opcua.variants import StatusError, moment_of, status, to_variant

FUNCTIONS = [standard(getattr(ua.ObjectIds, f"AggregateFunction_{name}")) for name in AGGREGATES]
MOST_CYCLES = 1_000_000  # for one page; a longer interval is refused

_Codes = ua.StatusCodes
_FOREVER = 2**60
_ROWS_AT_ONCE = 5000
_CYCLES_OF_A_PAGE = 50_000  # the connection's other requests wait for it
_STATE = struct.Struct("<qqqB?BB")


@dataclass(frozen=True)
class Request:
    """What is left of it. An end before the start reads backwards."""

    start: int
    end: int
    interval: int
    function: int
    uncertain_is_bad: bool
    percent_bad: int
    percent_good: int

    @classmethod
    def of(cls, details: ua.ReadProcessedDetails, index: int) -> "Request":
        start, end, interval = moment_of(details.StartTime), moment_of(details.EndTime), details.ProcessingInterval
        if start is None or end is None or start == end or not 0 <= interval < math.inf:
            raise StatusError(_Codes.BadInvalidArgument)
        if (function := details.AggregateType[index]) not in FUNCTIONS:
            raise StatusError(_Codes.BadAggregateNotSupported)
        given, rules = details.AggregateConfiguration, Rules()
        # Many clients leave both shares at 0 where they mean the defaults.
        if not given.UseServerCapabilitiesDefaults and (given.PercentDataBad or given.PercentDataGood):
            rules = Rules(given.TreatUncertainAsBad, given.PercentDataBad, given.PercentDataGood)
        if max(rules.percent_bad, rules.percent_good) > 100 or rules.percent_bad + rules.percent_good < 100:
            raise StatusError(_Codes.BadAggregateInvalidInputs)
        length = min(max(round(interval), 1) if interval else _FOREVER, abs(end - start))
        return cls(start, end, length, FUNCTIONS.index(function), *astuple(rules))

    @classmethod
    def unpack(cls, state: bytes) -> "Request":
        return cls(*_STATE.unpack(state))

    def pack(self) -> bytes:
        return _STATE.pack(*astuple(self))


async def read_processed(
    reactor: Reactor, variable: Variable, request: Request, most: int
) -> tuple[list[ua.DataValue], Request | None]:
    """At most so many intervals, and what is left."""
    cycle, sign = reactor.design.cycle, 1 if request.start < request.end else -1
    count = min(most, max(1, _CYCLES_OF_A_PAGE * cycle // request.interval))
    length = min(count * request.interval, abs(request.end - request.start))
    edges = [request.start + sign * offset for offset in (*range(0, length, request.interval), length)]
    points = await _points(reactor.store, variable, min(edges), max(edges))
    series = Series(points, Rules(request.uncertain_is_bad, request.percent_bad, request.percent_good), cycle)
    aggregate, data = list(AGGREGATES.values())[request.function], []
    for index, stamp in enumerate(edges[:-1]):
        # Backwards, an interval has its later edge and not its earlier one.
        shift = int(sign < 0 and aggregate is not Series.time_average)
        start, end = sorted((stamp + shift, edges[index + 1] + shift))
        data.append(_encoded(aggregate(series, start, end, stamp), stamp, variable, request))
        if index % 100 == 99:
            await asyncio.sleep(0)
    return data, None if edges[-1] == request.end else replace(request, start=edges[-1])


async def _points(store: Store, variable: Variable, start: int, end: int) -> Points:
    def points(history: History) -> Points:
        assert variable.tag.history is not None
        found = Points(history.times, *variable.tag.history(history))  # type: ignore[arg-type]
        # As copies, or each would keep all of its cycles' other columns. An innovation has none between readings.
        return found[np.flatnonzero((found.quality == Quality.LOST) | ~np.isnan(found.values))]

    parts, count = [Points(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))], 0
    reach = 100  # cycles on either side, in which to find a bound that is not Bad
    if (history := await store.history(-_FOREVER, start - 1, reach, newest=True)) is not None:
        parts.append(points(history))
    while (history := await store.history(start, end, _ROWS_AT_ONCE)) is not None:
        parts.append(points(history))
        start, count = int(history.times[-1]) + 1, count + len(history)
        if count > MOST_CYCLES:
            raise StatusError(_Codes.BadAggregateConfigurationRejected)
    if (history := await store.history(end + 1, _FOREVER, reach)) is not None:
        parts.append(points(history))
    return Points.join(parts)


def _encoded(found: Aggregated, stamp: int, variable: Variable, request: Request) -> ua.DataValue:
    """A mean is no whole number, even of a tag that is."""
    code, moment = status(found.code), times.to_datetime(stamp)
    kind = variable.tag.kind if list(AGGREGATES)[request.function] in ("Minimum", "Maximum") else float
    variant = ua.Variant() if code.is_bad() else to_variant(found.value, kind, floats=variable.branch.floats)
    stamps: Any = moment, moment
    return ua.DataValue(variant, code, *stamps)

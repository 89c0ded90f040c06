"""Reading a plant's own history. All times here are on the plant's clock."""

from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from datetime import datetime
from typing import Any

from asyncua import ua

from opcua_softsensor import times
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.link import Link
from opcua_softsensor.opcua.client.updates import Source, Update, update_of
from opcua_softsensor.opcua.server.stack.nodes import standard
from opcua_softsensor.opcua.variants import moment_of, status

_Codes = ua.StatusCodes

_PAGE = 500  # values; decoding more at once would delay the loops
_MOST_IDLE_PAGES = 100  # that have a continuation point and nothing new
_LOOK_BACK = 400 * times.DAY
_EMPTY = (_Codes.BadNoData, _Codes.BadNoDataAvailable)
_PLACEHOLDERS = (_Codes.BadBoundNotFound, _Codes.BadBoundNotSupported)
_PASSING = (
    _Codes.BadTimeout,
    _Codes.BadSessionIdInvalid,
    _Codes.BadSessionClosed,
    _Codes.BadSecureChannelClosed,
    _Codes.BadConnectionClosed,
    _Codes.BadShutdown,
    _Codes.BadNoContinuationPoints,
    _Codes.BadContinuationPointInvalid,
    _Codes.BadResourceUnavailable,
    _Codes.BadServerTooBusy,
)


class NoHistoryError(ServiceError):
    """The plant keeps none of this tag, or not for us. Any other ServiceError may pass."""


class PlantHistory:
    def __init__(self, link: Link) -> None:
        self._link = link

    async def clock_offset(self) -> int:
        """Our time less the server's. 0 if it does not tell."""
        asked = times.now()
        try:
            theirs = await self._link.attribute(standard(ua.ObjectIds.Server_ServerStatus_CurrentTime))
        except (OSError, ua.UaError) as error:
            raise ServiceError(f"it does not answer ({type(error).__name__})") from None
        moment = moment_of(theirs) if isinstance(theirs, datetime) else None
        return 0 if moment is None else (asked + times.now()) // 2 - moment

    async def pages(self, source: Source, after: int, until: int, size: int = _PAGE) -> AsyncIterator[list[Update]]:
        """In the order of time. Some servers end a long answer with no continuation point, so we ask again."""
        point, start, idle = None, after, 0
        try:
            while True:
                updates, point = await self._read(source, start, until + 1, size, point)
                if new := _between(updates, after, until):
                    after, idle = new[-1].stamp or 0, 0
                    yield new
                elif (idle := idle + 1) > _MOST_IDLE_PAGES:
                    raise NoHistoryError("its continuation points lead nowhere")
                if point is None:
                    if not new or after >= until:
                        return
                    start = after
        finally:
            if point is not None:  # a PLC has few of them
                with suppress(ServiceError):
                    await self._read(source, start, until + 1, size, point, release=True)

    async def first(self, source: Source, after: int, until: int) -> Update | None:
        async with aclosing(self.pages(source, after, until, size=4)) as pages:  # type: ignore[type-var]
            async for page in pages:
                return page[0]
        return None

    async def standing(self, source: Source, time: int) -> Update | None:
        """The last value up to this time. Not every server gives bounds, and not every one reads backwards."""
        found: list[Update] = []
        for start, end, bounds in ((time, time + 1, True), (time, max(time - _LOOK_BACK, 0), False)):
            with suppress(NoHistoryError):
                updates, point = await self._read(source, start, end, 2, bounds=bounds)
                if point is not None:
                    await self._read(source, start, end, 2, point, bounds, release=True)
                if found := _between(updates, -1, time):
                    break
        if not found:
            return None
        async for page in self.pages(source, found[-1].stamp or 0, time):  # in case it gave the oldest
            found = page
        return found[-1]

    async def _read(
        self,
        source: Source,
        start: int,
        end: int,
        size: int,
        point: Any = None,
        bounds: bool = False,
        release: bool = False,
    ) -> tuple[list[Update], bytes | None]:
        if (node := self._link.resolve(source.tag)) is None:
            raise NoHistoryError("it does not have the tag's namespace")
        details: Any = ua.ReadRawModifiedDetails(False, _date(start), _date(end), ua.UInt32(size), bounds)
        wanted = [ua.HistoryReadValueId(node, ContinuationPoint=point)]
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, release, wanted)
        try:
            (result,) = await self._link.client.uaclient.history_read(request)
            if result.StatusCode.value in _EMPTY:
                return [], None
            if result.StatusCode.is_bad():
                result.StatusCode.check()
            values = getattr(result.HistoryData, "DataValues", None) or ()
            real = [data for data in values if not (data.StatusCode and data.StatusCode.value in _PLACEHOLDERS)]
            updates = [update_of(source, await self._link.unpacked(node, data)) for data in real]
        except ua.UaStatusCodeError as error:
            kind = ServiceError if error.code in _PASSING else NoHistoryError
            raise kind(f"it answers {status(error.code).name}") from None
        except (OSError, ValueError, ua.UaError) as error:
            raise ServiceError(f"it does not answer ({type(error).__name__})") from None
        return updates, result.ContinuationPoint or None


def _between(updates: list[Update], after: int, until: int) -> list[Update]:
    within = (update for update in updates if update.stamp is not None and after < update.stamp <= until)
    return sorted(within, key=lambda update: update.stamp or 0)


def _date(time: int) -> Any:
    return times.to_datetime(time)

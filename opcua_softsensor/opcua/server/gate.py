"""Every write and call from a client passes here, and gets its own answer."""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from asyncua import ua

from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.server.address_space import AddressSpace, Branch, Caller, Variable
from opcua_softsensor.opcua.server.stack.nodes import WRITE
from opcua_softsensor.opcua.server.stack.reading import Range, parse_range, patched
from opcua_softsensor.opcua.tag import AbandonedError, Written
from opcua_softsensor.opcua.variants import (
    StatusError,
    from_variant,
    judge_reading,
    moment_of,
    quality_of,
    status,
    to_variant,
)
from opcua_softsensor.security.roles import Role

_log = logging.getLogger(__name__)
_Codes = ua.StatusCodes


class WriteGate:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._patching = asyncio.Lock()  # two clients that write different elements must not undo each other

    async def write(self, items: list[ua.WriteValue], user: str, role: Role) -> list[ua.StatusCode]:
        answers = [status(_Codes.Good)] * len(items)
        variables = [self._space.variables.get(item.NodeId) for item in items]
        touched: dict[Branch, None] = {}
        refused: dict[Branch, set[str]] = defaultdict(set)
        faults: set[int] = set()

        async def attempt(index: int, is_trial: bool = False) -> None:
            item, variable = items[index], variables[index]
            try:
                own = self._admit(item, variable, role)
                part = parse_range(item.IndexRange)
                async with self._patching if own.tag.shape else nullcontext():
                    written = _checked(own, item.Value, part, user, refused[own.branch])
                    if not is_trial and own.tag.write is not None:
                        touched[own.branch] = None
                        with _answering(item.NodeId):
                            await own.tag.write(replace(written, is_intact=not faults))
            except StatusError as error:
                answers[index] = error.status
                faults.add(index)
                if variable is not None:
                    refused[variable.branch].add(variable.tag.path)

        # A client that writes a whole cluster at once cannot always choose the order. So commands come last, and each
        # is checked before any acts.
        commands = [index for index, variable in enumerate(variables) if variable and variable.tag.is_command]
        for index in sorted(set(range(len(items))).difference(commands)):
            await attempt(index)
        for index in commands:
            await attempt(index, is_trial=True)
        for index in commands:
            if index not in faults:
                await attempt(index)
        for branch in touched:
            await branch.publish()
        return answers

    async def call(
        self, request: ua.CallMethodRequest, user: str, role: Role, session: ua.NodeId
    ) -> ua.CallMethodResult:
        try:
            if request.MethodId in self._space.standard_methods:
                await self._call_standard(request, Caller(user, role, session))
                return ua.CallMethodResult()
            return ua.CallMethodResult(OutputArguments=await self._call(request, user, role))
        except StatusError as error:
            return ua.CallMethodResult(error.status)

    def as_seen_by(self, role: Role, items: list[ua.ReadValueId], results: list[ua.DataValue]) -> list[ua.DataValue]:
        """The results of a read, with UserAccessLevel and UserExecutable showing what this role may do."""
        return [self._as_seen_by(role, item, data) for item, data in zip(items or (), results, strict=True)]

    def _as_seen_by(self, role: Role, item: ua.ReadValueId, data: ua.DataValue) -> ua.DataValue:
        space, node, content = self._space, item.NodeId, None if data.Value is None else data.Value.Value
        if item.AttributeId == ua.AttributeIds.UserAccessLevel and isinstance(content, int):
            if node not in space.variables or role < space.variables[node].tag.role:
                return replace(data, Value=ua.Variant(content & ~WRITE, ua.VariantType.Byte))
        elif item.AttributeId == ua.AttributeIds.UserExecutable and content:
            own, standard = space.methods.get(node), space.standard_methods.get(node)
            needed = own[0].role if own else standard[0] if standard else None
            return replace(data, Value=ua.Variant(needed is not None and role >= needed))
        return data

    def _admit(self, item: ua.WriteValue, variable: Variable | None, role: Role) -> Variable:
        is_reloaded = variable is not self._space.variables.get(item.NodeId)  # since the request came
        if is_reloaded or item.NodeId not in self._space.server.iserver.aspace:
            raise StatusError(_Codes.BadNodeIdUnknown)
        if variable is None or variable.tag.write is None or item.AttributeId != ua.AttributeIds.Value:
            raise StatusError(_Codes.BadNotWritable)
        if role < variable.tag.role:
            raise StatusError(_Codes.BadUserAccessDenied)
        return variable

    async def _call(self, request: ua.CallMethodRequest, user: str, role: Role) -> list[ua.Variant]:
        if request.MethodId not in self._space.methods:
            raise StatusError(_Codes.BadMethodInvalid)
        (method, branch), given = self._space.methods[request.MethodId], request.InputArguments or []
        _check_call(role, method.role, len(given), len(method.inputs))
        inputs = [from_variant(one, own.kind, own.is_list) for one, own in zip(given, method.inputs, strict=True)]
        with _answering(request.MethodId):
            outputs = await method.call(user, *inputs)
        await branch.publish()
        pairs = zip(outputs, method.outputs, strict=True)
        return [to_variant(output, own.kind, floats=branch.floats) for output, own in pairs]

    async def _call_standard(self, request: ua.CallMethodRequest, caller: Caller) -> None:
        (needed, count, method), given = self._space.standard_methods[request.MethodId], request.InputArguments or []
        _check_call(caller.role, needed, len(given), count)
        with _answering(request.ObjectId):
            await method(caller, request.ObjectId, *given)


def _check_call(role: Role, needed: Role, given: int, expected: int) -> None:
    if role < needed:
        raise StatusError(_Codes.BadUserAccessDenied)
    if given != expected:
        raise StatusError(_Codes.BadArgumentsMissing if given < expected else _Codes.BadTooManyArguments)


def _checked(variable: Variable, data: ua.DataValue, part: Range, user: str, refused: set[str]) -> Written:
    tag, stamp = variable.tag, moment_of(data.SourceTimestamp)
    quality = judge_reading(data.StatusCode)[0] if tag.is_reading else quality_of(data.StatusCode)
    if quality != Quality.GOOD and not tag.is_reading:
        raise StatusError(_Codes.BadWriteNotSupported)
    if part and not tag.shape:
        raise StatusError(_Codes.BadWriteNotSupported if tag.kind is str else _Codes.BadIndexRangeNoData)
    if quality == Quality.LOST:
        return Written(None, user, quality, stamp)
    content = _whole(variable, data.Value, part) if part else from_variant(data.Value, tag.kind, bool(tag.shape))
    if tag.shape and len(content) != math.prod(tag.shape):
        raise StatusError(_Codes.BadOutOfRange)
    if tag.kind in (float, int) and not (tag.limits[0] <= np.min(content) and np.max(content) <= tag.limits[1]):
        raise StatusError(_Codes.BadOutOfRange)
    return Written(content, user, quality, stamp, refused)


def _whole(variable: Variable, variant: ua.Variant | None, part: Range) -> list[Any]:
    """The array as it would be after the write. One element may come as a scalar."""
    is_array = variant is not None and bool(variant.is_array)
    given = from_variant(variant, variable.tag.kind, is_array)
    return patched(np.reshape(variable.value().content, variable.tag.shape), part, given if is_array else [given])


@contextmanager
def _answering(node: ua.NodeId) -> Iterator[None]:
    """A status code has no room for the reason, so that goes to the log."""
    try:
        yield
    except StatusError:
        raise
    except InputError as error:
        _log.warning("%s: refused: %s", node.Identifier, error)
        is_abandoned = isinstance(error, AbandonedError)
        raise StatusError(_Codes.BadOperationAbandoned if is_abandoned else _Codes.BadOutOfRange) from None
    except ServiceError as error:
        _log.error("%s: refused: %s", node.Identifier, error)
        raise StatusError(_Codes.BadResourceUnavailable) from None
    except Exception:
        _log.exception("%s: failed", node.Identifier)
        raise StatusError(_Codes.BadInternalError) from None

"""Every write and call from a client passes here, and gets its own answer."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from asyncua import ua

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.address_space import AddressSpace, Branch, Variable
from opcua_softsensor.opcua.tag import Tag, Written
from opcua_softsensor.opcua.variants import StatusError, from_variant, moment_of, quality_of, status, to_variant
from opcua_softsensor.runtime.cycles import Quality
from opcua_softsensor.security.roles import Role

_log = logging.getLogger(__name__)
_Codes = ua.StatusCodes


class WriteGate:
    def __init__(self, space: AddressSpace) -> None:
        self._space = space

    async def write(self, items: list[ua.WriteValue], user: str, role: Role) -> list[ua.StatusCode]:
        answers = [status(_Codes.Good)] * len(items)
        variables = [self._space.variables.get(item.NodeId) for item in items]
        touched: dict[Branch, None] = {}
        # A client that writes a whole cluster at once cannot always choose the order.
        commands = [bool(variable and variable.tag.is_command) for variable in variables]
        for index in sorted(range(len(items)), key=commands.__getitem__):
            try:
                touched[await self._write(items[index], variables[index], user, role)] = None
            except StatusError as error:
                answers[index] = error.status
        for branch in touched:
            await branch.publish()
        return answers

    async def call(self, request: ua.CallMethodRequest, user: str, role: Role) -> ua.CallMethodResult:
        try:
            return ua.CallMethodResult(OutputArguments=await self._call(request, user, role))
        except StatusError as error:
            return ua.CallMethodResult(error.status)

    async def _write(self, item: ua.WriteValue, variable: Variable | None, user: str, role: Role) -> Branch:
        if item.NodeId not in self._space.server.iserver.aspace:
            raise StatusError(_Codes.BadNodeIdUnknown)
        if variable is None or variable.tag.write is None or item.AttributeId != ua.AttributeIds.Value:
            raise StatusError(_Codes.BadNotWritable)
        if role < variable.tag.role:
            raise StatusError(_Codes.BadUserAccessDenied)
        if item.IndexRange:
            raise StatusError(_Codes.BadWriteNotSupported)
        written = _checked(variable.tag, item.Value, user)
        with _answering(item.NodeId):
            await variable.tag.write(written)
        return variable.branch

    async def _call(self, request: ua.CallMethodRequest, user: str, role: Role) -> list[ua.Variant]:
        if request.MethodId not in self._space.methods:
            raise StatusError(_Codes.BadMethodInvalid)
        (method, branch), given = self._space.methods[request.MethodId], request.InputArguments or []
        if role < method.role:
            raise StatusError(_Codes.BadUserAccessDenied)
        if len(given) != len(method.inputs):
            raise StatusError(
                _Codes.BadArgumentsMissing if len(given) < len(method.inputs) else _Codes.BadTooManyArguments
            )
        inputs = [from_variant(one, own.kind, own.is_list) for one, own in zip(given, method.inputs, strict=True)]
        with _answering(request.MethodId):
            outputs = await method.call(user, *inputs)
        await branch.publish()
        return [to_variant(output, own.kind) for output, own in zip(outputs, method.outputs, strict=True)]


def _checked(tag: Tag, data: ua.DataValue, user: str) -> Written:
    quality, stamp = quality_of(data.StatusCode), moment_of(data.SourceTimestamp)
    if quality != Quality.GOOD and not tag.is_reading:
        raise StatusError(_Codes.BadWriteNotSupported)
    if quality == Quality.LOST:
        return Written(None, user, quality, stamp)
    content = from_variant(data.Value, tag.kind, bool(tag.shape))
    if tag.shape and len(content) != math.prod(tag.shape):
        raise StatusError(_Codes.BadOutOfRange)
    if tag.kind in (float, int) and not (tag.limits[0] <= np.min(content) and np.max(content) <= tag.limits[1]):
        raise StatusError(_Codes.BadOutOfRange)
    return Written(content, user, quality, stamp)


@contextmanager
def _answering(node: ua.NodeId) -> Iterator[None]:
    """A status code has no room for the reason, so that goes to the log."""
    try:
        yield
    except StatusError:
        raise
    except InputError as error:
        _log.warning("%s: refused: %s", node.Identifier, error)
        raise StatusError(_Codes.BadOutOfRange) from None
    except ServiceError as error:
        _log.error("%s: refused: %s", node.Identifier, error)
        raise StatusError(_Codes.BadResourceUnavailable) from None
    except Exception:
        _log.exception("%s: failed", node.Identifier)
        raise StatusError(_Codes.BadInternalError) from None

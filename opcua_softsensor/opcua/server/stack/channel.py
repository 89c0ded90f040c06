"""What the sessions on one connection share: the sizes that its client can take, and the way out.

As shipped, asyncua crosses the two buffer sizes, takes the client's limit on responses for a limit on requests, and
keeps one session and one queue of Publish requests for each connection.
"""

import asyncio
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_to_binary

from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.server.stack.session import GatedServer, GatedSession
from opcua_softsensor.opcua.variants import status

_Message: Any = ua.MessageType  # declared as a type, but holds bytes
_CHUNK_OVERHEAD = 128  # bytes of headers, padding and signature, at most


class Channel:
    def __init__(self, transport: asyncio.WriteTransport, connection: SecureConnection, sizes: TransportLimits) -> None:
        self.transport = transport
        self.connection = connection
        self.sizes = sizes
        self.most_bytes = limits.MESSAGE_BYTES  # of a response

    def acknowledge(self, hello: ua.Hello) -> ua.Acknowledge:
        """We receive what it sends, and send what it receives."""
        sizes = self.sizes
        sizes.max_recv_buffer = min(sizes.max_recv_buffer, hello.SendBufferSize)
        sizes.max_send_buffer = min(sizes.max_send_buffer, hello.ReceiveBufferSize)
        in_chunks = hello.MaxChunkCount * (sizes.max_send_buffer - _CHUNK_OVERHEAD)
        self.most_bytes = min(filter(None, (self.most_bytes, hello.MaxMessageSize, in_chunks)))
        stated: Any = sizes.max_recv_buffer, sizes.max_send_buffer, sizes.max_message_size, sizes.max_chunk_count
        return ua.Acknowledge(ua.UInt32(0), *stated)

    def send(self, handle: int, sequence: Any, response: Any, kind: Any, most_bytes: int) -> None:
        if self.transport.is_closing():
            return
        response.ResponseHeader.RequestHandle = handle
        body = struct_to_binary(response)
        if len(body) > most_bytes and kind == _Message.SecureMessage:
            body = struct_to_binary(_refusal(handle, ua.StatusCodes.BadResponseTooLarge))
        self.transport.write(self.connection.message_to_binary(body, kind, sequence.RequestId))


class SessionLink(UaProcessor):
    """Serves one session's requests, and holds its Publish requests. `hang_up` is told when it must end."""

    session: GatedSession

    def __init__(
        self, server: GatedServer, channel: Channel, hang_up: Callable[["SessionLink", int, str], None]
    ) -> None:
        super().__init__(server, channel.transport, channel.sizes)
        self._connection = channel.connection
        self._channel = channel
        self._hang_up = hang_up

    @property
    def most_bytes(self) -> int:
        return min(self._channel.most_bytes, self.session.most_bytes)

    async def serve(self, typeid: ua.NodeId, header: ua.RequestHeader, sequence: Any, body: Any) -> Any:
        return await self._process_message(typeid, header, sequence, body)  # type: ignore[no-untyped-call]

    def send_response(
        self, requesthandle: int, seqhdr: Any, response: Any, msgtype: Any = _Message.SecureMessage
    ) -> None:
        self._channel.send(requesthandle, seqhdr, response, msgtype, self.most_bytes)

    def hang_up(self, code: int, reason: str) -> None:
        self._hang_up(self, code, reason)

    def turn_away(self, code: int) -> None:
        """Answers the Publish requests that wait."""
        while self._publish_requests:
            request = self._publish_requests.popleft()
            handle = request.requesthdr.RequestHandle
            self.send_response(handle, request.seqhdr, _refusal(handle, code))


def _refusal(handle: Any, code: int) -> ua.ServiceFault:
    refusal = ua.ServiceFault()
    refusal.ResponseHeader.RequestHandle, refusal.ResponseHeader.ServiceResult = handle, status(code)
    return refusal

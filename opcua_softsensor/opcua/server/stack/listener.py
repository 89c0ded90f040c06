"""Accepting connections and reading their messages.

asyncua's own listener buffers a chunk of any declared size, goes on after a message that fails its checks, and queues
answers without end for a client that does not read them. Once it is full of idle sockets, it turns real clients away.
"""

import asyncio
import logging
import math
import struct
import time
from contextlib import suppress

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import header_from_binary

from opcua_softsensor.listening import Listener
from opcua_softsensor.opcua.server.stack import housekeeping, limits
from opcua_softsensor.opcua.server.stack.decoding import bound_decoding
from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.server.stack.processor import Processor
from opcua_softsensor.opcua.server.stack.session import GatedServer

_Codes = ua.StatusCodes
_PREFIX = struct.Struct("<4sI")  # the kind of chunk, and its size
_SMALLEST_CHUNK = 12
_ROUND = 1.0  # seconds

_log = logging.getLogger(__name__)


class GuardedServer(Server):
    iserver: GatedServer

    def __init__(self, iserver: GatedServer) -> None:
        super().__init__(iserver)
        bound_decoding()
        self.application_type = ua.ApplicationType.Server
        chunks = math.ceil(limits.MESSAGE_BYTES / 8000)  # a client may choose chunks of 8 kB
        self.limits = TransportLimits(limits.CHUNK_BYTES, limits.CHUNK_BYTES, chunks, limits.MESSAGE_BYTES)
        self.connections: dict[Processor, float] = {}  # with the time when each was last logged in, or else opened
        self._permission_ruleset = None  # type: ignore[assignment]  # the processor decides
        self.listener: Listener | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._keeper: asyncio.Task[None] | None = None

    async def start(self) -> None:
        if not self._policies:
            await self._setup_server_nodes()
        host, port = self._get_bind_socket_info()
        listener = Listener(host, port or 0, self._protocol, None)
        await listener.open()
        await self.iserver.start()
        self.listener = listener
        listener.start()
        self._keeper = asyncio.create_task(self._keep_house())

    async def stop(self) -> None:
        if self.listener is None or self._keeper is None:
            return
        listener, self.listener = self.listener, None
        await listener.close()
        self._keeper.cancel()
        for processor in list(self.connections):
            processor.hang_up(_Codes.BadShutdown, "The server is stopping.")
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(self._keeper, *self._tasks, return_exceptions=True)
        await self.iserver.stop()

    def _protocol(self) -> asyncio.StreamReaderProtocol:
        return asyncio.StreamReaderProtocol(asyncio.StreamReader(), self._accept)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        processor = Processor(self.iserver, writer.transport, self.limits)
        if self.listener is None or (len(self.connections) >= limits.CONNECTIONS and not self._drop_a_stranger()):
            processor.hang_up(_Codes.BadTcpServerTooBusy, "The server has too many connections.")
            return
        processor.set_policies(self._policies)  # type: ignore[no-untyped-call]
        self.connections[processor] = time.monotonic()
        task = asyncio.create_task(self._serve(processor, reader, writer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _drop_a_stranger(self) -> bool:
        """The oldest connection that has not logged in, as the standard asks."""
        stranger = next((processor for processor in self.connections if not processor.is_logged_in), None)
        if stranger is not None:
            del self.connections[stranger]
            stranger.hang_up(_Codes.BadTcpServerTooBusy, "The server has too many connections.")
        return stranger is not None

    async def _serve(self, processor: Processor, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while not writer.is_closing() and await processor.process(*await _read_chunk(reader)):
                await writer.drain()  # a client that does not read its answers is not listened to either
                await asyncio.sleep(0)  # neither of those yields while there is more to read
        except (asyncio.IncompleteReadError, OSError):
            pass
        except ua.UaStatusCodeError as error:
            processor.hang_up(error.code, ua.StatusCode(ua.UInt32(error.code)).doc)
        except Exception:
            self.iserver.refusals.note(processor.address, "it sent a message that is malformed or fails its checks.")
            processor.hang_up(_Codes.BadSecurityChecksFailed, "The message is malformed or fails its checks.")
        finally:
            self.connections.pop(processor, None)
            writer.transport.abort()
            await processor.close()
            with suppress(OSError):  # or asyncio logs a reset as an error that no one saw
                await writer.wait_closed()
            if reset := reader.exception():
                reset.__traceback__ = None  # a cycle through this frame, and so through all of the connection

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(_ROUND)
            try:
                self._drop_loiterers()
                await housekeeping.end_silent(self.iserver)
                await housekeeping.end_disallowed(self.iserver)
            except Exception:
                _log.exception("the sessions could not be checked")

    def _drop_loiterers(self) -> None:
        now = time.monotonic()
        for processor, since in self.connections.items():
            if processor.is_logged_in:
                self.connections[processor] = now
            elif now - since > limits.LOGIN_SECONDS:
                processor.hang_up(_Codes.BadTimeout, "No session was activated in time.")


async def _read_chunk(reader: asyncio.StreamReader) -> tuple[ua.Header, Buffer]:
    prefix = await reader.readexactly(_PREFIX.size)
    _, size = _PREFIX.unpack(prefix)
    if size > limits.CHUNK_BYTES:
        raise fault(_Codes.BadTcpMessageTooLarge)
    if size < _SMALLEST_CHUNK:
        raise fault(_Codes.BadDecodingError)
    chunk = Buffer(prefix + await reader.readexactly(size - _PREFIX.size))
    return header_from_binary(chunk), chunk

"""A TCP port that stays open, for the OPC UA server and the live page alike.

On Windows, asyncio's own server closes its port for good when one client resets its connection while it is being
accepted (CPython bug gh-93821). So connections are accepted here, in the same way on every system, and asyncio
gets them afterwards.
"""

import asyncio
import errno
import logging
import os
import selectors
import socket
import ssl
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

ROUND = 1.0  # seconds between two looks at a quiet port, and between two attempts to open a lost one

_BACKLOG = 100
_ATTEMPTS = 2 * _BACKLOG
_EXHAUSTED = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, 10024}  # the last is Windows' EMFILE

_log = logging.getLogger(__name__)


class Listener:
    """`trouble` says why no new client gets in, and is empty while they do."""

    def __init__(
        self, host: str | None, port: int, protocol: Callable[[], asyncio.BaseProtocol], tls: ssl.SSLContext | None
    ) -> None:
        self.host, self.port = host, port
        self.trouble = ""
        self.sockets: list[socket.socket] = []  # one for each of the host's addresses; none while the port is lost
        self._protocol, self._tls = protocol, tls
        self._keeper: asyncio.Task[None] | None = None
        self._handshakes: set[asyncio.Task[None]] = set()

    async def open(self) -> None:
        """Takes the port, or raises OSError. Clients wait until `start`."""
        addresses = await asyncio.get_running_loop().getaddrinfo(
            self.host, self.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        self.sockets = _bound({address: family for family, *_, address in addresses})

    def start(self) -> None:
        self._keeper = asyncio.create_task(self._keep_open())

    async def close(self) -> None:
        """Connections that are established stay."""
        tasks = [task for task in (self._keeper, *self._handshakes) if task is not None]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._release()

    async def _keep_open(self) -> None:
        while True:
            try:
                if not self.sockets:
                    await self.open()
                    _log.warning("port %d was lost, and is open again", self.port)
                await self._accept_for_ever()
            except Exception as error:  # whatever it was, the port must not stay shut unnoticed
                self._release()
                self.trouble = f"port {self.port} is lost: {getattr(error, 'strerror', None) or error}"
            await asyncio.sleep(ROUND)

    async def _accept_for_ever(self) -> None:
        """A thread waits for clients, since Windows' event loop cannot wait for a socket without accepting."""
        loop = asyncio.get_running_loop()
        with ExitStack() as stack:
            selector = stack.enter_context(selectors.DefaultSelector())
            alarm, bell = map(stack.enter_context, socket.socketpair())
            waiter = stack.enter_context(ThreadPoolExecutor(1, f"port-{self.port}"))
            stack.callback(bell.close)  # ends the wait, so that the thread lets go of the port at once
            for one in (alarm, *self.sockets):
                selector.register(one, selectors.EVENT_READ)
            while True:
                try:
                    for listening in self.sockets:  # the quiet ones too: only a failing accept shows that one is dead
                        self._accept_waiting(listening)
                    self.trouble = ""
                except OSError as error:
                    if error.errno not in _EXHAUSTED:
                        raise
                    self.trouble = f"port {self.port} takes no more clients: {error.strerror}"
                    await asyncio.sleep(ROUND)
                await loop.run_in_executor(waiter, selector.select, ROUND)

    def _accept_waiting(self, listening: socket.socket) -> None:
        """Many errors can mean that a client has gone. So a port is dead only if its errors outlast its queue."""
        errors = []
        for _ in range(_ATTEMPTS):
            try:
                accepted, peer = listening.accept()
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno in _EXHAUSTED:
                    raise
                errors.append(error)
            else:
                self._hand_over(_Connection(accepted, peer))
        if len(errors) == _ATTEMPTS and not isinstance(errors[-1], ConnectionError):
            raise errors[-1]

    def _hand_over(self, connection: "_Connection") -> None:
        async def shake_hands() -> None:
            await asyncio.get_running_loop().connect_accepted_socket(self._protocol, connection, ssl=self._tls)

        def finished(task: asyncio.Task[None]) -> None:
            self._handshakes.discard(task)
            if task.cancelled() or task.exception():  # such as a client that has left, or speaks no TLS
                connection.close()

        task = asyncio.create_task(shake_hands())
        self._handshakes.add(task)
        task.add_done_callback(finished)

    def _release(self) -> None:
        sockets, self.sockets = self.sockets, []
        for one in sockets:
            with suppress(OSError):
                one.close()


class _Connection(socket.socket):
    """asyncio asks for the peer and shuts the socket down without expecting that the client may be gone by then."""

    def __init__(self, accepted: socket.socket, peer: Any) -> None:
        super().__init__(accepted.family, accepted.type, accepted.proto, accepted.detach())
        self._peer = peer
        with suppress(OSError):
            self.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a small answer could wait for 200 ms

    def getpeername(self) -> Any:
        return self._peer

    def shutdown(self, how: int, /) -> None:
        with suppress(OSError):
            super().shutdown(how)


def _bound(families: dict[Any, socket.AddressFamily]) -> list[socket.socket]:
    """A socket on each address that this computer has. `localhost` may name an IPv6 address though IPv6 is off."""
    sockets, absent = [], OSError(errno.EADDRNOTAVAIL, "no such address here")
    with ExitStack() as stack:
        for address, family in families.items():
            try:
                sockets.append(stack.enter_context(socket.create_server(address, family=family, backlog=_BACKLOG)))
                sockets[-1].setblocking(False)
            except OSError as error:
                absent = OSError(error.errno, _plainly(error))
                if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    raise absent from None
        if not sockets:
            raise absent
        stack.pop_all()
    return sockets


def _plainly(error: OSError) -> str:
    """Windows' own words for these two are long, and translated."""
    words = {errno.EADDRINUSE: "address already in use", errno.EADDRNOTAVAIL: "no such address here"}
    return words.get(error.errno or 0) or (error.strerror or os.strerror(error.errno or 0)).partition(" (while")[0]

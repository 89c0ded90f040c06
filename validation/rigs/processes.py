"""Real `softsensor` processes on free loopback ports, and real clients for them."""

import asyncio
import itertools
import os
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager, contextmanager
from datetime import UTC, datetime

from asyncua import Client, ua

# Seconds; only a failing test waits this long. On a very busy computer, or under Wine, one start can take a minute.
PATIENCE = 180

# Each worker has ports of its own, below those that the system gives to outgoing connections. So nothing takes one
# between its choice and its use.
_PORTS_OF_A_WORKER = 1500
_FIRST_PORT = 20_000 + _PORTS_OF_A_WORKER * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw7")[2:]) % 8)
_TURNS = itertools.count(37 * os.getpid())


def free_port():
    """The next port is free too, as `demo` needs."""
    while True:
        port = _FIRST_PORT + 2 * next(_TURNS) % _PORTS_OF_A_WORKER
        with socket.socket() as one, socket.socket() as following:
            try:
                one.bind(("127.0.0.1", port))
                following.bind(("127.0.0.1", port + 1))
            except OSError:
                continue
            return port


def free_endpoint():
    return f"opc.tcp://127.0.0.1:{free_port()}"


def command_line(*arguments):
    return [sys.executable, "-m", "opcua_softsensor", *map(str, arguments)]


@contextmanager
def started(*arguments):
    """Its output goes to the test's own, which pytest shows on a failure."""
    process = subprocess.Popen(command_line(*arguments))
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()
            process.wait()


async def until(check, patience=PATIENCE):
    """The first true result of `check`, which may be asynchronous."""
    deadline = time.monotonic() + patience
    while True:
        result = check()
        result = await result if asyncio.iscoroutine(result) else result
        if result:
            return result
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.05)


class Tags:
    """One reactor's tags, as a client sees them."""

    def __init__(self, client, reactor):
        self.client = client
        self.reactor = reactor

    def node(self, path):
        return self.client.get_node(f"ns=2;s={self.reactor}.{path}")

    async def data(self, path):
        return await self.node(path).read_data_value(raise_on_bad_status=False)

    async def read(self, path):
        return (await self.data(path)).Value.Value

    async def status(self, path):
        return (await self.data(path)).StatusCode.name

    async def write(self, path, value):
        """The name of the status code that answers it."""
        return (await self.write_all({path: value}))[0]

    async def write_all(self, values):
        items = [
            ua.WriteValue(
                self.node(path).nodeid,
                ua.AttributeIds.Value,
                Value=value if isinstance(value, ua.DataValue) else ua.DataValue(value),
            )
            for path, value in values.items()
        ]
        return [code.name for code in await self.client.uaclient.write(ua.WriteParameters(items))]

    async def pulse(self, path):
        assert await self.write(path, True) == "Good"
        assert await self.write(path, False) == "Good"

    async def wait(self, path, holds, patience=PATIENCE):
        """The tag's value once it has one for which `holds` is true."""
        deadline = time.monotonic() + patience
        while (value := await self.read(path)) is None or not holds(value):
            assert time.monotonic() < deadline, f"{path} stays at {value!r}: {await self.read('Status.Message')}"
            await asyncio.sleep(0.05)
        return value

    async def reaches(self, path, status):
        """Until the name of the tag's status code starts so."""

        async def holds():
            return (await self.status(path)).startswith(status)

        await until(holds)

    async def cycles(self, count):
        start = await self.read("Status.Cycles")
        await self.wait("Status.Cycles", lambda done: done >= start + count)

    async def caught_up(self):
        """Until all that has been written is in a cycle. To count cycles will not do, as they may be old ones."""
        now = datetime.now(UTC)
        await self.wait("Status.CycleEnd", lambda end: end > now)

    async def together(self, *paths):
        """Their DataValues from one request, so that all are of one moment."""
        return await self.client.read_attributes([self.node(path) for path in paths])


@asynccontextmanager
async def connected(endpoint, reactor="R", patience=PATIENCE):
    """Waits for the server to come up."""

    async def attempt():
        client = Client(endpoint, timeout=PATIENCE, watchdog_intervall=PATIENCE)
        try:
            await client.connect()
        except OSError:
            return None
        return client

    client = await until(attempt, patience)
    try:
        yield Tags(client, reactor)
    finally:
        await client.disconnect()

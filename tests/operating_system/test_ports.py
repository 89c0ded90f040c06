"""A port stays open, or else its loss shows."""

import asyncio
import errno
import logging
import socket
import sys
from urllib.parse import urlparse

import pytest

from opcua_softsensor import listening
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.service import ports
from opcua_softsensor.service.service import serving
from tests.support.heater import heated
from tests.support.ports import abort_connections, fetch
from validation.rigs.plc import Plc
from validation.rigs.processes import PATIENCE, connected, free_port, until
from validation.rigs.services import write_configuration

DEAD = errno.EINVAL


@pytest.fixture
def failing(monkeypatch):
    """By port, the errors with which the next accepts fail. After DEAD that socket never accepts again."""
    errors, dead, accept = {}, set(), socket.socket.accept

    def fail_first(own):
        waiting = errors.get(own.getsockname()[1])
        code = DEAD if own in dead else waiting.pop() if waiting else None
        if code is None:
            return accept(own)
        if code == DEAD:
            dead.add(own)
        raise OSError(code, "as the test says")

    monkeypatch.setattr(socket.socket, "accept", fail_first)
    monkeypatch.setattr(listening, "ROUND", 0.05)
    return errors


@pytest.fixture
def taken(monkeypatch):
    """Ports that another program gets before the service can open them again."""
    numbers, create = set(), socket.create_server

    def create_if_free(address, **options):
        if address[1] in numbers:
            raise OSError(errno.EADDRINUSE, "in use")
        return create(address, **options)

    monkeypatch.setattr(socket, "create_server", create_if_free)
    return numbers


async def test_whatever_happens_at_a_port_the_next_client_is_served(tmp_path, failing, taken, caplog):
    page = free_port()
    path, endpoint = write_configuration(tmp_path, web={"port": page})
    both = urlparse(endpoint).port, page

    async def both_serve():
        await until(lambda: not any(failing.values()) and all(map(is_open, both)))
        assert await asyncio.to_thread(fetch, page)
        async with connected(endpoint) as tags:
            await tags.wait("Status.Message", lambda message: "port" not in message)

    async with serving(Configuration(path)):
        for port in both:
            abort_connections(port)  # the event loop is held up, so they are gone before they are accepted
            await asyncio.to_thread(abort_connections, port)
            failing[port] = [errno.ECONNABORTED, errno.ECONNRESET, errno.ENOTCONN, errno.EHOSTUNREACH]
        await both_serve()
        assert "was lost" not in caplog.text
        assert not [record for record in caplog.records if record.levelno >= logging.ERROR]

        failing.update({port: [DEAD] for port in both})
        await until(lambda: caplog.text.count("was lost, and is open again") == 2)
        await both_serve()

        async with connected(endpoint) as tags:
            failing[both[0]] = [errno.EMFILE] * 10_000
            await tags.wait("Status.Message", lambda message: f"port {both[0]} takes no more clients" in message)
            failing[both[0]].clear()

            taken.add(page)
            failing[page] = [DEAD]
            lost = f"the live page's port {page} is lost: address already in use"
            await tags.wait("Status.Message", lambda message: lost in message)
            taken.clear()
            await tags.wait("Status.Message", lambda message: lost not in message)
        await both_serve()


def is_open(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


async def test_a_service_that_no_one_can_reach_says_so_and_then_stops_safely(tmp_path, failing, taken, monkeypatch):
    plc, path, endpoint = heated(tmp_path)
    port = urlparse(endpoint).port

    async def lose_the_port():
        async with serving(Configuration(path)):
            async with connected(endpoint) as tags:
                await until(lambda: plc.last("Heater"))
                taken.add(port)
                failing[port] = [DEAD]
                await tags.wait("Status.Message", lambda message: f"server's port {port} is lost" in message)
                assert await tags.read("Status.Health") == 1
            monkeypatch.setattr(ports, "PATIENCE", 0.1)
            await asyncio.sleep(PATIENCE)

    async with plc.running():
        with pytest.raises(ServiceError, match=f"port {port} is lost: address already in use. Stop the program"):
            await lose_the_port()
    assert plc.last("Heater") is False


async def test_small_answers_are_not_held_back_and_a_closed_port_is_free_at_once():
    port, delays = free_port(), asyncio.Queue()

    class Looking(asyncio.Protocol):
        def connection_made(self, transport):
            delays.put_nowait(transport.get_extra_info("socket").getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY))
            transport.close()

    for _ in range(2):
        listener = listening.Listener("localhost", port, Looking, None)
        await listener.open()
        listener.start()
        with socket.create_connection(("127.0.0.1", port)):
            assert await delays.get()
        await listener.close()


@pytest.mark.skipif(sys.platform != "win32", reason="only there does asyncio's own server lose its port")
async def test_the_tests_own_plc_outlasts_aborted_connections():
    async with Plc({}).running() as plc:
        abort_connections(urlparse(plc.endpoint).port)
        async with connected(plc.endpoint) as tags:
            assert "urn:plc" in await tags.client.get_namespace_array()

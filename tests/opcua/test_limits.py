"""The stated limits, on a bare server."""

import asyncio
import gc
import logging
import struct
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from asyncua import ua
from asyncua.ua import ua_binary, uaerrors

from opcua_softsensor.configuration.server import ServerSettings
from opcua_softsensor.opcua.server.endpoint import listening, make_server
from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.server.stack.processor import Processor
from opcua_softsensor.opcua.server.stack.session import GatedSession
from validation.connections import churn
from validation.rigs.processes import PATIENCE, free_endpoint, until
from validation.rigs.security import abandon, monitor, new_subscription, plain_client

CLOCK = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    """Shared, so that one key is made."""
    return tmp_path_factory.mktemp("data")


@pytest.fixture
async def server(data_dir):
    server = await make_server(ServerSettings(endpoint=free_endpoint(), security="none"), data_dir)
    async with listening(server):
        yield server


def client_of(server):
    return plain_client(server.endpoint.geturl())


@asynccontextmanager
async def socket_to(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.endpoint.port)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def parting_word(reader):
    answer = await asyncio.wait_for(reader.readexactly(12), PATIENCE)
    assert answer[:4] == b"ERRF"
    return ua.StatusCode(struct.unpack_from("<I", answer, 8)[0]).name


async def test_the_limits_are_stated_and_too_much_at_once_is_refused(server, monkeypatch):
    async with client_of(server) as client:
        clock = client.get_node(CLOCK)
        for name, limit in (("MaxSessions", 200), ("MaxArrayLength", 2e6), ("OperationLimits_MaxNodesPerRead", 5e4)):
            node = client.get_node(getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}"))
            assert await node.read_value() == limit
        with pytest.raises(uaerrors.BadEncodingLimitsExceeded):
            await clock.write_value(ua.Variant([True] * (limits.ARRAY_LENGTH + 1), ua.VariantType.Boolean))
        with pytest.raises(uaerrors.BadTooManyOperations):
            await client.uaclient.call([ua.CallMethodRequest()] * (limits.CALLS + 1))
        monkeypatch.setattr(limits, "FIELDS", 1000)
        with pytest.raises(uaerrors.BadEncodingLimitsExceeded):
            await client.read_values([clock] * 1000)
        assert await clock.read_value()


async def test_too_large_a_message_ends_its_connection_only(server):
    async with socket_to(server) as (reader, writer):
        writer.write(struct.pack("<4sI", b"HELF", 2**30))
        assert await parting_word(reader) == "BadTcpMessageTooLarge"
    async with client_of(server) as client:
        with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
            await client.get_node(CLOCK).write_value(bytes(limits.MESSAGE_BYTES))
    stranger = client_of(server)
    await stranger.connect_sessionless()
    with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
        await stranger.find_servers(["x" * 2**19])
    stranger.disconnect_socket()
    async with client_of(server) as client:
        assert await client.get_node(CLOCK).read_value()


async def test_the_largest_covariance_is_read_but_not_queued_or_read_thrice_at_once(server):
    cells = 1206**2
    flat = ua.Variant([0.5] * cells, ua.VariantType.Double)
    node = await server.nodes.objects.add_variable(1, "Covariance", ua.Variant([0.0], ua.VariantType.Double))
    await node.write_array_dimensions([1206, 1206])
    async with client_of(server) as client:
        number, _ = await new_subscription(client)
        assert (await monitor(client, number, [node.nodeid], queue=1000))[0].RevisedQueueSize == 1
        with pytest.raises(uaerrors.BadResponseTooLarge):
            await monitor(client, number, [node.nodeid] * 2)
        await client.uaclient.delete_subscriptions([number])
        await node.write_value(flat)
        assert len(await client.get_node(node.nodeid).read_value()) == cells
        with pytest.raises(uaerrors.BadResponseTooLarge):
            await client.read_values([client.get_node(node.nodeid)] * 3)
    assert len(ua_binary._reshape(flat.Value, [1206, 1206])) == 1206


async def test_idle_sockets_make_way_for_a_client_but_clients_do_not(server, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 2)
    async with AsyncExitStack() as stack:
        idle = [await stack.enter_async_context(socket_to(server)) for _ in range(2)]
        clients = [await stack.enter_async_context(client_of(server)) for _ in range(2)]
        late = await stack.enter_async_context(socket_to(server))
        assert [await parting_word(reader) for reader, _ in (*idle, late)] == ["BadTcpServerTooBusy"] * 3
        assert all([await client.get_node(CLOCK).read_value() for client in clients])


async def test_sessions_are_limited_and_an_abandoned_one_makes_way(server, monkeypatch):
    monkeypatch.setattr(limits, "SESSIONS", 1)
    await (first := client_of(server)).connect()
    await new_subscription(first, CLOCK)
    with pytest.raises(uaerrors.BadTooManySessions):
        await client_of(server).connect()
    await abandon(first)
    await until(lambda: not server.connections)
    async with client_of(server):
        assert not server.iserver.subscription_service.subscriptions


async def test_subscriptions_and_items_are_limited(server, monkeypatch):
    for name, limit in (("SUBSCRIPTIONS_PER_SESSION", 1), ("ITEMS_PER_SESSION", 2), ("ITEMS", 3)):
        monkeypatch.setattr(limits, name, limit)
    async with client_of(server) as one, client_of(server) as other:
        for client, granted in ((one, 2), (other, 1)):
            number, _ = await new_subscription(client)
            names = [result.StatusCode.name for result in await monitor(client, number, [CLOCK] * 3)]
            assert names == ["Good"] * granted + ["BadTooManyMonitoredItems"] * (3 - granted)
        with pytest.raises(uaerrors.BadTooManySubscriptions):
            await new_subscription(other)
        (result,) = await one.uaclient.transfer_subscriptions(ua.TransferSubscriptionsParameters([number], True))
        assert result.StatusCode.name == "BadUserAccessDenied"


async def test_a_silent_socket_and_a_silent_session_are_ended(server, monkeypatch):
    monkeypatch.setattr(limits, "LOGIN_SECONDS", 0.1)
    async with socket_to(server) as (reader, _):
        assert await parting_word(reader) == "BadTimeout"
    monkeypatch.undo()
    async with client_of(server):
        (session,) = server.iserver.sessions.values()
        assert session.session_timeout == 600  # it asked for an hour
        session.session_timeout = 0.1
        await until(lambda: not server.iserver.sessions and not server.connections)


async def test_abandoned_connections_leave_nothing_behind(server, monkeypatch):
    def alive():
        gc.collect()
        return sum(type(one) in (Processor, GatedSession) and one.iserver is server.iserver for one in gc.get_objects())

    async def new_client():
        return client_of(server)

    loggers = len(logging.Logger.manager.loggerDict)
    await churn(new_client, [CLOCK], 120)
    await until(lambda: not server.connections)
    subscriptions = server.iserver.subscription_service.subscriptions
    assert 0 < len(subscriptions) <= limits.ABANDONED_SESSIONS
    monkeypatch.setattr(limits, "ABANDONED_SECONDS", 0)
    await until(lambda: not subscriptions)
    assert not server.iserver.aspace[CLOCK].attributes[ua.AttributeIds.Value].datachange_callbacks
    assert len(logging.Logger.manager.loggerDict) < loggers + 10
    await until(lambda: alive() == 0)

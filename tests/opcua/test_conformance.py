"""What strict clients expect of our server."""

import asyncio
import struct
from urllib.parse import urlparse

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import uatcp_to_binary

from tests.support.subscribers import subscribed
from validation.rigs.processes import until
from validation.rigs.reactors import merged
from validation.rigs.security import new_subscription, plain_client
from validation.rigs.services import PUSHED, service_with

pytestmark = pytest.mark.asyncio(loop_scope="module")

LOOP = {"controller": "pid", "process_value": "do", "modulator": "none"}
CLOCK = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def tags(tmp_path_factory):
    reactor = merged(PUSHED, {"cycle": "1 h", "loops": {"air": LOOP}})
    async with service_with(tmp_path_factory.mktemp("service"), reactor) as tags:
        tags.endpoint = tags.client.server_url.geturl()
        yield tags


async def test_no_capability_is_null(tags):
    for holder in (ua.ObjectIds.Server_ServerCapabilities, ua.ObjectIds.HistoryServerCapabilities):
        properties = await tags.client.get_node(holder).get_properties()
        assert len(properties) > 10
        assert None not in await tags.client.read_values(properties)


async def test_a_subscription_is_revised_when_made_and_when_modified(tags):
    made = await tags.client.uaclient.create_subscription(ua.CreateSubscriptionParameters(500, 5, 20), lambda _: None)
    assert (made.RevisedLifetimeCount, made.RevisedMaxKeepAliveCount) == (60, 20)
    await tags.client.uaclient.delete_subscriptions([made.SubscriptionId])

    async with subscribed(tags.client) as subscriber:

        async def modify(*wishes):
            request = ua.ModifySubscriptionParameters(subscriber.id, *wishes)
            revised = await tags.client.uaclient.update_subscription(request)
            return revised.RevisedPublishingInterval, revised.RevisedLifetimeCount, revised.RevisedMaxKeepAliveCount

        item = await subscriber.watch(tags.node("Tuning.R.do"))
        await until(lambda: item)
        assert await modify(600_000, 1, 7) == (600_000, 21, 7)
        for value in (0.5, 0.6):
            await tags.write("Tuning.R.do", value)
        await asyncio.sleep(0.3)
        assert len(item) == 1
        assert await modify(1, 9000, 50, 1) == (10, 9000, 50)
        await item.reaches(0.6)
        assert subscriber.sizes == [1, 1, 1]


async def test_our_buffers_fit_the_clients(tags):
    reader, writer = await asyncio.open_connection("127.0.0.1", urlparse(tags.endpoint).port)
    writer.write(uatcp_to_binary(ua.MessageType.Hello, ua.Hello(0, 8192, 16384, 20_000, 0, tags.endpoint)))
    kind, _, _, receive, send, message, _ = struct.unpack("<4s6I", await reader.readexactly(28))
    writer.close()
    await writer.wait_closed()
    assert (kind, receive, send) == (b"ACKF", 16384, 8192)
    assert message > 20_000  # which is the limit on its requests, not on our responses


@pytest.mark.parametrize("limit", [{"max_messagesize": 20_000}, {"max_chunkcount": 1}])
async def test_a_response_that_the_client_cannot_take_is_refused_and_the_session_goes_on(tags, limit):
    client = plain_client(tags.endpoint)
    vars(client).update(limit)
    async with client:
        with pytest.raises(uaerrors.BadResponseTooLarge):
            await client.read_values([client.nodes.namespace_array] * 1000)
        assert len(await client.read_values([client.nodes.namespace_array] * 10)) == 10


async def test_two_sessions_share_a_channel(tags):
    async with plain_client(tags.endpoint) as client:
        session, first = client.uaclient.session, client.uaclient.session.authentication_token
        # Nothing is published while the client is in its second session, or it would ask that one for more.
        _, seen = await new_subscription(client, tags.node("Lab.AgeMinutes").nodeid, keep_alive=2000)
        await until(lambda: seen)  # and its next Publish request waits
        await client.create_session()
        await client.activate_session()
        assert session.authentication_token != first
        assert await client.get_node(CLOCK).read_value()
        with pytest.raises(uaerrors.BadNoSubscription):
            await session.publish([])
        await client.uaclient.protocol.send_request(ua.CloseSessionRequest())
        session.restore_authentication_token(first)
        for age in (1, 2):
            await tags.write("Lab.AgeMinutes", age)
            await until(lambda age=age: seen[-1].Value.Value.Value == age)


@pytest.mark.parametrize("fault", [{"Tuning.x0.biomass": -1.0}, {"Tuning.x0.biomas": 1.0}, {"Commands.Reload": "yes"}])
async def test_reset_and_mode_do_not_act_beside_a_refused_item(tags, fault):
    start = await tags.read("Status.BatchStart")
    answers = await tags.write_all({"Commands.Reset": True, "Loops.air.Mode": 1, **fault})
    assert answers[:2] == ["BadOperationAbandoned"] * 2
    assert (await tags.read("Status.BatchStart"), await tags.read("Loops.air.Mode")) == (start, 0)
    assert await tags.write_all({"Loops.air.Mode": 1, "Loops.air.ManualOutput": 5.0}) == ["Good"] * 2
    assert (await tags.write_all({"Loops.air.Mode": 0, **fault}))[0] == "Good"  # switching off always acts

"""Who is let in, and to what, on one service with the default security."""

import asyncio
import threading
from datetime import timedelta
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import Client, ua
from asyncua.crypto import security_policies as policies
from asyncua.ua import uaerrors
from cryptography import x509

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.security import passwords
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.certificates import self_signed
from opcua_softsensor.security.roles import Role
from opcua_softsensor.security.trust import TrustList
from opcua_softsensor.service.service import serving
from validation.rigs.processes import PATIENCE, Tags, until
from validation.rigs.security import PASSWORD, Program, abandon, add_accounts, new_subscription, plain_client
from validation.rigs.services import write_configuration

pytestmark = pytest.mark.asyncio(loop_scope="module")

HEARTBEAT = ua.NodeId("R.Status.Heartbeat", 2)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def site(tmp_path_factory):
    path, endpoint = write_configuration(tmp_path_factory.mktemp("service"))
    path.write_text(path.read_text().replace('security = "none"\n', ""))
    configuration = Configuration(path)
    data_dir = configuration.data_dir
    async with serving(configuration) as service:
        add_accounts(data_dir)
        screen = Program("screen").trusted_in(data_dir)
        yield SimpleNamespace(endpoint=endpoint, data_dir=data_dir, screen=screen, server=service.space.server)


async def refusal(client):
    with pytest.raises(ua.UaStatusCodeError) as caught:
        await client.connect()
    return type(caught.value).__name__


async def submit(tags):
    arguments = ["biomass"], [0.3], 0.0, ua.get_win_epoch()
    return await tags.node("Lab").call_method(tags.node("Lab.SubmitSample").nodeid, *arguments)


async def test_only_encrypted_endpoints_with_a_login_are_offered_and_each_works(site):
    offered = await plain_client(site.endpoint).connect_and_get_server_endpoints()
    assert {one.SecurityMode for one in offered} == {ua.MessageSecurityMode.SignAndEncrypt}
    assert {token.TokenType for one in offered for token in one.UserIdentityTokens} == {ua.UserTokenType.UserName}
    names = [one.SecurityPolicyUri.partition("#")[2].replace("_", "") for one in offered]
    assert names == ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
    for name in names:
        policy = getattr(policies, f"SecurityPolicy{name}")
        async with site.screen.session(site.endpoint, "viewer", policy=policy) as client:
            await client.open_secure_channel(renew=True)
            assert await Tags(client, "R").read("Tuning.R.do") > 0


async def test_a_wrong_password_is_refused_and_not_logged(site, caplog):
    assert await refusal(await site.screen.client(site.endpoint, "engineer", "a wrong one")) == "BadUserAccessDenied"
    assert "wrong password for 'engineer'" in caplog.text
    assert "a wrong one" not in caplog.text


@pytest.mark.parametrize("password", ["admin", ""])
async def test_admin_is_refused(site, password):
    assert await refusal(await site.screen.client(site.endpoint, "admin", password)) == "BadUserAccessDenied"


async def test_anonymous_is_refused(site):
    assert await refusal(await site.screen.client(site.endpoint)) == "BadIdentityTokenRejected"


async def test_an_unencrypted_channel_is_refused_even_with_the_right_password(site):
    assert await refusal(plain_client(site.endpoint, "engineer")) == "BadSecurityModeRejected"
    signed = await site.screen.client(site.endpoint, "engineer", mode=ua.MessageSecurityMode.Sign)
    assert await refusal(signed) == "BadSecurityChecksFailed"
    old = await site.screen.client(site.endpoint, "engineer", policy=policies.SecurityPolicyBasic256)
    assert await refusal(old) == "BadSecurityPolicyRejected"


async def test_an_untrusted_certificate_is_set_aside_and_trust_comes_and_goes_without_a_restart(site):
    stranger, trust = Program("stranger"), TrustList(site.data_dir)
    assert await refusal(await stranger.client(site.endpoint, "engineer")) == "BadCertificateUntrusted"
    assert stranger.certificate in trust.rejected().values()
    trust.accept(stranger.certificate)
    async with stranger.session(site.endpoint, "engineer") as client:
        assert await Tags(client, "R").write("Tuning.R.do", 0.07) == "Good"
        trust.revoke(stranger.certificate)
        await until(lambda: client.uaclient.protocol is None or client.uaclient.protocol.is_closed)
    assert await refusal(await stranger.client(site.endpoint, "engineer")) == "BadCertificateUntrusted"


async def test_an_expired_a_weak_and_a_borrowed_certificate_are_refused(site):
    expired, borrowed = Program("expired"), Program("borrowed", bits=1024)
    weak = Program("weak", bits=1024).trusted_in(site.data_dir)
    expired.certificate = self_signed(expired.key, "expired", expired.uri, [], timedelta(days=-1))
    expired.x509 = x509.load_der_x509_certificate(expired.certificate.der)
    expired.trusted_in(site.data_dir)
    borrowed.x509 = site.screen.x509  # without its key
    assert await refusal(await expired.client(site.endpoint, "viewer")) == "BadCertificateTimeInvalid"
    assert await refusal(await weak.client(site.endpoint, "viewer")) == "BadCertificatePolicyCheckFailed"
    assert await refusal(await borrowed.client(site.endpoint, "viewer")) == "BadSecurityChecksFailed"


async def test_a_session_needs_its_channels_certificate_its_own_token_and_a_login(site):
    client = await site.screen.client(site.endpoint, "viewer")
    await client.connect_sessionless()
    try:
        client.security_policy.host_certificate = Program("other").der
        with pytest.raises(uaerrors.BadSecurityChecksFailed):
            await client.create_session()
        client.security_policy.host_certificate = site.screen.der
        token = (await client.create_session()).AuthenticationToken
        assert (token.NodeIdType, len(token.Identifier)) == (ua.NodeIdType.ByteString, 32)
        with pytest.raises(uaerrors.BadSessionNotActivated):
            await Tags(client, "R").read("Tuning.R.do")
        await client.activate_session("viewer", PASSWORD)
        assert await Tags(client, "R").read("Tuning.R.do") > 0
        client.uaclient.session.restore_authentication_token(ua.NodeId(1001))
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            await Tags(client, "R").read("Tuning.R.do")
    finally:
        await client.disconnect()


async def test_a_viewers_write_and_method_call_are_refused_and_change_nothing(site):
    async with site.screen.session(site.endpoint, "viewer") as client:
        tags = Tags(client, "R")
        before = await tags.read("Tuning.R.do"), await tags.read("Lab.Count")
        writes = {"Tuning.R.do": 0.5, "Signals.do.Value": 5.0, "Lab.Submit": True, "Commands.Reset": True}
        assert await tags.write_all(writes) == ["BadUserAccessDenied"] * 4
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await submit(tags)
        assert (await tags.read("Tuning.R.do"), await tags.read("Lab.Count")) == before


async def test_an_operator_pushes_and_enters_but_does_not_tune_or_reset(site):
    async with site.screen.session(site.endpoint, "operator") as client:
        tags = Tags(client, "R")
        assert await tags.write_all({"Signals.do.Value": 5.4, "Signals.irradiance.Value": 200}) == ["Good"] * 2
        assert (await submit(tags))[0] == 1
        writes = {"Tuning.R.do": 0.5, "Parameters.kla": 5.0, "Commands.Reset": True}
        assert await tags.write_all(writes) == ["BadUserAccessDenied"] * 3


@pytest.mark.parametrize("role", Role)
async def test_user_access_level_and_user_executable_follow_the_role(site, role):
    async with site.screen.session(site.endpoint, role.name.lower()) as client:
        tags = Tags(client, "R")
        for path, needed in (("Signals.do.Value", Role.OPERATOR), ("Tuning.R.do", Role.ENGINEER)):
            assert (ua.AccessLevel.CurrentWrite in await tags.node(path).get_user_access_level()) == (role >= needed)
        executable = await tags.node("Lab.SubmitSample").read_attribute(ua.AttributeIds.UserExecutable)
        assert executable.Value.Value == (role >= Role.OPERATOR)


async def test_not_even_an_engineer_named_admin_changes_nodes_or_registers_a_server(site):
    add_accounts(site.data_dir, Admin=Role.ENGINEER)
    async with site.screen.session(site.endpoint, "Admin") as client:
        node = client.get_node(HEARTBEAT)
        for attempt in (
            lambda: client.nodes.objects.add_variable(2, "Extra", 1.0),
            lambda: client.delete_nodes([node]),
            lambda: node.add_reference(client.nodes.objects, ua.ObjectIds.Organizes),
            lambda: client.register_server(site.server),
        ):
            with pytest.raises(uaerrors.BadUserAccessDenied):
                await attempt()
    stranger = plain_client(site.endpoint)
    await stranger.connect_sessionless()
    with pytest.raises(uaerrors.BadUserAccessDenied):
        await stranger.register_server(site.server)
    await stranger.disconnect_sessionless()


async def test_a_new_role_and_a_removal_reach_an_open_session(site):
    add_accounts(site.data_dir, ada=Role.ENGINEER)
    async with site.screen.session(site.endpoint, "ada") as client:
        Accounts(site.data_dir).change("ada", role=Role.VIEWER)

        async def demoted():
            return await Tags(client, "R").write("Tuning.Q.do", 1e-3) == "BadUserAccessDenied"

        await until(demoted)
        Accounts(site.data_dir).remove("ada")
        await until(lambda: client.uaclient.protocol is None or client.uaclient.protocol.is_closed)


async def test_others_are_served_while_a_password_is_hashed(site, monkeypatch):
    hashing, finish = threading.Event(), threading.Event()
    async with site.screen.session(site.endpoint, "viewer") as client:
        monkeypatch.setattr(passwords, "_scrypt", lambda *_: (hashing.set(), finish.wait(PATIENCE), b"no")[-1])
        attempt = asyncio.create_task(refusal(await site.screen.client(site.endpoint, "operator", "a wrong one")))
        await until(hashing.is_set)
        assert await Tags(client, "R").read("Tuning.R.do") > 0
        assert not attempt.done()
        finish.set()
        assert await attempt == "BadUserAccessDenied"


async def transfer(client: Client, number):
    (result,) = await client.uaclient.transfer_subscriptions(ua.TransferSubscriptionsParameters([number], True))
    return result.StatusCode.name


async def test_a_subscription_belongs_to_its_user(site):
    owner = await site.screen.client(site.endpoint, "viewer")
    await owner.connect()
    number, seen = await new_subscription(owner, HEARTBEAT)
    async with site.screen.session(site.endpoint, "engineer") as other:
        assert await transfer(other, number) == "BadUserAccessDenied"
        assert [code.name for code in await other.uaclient.delete_subscriptions([number])] == [
            "BadSubscriptionIdInvalid"
        ]
        with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
            await other.uaclient.delete_monitored_items(ua.DeleteMonitoredItemsParameters(number, [112]))
    count = len(seen)
    await until(lambda: len(seen) > count)
    await abandon(owner)
    async with site.screen.session(site.endpoint, "viewer") as heir:
        assert await transfer(heir, number) == "Good"
        assert (await heir.uaclient.publish([])).Parameters.SubscriptionId == number


async def test_a_broken_connections_session_goes_on_for_the_same_program_and_user_only(site):
    owner = await site.screen.client(site.endpoint, "viewer")
    await owner.connect()
    number, _ = await new_subscription(owner, HEARTBEAT)
    token, nonce = owner.uaclient.session.authentication_token, owner._server_nonce
    await abandon(owner)

    async def resume(program, user):
        client = await program.client(site.endpoint)
        await client.connect_sessionless()
        client.uaclient.session.restore_authentication_token(token)
        client._server_nonce = nonce
        try:
            await client.activate_session(user, PASSWORD)
            return (await client.uaclient.publish([])).Parameters.SubscriptionId
        finally:
            await client.disconnect_sessionless()

    with pytest.raises(uaerrors.BadSecurityChecksFailed):
        await resume(Program("another").trusted_in(site.data_dir), "viewer")
    with pytest.raises(uaerrors.BadIdentityTokenRejected):
        await resume(site.screen, "engineer")
    assert await resume(site.screen, "viewer") == number

"""Addresses, the certificate and the old policy, as clients see them."""

from datetime import timedelta

import pytest
from asyncua.crypto.security_policies import SecurityPolicyBasic256
from asyncua.ua import uaerrors
from cryptography import x509

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.server import ServerSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.server.endpoint import listening, make_server
from opcua_softsensor.security import identity
from opcua_softsensor.security.certificates import self_signed
from opcua_softsensor.service import guard
from validation.rigs.processes import free_endpoint, free_port
from validation.rigs.security import Program, add_accounts, plain_client
from validation.rigs.services import service_with, write_configuration


@pytest.mark.parametrize(
    "server",
    [
        {"endpoint": "opc.tcp://0.0.0.0:4840"},
        {"endpoint": "opc.tcp://[::]:4840"},
        {"endpoint": "opc.tcp://lab-pc.example:4840"},
        {"endpoint": "opc.tcp://127.0.0.1.example:4840"},
        {"bind": "0.0.0.0"},
    ],
)
def test_no_security_beyond_loopback_needs_a_second_setting(tmp_path, server):
    path, _ = write_configuration(tmp_path, server=server)
    with pytest.raises(InputError, match=r"line \d+: server: .*allow_insecure_network = true"):
        Configuration(path)
    Configuration(path, ["server.allow_insecure_network=true"])
    Configuration(path, ["server.security=encrypted"])


async def test_without_security_there_is_a_certificate_for_every_name_and_the_endpoint_is_not_the_bound_one(tmp_path):
    port = free_port()
    settings = ServerSettings(
        endpoint=f"opc.tcp://sensor.example:{port}",
        bind="127.0.0.1",
        host_names=["localhost", "192.0.2.7"],
        security="none",
    )
    async with listening(await make_server(settings, tmp_path)):
        (given,) = await plain_client(f"opc.tcp://127.0.0.1:{port}").connect_and_get_server_endpoints()
        (named,) = await plain_client(f"opc.tcp://localhost:{port}").connect_and_get_server_endpoints()
        async with plain_client(f"opc.tcp://127.0.0.1:{port}") as client:
            assert client.security_policy.peer_certificate == given.ServerCertificate
        with pytest.raises(uaerrors.BadIdentityTokenRejected):
            await plain_client(f"opc.tcp://127.0.0.1:{port}", "admin").connect()
    assert (given.EndpointUrl, named.EndpointUrl) == (settings.endpoint, f"opc.tcp://localhost:{port}")
    extensions = x509.load_der_x509_certificate(given.ServerCertificate).extensions
    names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert {"sensor.example", "localhost"} <= set(names.get_values_for_type(x509.DNSName))
    assert "192.0.2.7" in map(str, names.get_values_for_type(x509.IPAddress))
    assert names.get_values_for_type(x509.UniformResourceIdentifier) == [given.Server.ApplicationUri]


async def test_basic256_can_be_switched_on_and_takes_an_old_short_key(tmp_path):
    endpoint, labview = free_endpoint(), Program("labview", bits=1024).trusted_in(tmp_path)
    add_accounts(tmp_path)
    async with (
        listening(await make_server(ServerSettings(endpoint=endpoint, basic256=True), tmp_path)),
        labview.session(endpoint, "operator", policy=SecurityPolicyBasic256) as client,
    ):
        assert len(await client.get_namespace_array()) == 2


async def test_a_certificate_that_is_running_out_shows_in_health(tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "PAUSE", 0.05)
    data_dir = tmp_path / "softsensor-data"
    ours = identity.identity_for(data_dir, identity.SERVER)
    ending = self_signed(ours.key, "ending", ours.certificate.uri, ["127.0.0.1"], timedelta(days=59))
    identity.certificate_path(data_dir, identity.SERVER).write_bytes(ending.der)
    async with service_with(tmp_path) as tags:
        await tags.write_all({"Signals.do.Value": 5.4, "Signals.irradiance.Value": 200})
        await tags.wait("Status.Health", lambda health: health == 4)
        assert f"expires on {ending.valid_until:%Y-%m-%d}: run `softsensor trust" in await tags.read("Status.Message")
        assert await tags.status("Estimates.biomass.Value") == "Good"
        identity.renew(data_dir, identity.SERVER)
        await tags.wait("Status.Message", lambda message: "restart the service" in message)

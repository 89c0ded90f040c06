"""Our client against an encrypted plant on asyncua's own server."""

import asyncio
import logging
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.uaprocessor import UaProcessor
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.client.connection import connected
from opcua_softsensor.opcua.server.endpoint import listening, make_stand_in_server
from opcua_softsensor.security.certificates import parse_certificate
from opcua_softsensor.security.trust import TrustDecision, TrustList
from opcua_softsensor.service.service import serving
from tests.support.commands import softsensor
from validation.rigs.plc import plain_server
from validation.rigs.processes import PATIENCE, free_endpoint
from validation.rigs.security import Program, key_of
from validation.rigs.services import PUSHED, service_with, write_configuration

SECRET = "plänt secret"
NOW, DAY = datetime.now(UTC), timedelta(days=1)
Policy = ua.SecurityPolicyType


class Logins(list):
    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.append((username, password))
        return User(UserRole.User) if (username, password) == ("sensor", SECRET) else None


@asynccontextmanager
async def plant_at(endpoint, program, *policies):
    server = await plain_server(endpoint, policies, user_manager=(logins := Logins()))
    server.iserver.certificate, server.iserver.private_key = program.x509, program.key
    await server.nodes.objects.add_variable(ua.NodeId("DO", await server.register_namespace("urn:plant")), "DO", 5.4)
    async with server:
        yield logins


async def connect(data_dir, **settings):
    async with connected(PlantSettings(**settings), data_dir, patience=PATIENCE) as client:
        return client.security_policy.URI.partition("#")[2]


async def test_the_password_goes_only_to_a_trusted_plant_and_never_to_the_log(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    endpoint, plant, trust = free_endpoint(), Program("plant"), TrustList(tmp_path / "softsensor-data")
    (tmp_path / "password.txt").write_text("an old one\r\n")
    plants = {"scada": {"endpoint": endpoint, "user": "sensor", "password_file": "password.txt"}}
    reactor = {**PUSHED, "signals": {"do": {"tag": "nsu=urn:plant;s=DO"}, "irradiance": {"value": 200}}}
    async with (
        plant_at(endpoint, plant, Policy.NoSecurity, Policy.Basic256Sha256_SignAndEncrypt) as logins,
        service_with(tmp_path, reactor, plants=plants) as tags,
    ):
        hint = f"trust accept CONFIG {plant.certificate.thumbprint[:12]}"
        await tags.wait("Status.Message", lambda message: hint in message)
        assert (list(trust.rejected().values()), logins) == ([plant.certificate], [])
        trust.accept(plant.certificate)
        await tags.wait("Status.Message", lambda message: "refuses the user 'sensor'" in message)
        (tmp_path / "password.txt").write_text(f"{SECRET}\r\n", encoding="utf-16", newline="")
        await tags.wait("Signals.do.Value", lambda value: value == 5.4)
    assert "secret" not in caplog.text
    assert "an old one" not in caplog.text


async def test_it_takes_the_best_policy_and_never_falls_back_unasked(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", SECRET)
    endpoint, plant = free_endpoint(), Program("plant").trusted_in(tmp_path)
    login = {"endpoint": endpoint, "user": "sensor", "password_env": "PLANT_PASSWORD"}
    async with plant_at(endpoint, plant, Policy.NoSecurity, Policy.Basic256Sha256_Sign) as logins:
        with pytest.raises(ServiceError, match="offers no encryption"):
            await connect(tmp_path, **login)
        assert logins == []
    async with plant_at(endpoint, plant, Policy.Basic256_SignAndEncrypt):
        with pytest.raises(ServiceError, match="set basic256 = true"):
            await connect(tmp_path, **login)
        assert await connect(tmp_path, **login, basic256=True) == "Basic256"
    async with plant_at(endpoint, plant, Policy.Basic256_SignAndEncrypt, Policy.Aes256Sha256RsaPss_SignAndEncrypt):
        assert await connect(tmp_path, **login, basic256=True) == "Aes256_Sha256_RsaPss"
        with pytest.raises(ServiceError, match="wants encryption"):
            await connect(tmp_path, endpoint=endpoint, security="none")


async def test_the_stand_in_is_as_secure_as_its_plant_and_needs_no_trust_step(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", SECRET)
    login = {"endpoint": free_endpoint(), "user": "sensor", "password_env": "PLANT_PASSWORD"}
    async with listening(await make_stand_in_server(PlantSettings(**login), tmp_path)):
        assert await connect(tmp_path, **login) == "Aes256_Sha256_RsaPss"
        with pytest.raises(ServiceError, match="refuses the user"):
            await connect(tmp_path, **{**login, "user": "other"})
        own = TrustList(tmp_path).own_folder
        TrustList(tmp_path / "elsewhere").accept(TrustList(tmp_path).own()[own / "stand-in-plant.der"])
        with pytest.raises(ServiceError, match=r"refuses our certificate .*client\.der"):
            await connect(tmp_path / "elsewhere", **login)
    with pytest.raises(InputError, match="loopback only"):
        await make_stand_in_server(PlantSettings(endpoint="opc.tcp://192.0.2.7:4841", security="none"), tmp_path)


@pytest.mark.parametrize(
    ("login", "cause"),
    [
        ({"user": "sensor"}, "needs one of password_env and password_file"),
        ({"user": "sensor", "password": "hunter22"}, "unknown key 'password'"),
        ({"user": "sensor", "password_env": "hunter22"}, "password_env: names an environment variable"),
        ({"user": "sensor", "password_file": "hunter22"}, "password_file: names a file that cannot be read"),
        ({"endpoint": "opc.tcp://sensor:hunter22@127.0.0.1:4841"}, "no account"),
    ],
)
async def test_a_missing_password_stops_the_start_and_a_misplaced_one_is_not_repeated(tmp_path, login, cause):
    path, _ = write_configuration(tmp_path, plants={"scada": {"endpoint": free_endpoint(), **login}})
    with pytest.raises(InputError, match=cause) as caught:
        async with serving(Configuration(path)):
            pass
    assert "hunter22" not in str(caught.value)


class Issued:
    """A certificate from an authority, or with none a root. One with no hosts has no SubjectAltName."""

    def __init__(self, name, issuer=None, is_authority=False, hosts=("127.0.0.1",)):
        self.key = ec.generate_private_key(ec.SECP256R1()) if is_authority else key_of()
        self.name, issuer = x509.Name.from_rfc4514_string(f"CN={name}"), issuer or self
        builder = x509.CertificateBuilder(
            issuer.name, self.name, self.key.public_key(), x509.random_serial_number(), NOW - DAY, NOW + DAY
        ).add_extension(x509.BasicConstraints(is_authority, None), True)
        if hosts and not is_authority:
            names = [x509.UniformResourceIdentifier(f"urn:{name}"), *map(x509.DNSName, hosts)]
            builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
        self.x509 = builder.sign(issuer.key, hashes.SHA256())
        self.der = self.x509.public_bytes(Encoding.DER)

    def revoking(self, *others):
        revoked = [x509.RevokedCertificateBuilder(one.x509.serial_number, NOW).build() for one in others]
        builder = x509.CertificateRevocationListBuilder(self.name, NOW, NOW + DAY, revoked_certificates=revoked)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(Encoding.PEM)


def accept(folder, content):
    (folder / "given").write_bytes(content)
    softsensor("trust", "accept", write_configuration(folder)[0], folder / "given")


@pytest.fixture
def login(monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", SECRET)
    return {"endpoint": free_endpoint(), "user": "sensor", "password_env": "PLANT_PASSWORD"}


async def test_an_authority_vouches_for_a_plant_until_it_revokes_it(tmp_path, login):
    root, data_dir = Issued("root", is_authority=True), tmp_path / "softsensor-data"
    middle = Issued("middle", root, is_authority=True)
    plant = Issued("plant", middle)
    async with plant_at(login["endpoint"], plant, Policy.Basic256Sha256_SignAndEncrypt):
        for cause, remedy in (
            ("is not trusted", middle.der),
            ("revocation list is missing", Issued("middle", is_authority=True).revoking()),
            ("revocation list is missing", root.der),
            ("revocation list is missing", root.revoking()),
            ("revocation list is missing", middle.revoking()),
        ):
            with pytest.raises(ServiceError, match=cause):
                await connect(data_dir, **login)
            accept(tmp_path, remedy)
        assert await connect(data_dir, **login) == "Basic256Sha256"

        trust = TrustList(data_dir)
        assert trust.judge(parse_certificate(plant.der)) == TrustDecision.UNKNOWN  # as a client of ours
        assert trust.judge_plant([parse_certificate(plant.der)], "other") == TrustDecision.MISNAMED
        forged = [parse_certificate(one.der) for one in (Issued("forged", plant), plant)]
        assert trust.judge_plant(forged, "127.0.0.1") == TrustDecision.UNKNOWN

        accept(tmp_path, root.revoking(middle))
        with pytest.raises(ServiceError, match="has been revoked"):
            await connect(data_dir, **login)


async def test_sign_alone_and_no_subject_alt_name_connect_once_the_user_has_said_so(tmp_path, login):
    plant = Issued("plant", hosts=())
    TrustList(tmp_path).accept(parse_certificate(plant.der))
    async with plant_at(login["endpoint"], plant, Policy.Basic256Sha256_Sign) as logins:
        with pytest.raises(ServiceError, match='set security = "signed"'):
            await connect(tmp_path, **login)
        assert await connect(tmp_path, **login, security="signed") == "Basic256Sha256"
        assert logins == [("sensor", SECRET)]


async def test_a_slow_plant_with_no_plain_discovery_gets_our_intermediate(tmp_path, login, monkeypatch):
    middle, plant, sent = Issued("middle", Issued("root", is_authority=True), is_authority=True), Issued("plant"), []
    ours, own = Issued("client", middle), tmp_path / "certificates" / "own"
    own.mkdir(parents=True)
    (own / "client.der").write_bytes(ours.der + middle.der)
    (own / "client.key.pem").write_bytes(ours.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    opening, serving_request = UaProcessor.open_secure_channel, UaProcessor._process_message

    def open_secure_channel(processor, header, *rest):
        if not header.SenderCertificate:
            return processor._transport.close()
        sent.append(header.SenderCertificate)
        return opening(processor, header, *rest)

    async def slowly(processor, kind, *rest):
        await asyncio.sleep(7 * (kind.Identifier == ua.ObjectIds.ActivateSessionRequest_Encoding_DefaultBinary))
        return await serving_request(processor, kind, *rest)

    monkeypatch.setattr(UaProcessor, "open_secure_channel", open_secure_channel)
    monkeypatch.setattr(UaProcessor, "_process_message", slowly)
    async with plant_at(login["endpoint"], plant, Policy.Basic256Sha256_SignAndEncrypt):
        with pytest.raises(ServiceError, match="export its certificate there"):
            await connect(tmp_path, **login)
        TrustList(tmp_path).accept(parse_certificate(plant.der))
        async with connected(PlantSettings(**login), tmp_path) as client:  # with the default timeout
            assert await client.get_node("ns=2;s=DO").read_value() == 5.4
    assert sent[-1] == ours.der + middle.der

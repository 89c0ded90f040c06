"""Setting up an OPC UA server and listening on its endpoint."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlparse

from asyncua import Server, ua
from cryptography.hazmat.primitives.serialization import Encoding

from opcua_softsensor.configuration.server import PlantSettings, ServerSettings, is_every_address, is_loopback
from opcua_softsensor.errors import ServiceError, SettingError
from opcua_softsensor.listening import Listener
from opcua_softsensor.opcua.server.stack.limits import state_limits
from opcua_softsensor.opcua.server.stack.listener import GuardedServer
from opcua_softsensor.opcua.server.stack.session import GatedServer
from opcua_softsensor.security.admission import Admission, StandInAdmission
from opcua_softsensor.security.certificates import PRODUCT, Certificate, parse_certificate
from opcua_softsensor.security.identity import SERVER, STAND_IN, Identity, computer_name, identity_for
from opcua_softsensor.security.passwords import plant_password

_Policy = ua.SecurityPolicyType
_POLICIES = (
    _Policy.Basic256Sha256_SignAndEncrypt,
    _Policy.Aes128Sha256RsaOaep_SignAndEncrypt,
    _Policy.Aes256Sha256RsaPss_SignAndEncrypt,
)

_log = logging.getLogger(__name__)


async def make_server(settings: ServerSettings, data_dir: Path) -> Server:
    """Ready for nodes, but not yet listening."""
    identity = await asyncio.to_thread(identity_for, data_dir, SERVER, settings.dialled_hosts)
    if settings.security == "none" and not is_loopback(settings.bound_host):
        _log.warning('security is "none": anyone who reaches %s may do anything', settings.bound_host)
    return await _assemble(settings, PRODUCT, identity, None if settings.security == "none" else Admission(data_dir))


async def make_stand_in_server(plant: PlantSettings, data_dir: Path) -> Server:
    """As secure as the plant that it stands in for. It shares our trust list, so we trust each other at once."""
    host = urlparse(plant.endpoint).hostname or ""
    if plant.security == "none" and not is_loopback(host):
        raise SettingError(
            "endpoint",
            f'with security = "none" the stand-in plant listens on loopback only, not on {host}. '
            "Give it and the service an endpoint such as opc.tcp://127.0.0.1:4841, for instance with --set.",
        )
    settings = ServerSettings(
        endpoint=plant.endpoint, security="none" if plant.security == "none" else "encrypted", basic256=plant.basic256
    )
    if plant.security == "none":
        return await _assemble(settings, STAND_IN, None, None)
    admission = StandInAdmission(data_dir, plant.user, plant_password(plant))
    identity = await asyncio.to_thread(identity_for, data_dir, STAND_IN, settings.dialled_hosts)
    return await _assemble(settings, STAND_IN, identity, admission)


def certificate_of(server: Server) -> Certificate:
    return parse_certificate(server.iserver.certificate.public_bytes(Encoding.DER))


class CannotListenError(ServiceError):
    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}. {remedy}")
        self.cause = cause


@asynccontextmanager
async def listening(server: Server) -> AsyncIterator[Listener]:
    try:
        await server.start()
    except OSError as error:
        host, port = server.socket_address or (server.endpoint.hostname, server.endpoint.port)
        remedy = (
            "If the port is in use, stop the program that has it or choose another port."
            if is_loopback(host or "") or is_every_address(host or "")
            else "If the port is in use, choose another. If this computer does not have that address, set server.bind."
        )
        raise CannotListenError(
            f"cannot listen on opc.tcp://{host}:{port}: {error.strerror or error}", remedy
        ) from None
    try:
        assert isinstance(server, GuardedServer)
        assert server.listener is not None
        yield server.listener
    finally:
        await server.stop()


async def _assemble(
    settings: ServerSettings, name: str, identity: Identity | None, admission: Admission | None
) -> Server:
    server = GuardedServer(GatedServer(admission))
    await server.init()
    await state_limits(server)
    await server.set_application_uri(identity.certificate.uri if identity else f"urn:{name}:server")
    await server.set_build_info(f"urn:{PRODUCT}", PRODUCT, name, version(PRODUCT), "0", datetime.now(UTC))
    server.product_uri = f"urn:{PRODUCT}"
    server.set_server_name(name)
    _set_addresses(server, settings)
    if identity is not None:
        server.iserver.certificate, server.iserver.private_key = identity.x509, identity.key
    if admission is None:
        server.set_security_policy([_Policy.NoSecurity])
    else:
        server.set_security_policy([*_POLICIES, *[_Policy.Basic256_SignAndEncrypt] * settings.basic256])
    anonymous = admission is None or admission.takes_anonymous
    server.set_identity_tokens([ua.AnonymousIdentityToken if anonymous else ua.UserNameIdentityToken])
    return server


def _set_addresses(server: GuardedServer, settings: ServerSettings) -> None:
    server.socket_address = settings.bound_host, settings.port
    server.set_endpoint(settings.endpoint)
    if is_every_address(settings.host):  # which no client can dial
        server.endpoint = server.endpoint._replace(netloc=f"{computer_name()}:{settings.port}")
    else:
        local = is_loopback(settings.host)
        server.iserver.answers_to = lambda host: host in settings.dialled_hosts or (local and is_loopback(host))

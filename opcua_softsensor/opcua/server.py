"""Setting up an OPC UA server and listening on its endpoint."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from asyncua import Server, ua

from opcua_softsensor.configuration.server import ServerSettings
from opcua_softsensor.errors import ServiceError, SettingError
from opcua_softsensor.opcua.stack.session import GatedServer

PRODUCT = "opcua-softsensor"


async def make_server(settings: ServerSettings, data_dir: Path | None, name: str = PRODUCT) -> Server:
    """Ready for nodes, but not yet listening."""
    if settings.security != "none":
        raise SettingError("security", 'only "none" is available. Set security = "none".')
    server = Server(iserver=GatedServer())
    await server.init()
    await server.set_application_uri(f"urn:{name}:server")
    await server.set_build_info(f"urn:{PRODUCT}", PRODUCT, name, version(PRODUCT), "0", datetime.now(UTC))
    server.set_server_name(name)
    server.set_endpoint(settings.endpoint)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    return server


@asynccontextmanager
async def listening(server: Server) -> AsyncIterator[None]:
    try:
        await server.start()
    except OSError as error:
        address = server.endpoint.geturl()
        raise ServiceError(
            f"cannot listen on {address}: {error.strerror or error}. "
            "If the port is in use, stop the program that has it or choose another port."
        ) from None
    try:
        yield
    finally:
        await server.stop()

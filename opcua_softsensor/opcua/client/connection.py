"""One connection to another OPC UA server."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from asyncua import ua
from cryptography.exceptions import InvalidSignature

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.client.securing import PlantConnection, remedy_for_refusal, secure
from opcua_softsensor.opcua.server.stack.decoding import bound_decoding
from opcua_softsensor.security.certificates import PRODUCT
from opcua_softsensor.security.identity import CLIENT, certificate_path, identity_for
from opcua_softsensor.security.passwords import plant_password
from opcua_softsensor.security.trust import TrustList
from opcua_softsensor.times import SECOND

_NEVER = 1e6
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

# It reports every failed attempt with a traceback. We say the same once, in Health and in our own log.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


@dataclass(frozen=True)
class Credentials:
    user: str
    password: str = field(repr=False)


class LoginRefusedError(ServiceError):
    """The server does not take this user and password, or wants one."""


class NothingListensError(ServiceError):
    """The server is not running, or not at this address."""


class EncryptionRequiredError(ServiceError):
    """We asked for no security, and the server does not offer that."""


def check_security(settings: PlantSettings, data_dir: Path) -> None:
    """What would fail at every attempt fails now."""
    plant_password(settings)
    if settings.security != "none":
        identity_for(data_dir, CLIENT)


@asynccontextmanager
async def connected(
    settings: PlantSettings, data_dir: Path, credentials: Credentials | None = None, patience: float | None = None
) -> AsyncIterator[PlantConnection]:
    """A fresh Client each time: asyncua's own reconnection drops late tags and misses a shifted namespace."""
    bound_decoding()
    patience = patience or settings.timeout / SECOND
    client = PlantConnection(settings.endpoint, timeout=patience, watchdog_intervall=_NEVER)
    client.name = client.description = PRODUCT
    client.application_uri, client.product_uri = f"urn:{PRODUCT}:{CLIENT}", f"urn:{PRODUCT}"
    client.session_timeout = 30_000  # a PLC has few sessions, and must not keep ours for long after a crash
    if credentials is None and settings.user:
        credentials = Credentials(settings.user, plant_password(settings) or "")
    if credentials is not None:
        client.set_user(credentials.user)
        client.set_password(credentials.password)
    try:
        await _connect(client, settings, data_dir, credentials)
        yield client
    except ConnectionRefusedError:
        raise NothingListensError(f"no connection to {settings.endpoint}: nothing listens there") from None
    except (OSError, ua.UaError) as error:
        raise ServiceError(f"no connection to {settings.endpoint}: {_spell(error)}") from None
    finally:
        with suppress(Exception):
            async with asyncio.timeout(1):
                await client.disconnect()
        client.disconnect_socket()


async def _connect(
    client: PlantConnection, settings: PlantSettings, data_dir: Path, credentials: Credentials | None
) -> None:
    """Each step has the whole timeout: a small PLC takes seconds over every use of its key."""
    failure = f"no connection to {settings.endpoint}"
    identity = None if settings.security == "none" else await asyncio.to_thread(identity_for, data_dir, CLIENT)
    try:
        if identity is not None:
            await secure(client, identity, TrustList(data_dir), settings)
        await client.connect()
    except InputError as error:
        raise ServiceError(f"{failure}: {error}") from None
    except InvalidSignature:
        raise ServiceError(f"{failure}: it does not have the key of its certificate") from None
    except ua.UaError as error:
        name = ua.StatusCode(ua.UInt32(error.code)).name if isinstance(error, ua.UaStatusCodeError) else ""
        if name in _LOGIN_REFUSALS:
            whom = f"the user '{credentials.user}' with this password" if credentials else "a client with no account"
            raise LoginRefusedError(f"{failure}: it refuses {whom} ({name})") from None
        if identity is None and (name.startswith("BadSecurity") or "No matching endpoints" in str(error)):
            cause = 'it wants encryption or signing, and security is "none"'
            raise EncryptionRequiredError(f"{failure}: {cause}") from None
        if identity is not None and name.startswith(("BadCertificate", "BadSecurityChecks")):
            remedy = remedy_for_refusal(name, identity, certificate_path(data_dir, CLIENT))
            raise ServiceError(f"{failure}: it refuses our certificate ({name}). {remedy}") from None
        raise


def _spell(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer in time"
    if isinstance(error, ConnectionError):
        return "it has closed the connection"
    return str(error) or type(error).__name__

"""One connection to another OPC UA server."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.server.stack.decoding import bound_decoding
from opcua_softsensor.opcua.server.stack.processor import least_key_bits
from opcua_softsensor.security.certificates import PRODUCT, parse_certificate
from opcua_softsensor.security.identity import CLIENT, Identity, certificate_path, identity_for
from opcua_softsensor.security.passwords import plant_password
from opcua_softsensor.security.trust import TrustDecision, TrustList

TIMEOUT = 4.0  # seconds; with the pause between attempts, a plant is tried every 5 s

_NEVER = 1e6
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt
_POLICIES: tuple[Any, ...] = (  # the best first
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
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
    settings: PlantSettings, data_dir: Path, credentials: Credentials | None = None, patience: float = TIMEOUT
) -> AsyncIterator[Client]:
    """A fresh Client each time: asyncua's own reconnection drops late tags and misses a shifted namespace."""
    bound_decoding()
    client = Client(settings.endpoint, timeout=patience, watchdog_intervall=_NEVER)
    client.name = client.description = PRODUCT
    client.application_uri, client.product_uri = f"urn:{PRODUCT}:{CLIENT}", f"urn:{PRODUCT}"
    client.session_timeout = 30_000  # a PLC has few sessions, and must not keep ours for long after a crash
    if credentials is None and settings.user:
        credentials = Credentials(settings.user, plant_password(settings) or "")
    if credentials is not None:
        client.set_user(credentials.user)
        client.set_password(credentials.password)
    try:
        await _connect(client, settings, data_dir, credentials, patience)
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
    client: Client, settings: PlantSettings, data_dir: Path, credentials: Credentials | None, patience: float
) -> None:
    failure = f"no connection to {settings.endpoint}"
    identity = None if settings.security == "none" else await asyncio.to_thread(identity_for, data_dir, CLIENT)
    try:
        if identity is not None:
            async with asyncio.timeout(patience):
                await _secure(client, identity, TrustList(data_dir), settings.basic256)
        async with asyncio.timeout(patience):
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
            raise EncryptionRequiredError(f'{failure}: it wants encryption, and security is "none"') from None
        if identity is not None and name.startswith(("BadCertificate", "BadSecurityChecks")):
            path = certificate_path(data_dir, CLIENT)
            raise ServiceError(f"{failure}: it refuses our certificate ({name}). Have it trust {path}") from None
        raise


async def _secure(client: Client, identity: Identity, trust: TrustList, basic256: bool) -> None:
    """The server is checked before it is sent anything of ours. It never falls back to a plain channel."""
    endpoints = await client.connect_and_get_server_endpoints()
    offered = {str(one.SecurityPolicyUri): one for one in endpoints if one.SecurityMode == _ENCRYPTED}
    old = security_policies.SecurityPolicyBasic256
    policy: Any = next((one for one in (*_POLICIES, *[old] * basic256) if one.URI in offered), None)
    if policy is None and old.URI in offered:
        raise InputError("its best security policy is the deprecated Basic256. To accept that, set basic256 = true")
    if policy is None:
        raise InputError('it offers no encryption that we accept. Switch it on there, or set security = "none" here')
    try:
        theirs = parse_certificate(offered[policy.URI].ServerCertificate or b"")
    except ValueError:
        raise InputError("its certificate cannot be read") from None
    verdict = await asyncio.to_thread(trust.judge, theirs, least_key_bits(policy.URI))
    if verdict != TrustDecision.TRUSTED:
        remedy = f". If it is the plant's, run `softsensor trust accept CONFIG {theirs.thumbprint[:12]}`"
        raise InputError(
            f"its certificate {theirs} {verdict.value}{remedy if verdict == TrustDecision.UNKNOWN else ''}"
        )
    client.application_uri = identity.certificate.uri
    client.security_policy = policy(x509.load_der_x509_certificate(theirs.der), identity.x509, identity.key, _ENCRYPTED)
    client.uaclient.set_security(client.security_policy)


def resolve(tag: str, namespaces: list[str]) -> ua.NodeId | None:
    """None if the server does not have the tag's namespace."""
    if tag.startswith("nsu="):
        uri, _, rest = tag.removeprefix("nsu=").partition(";")
        if uri not in namespaces:
            return None
        tag = f"ns={namespaces.index(uri)};{rest}"
    return ua.NodeId.from_string(tag)


def spell_node(node: ua.NodeId, namespaces: list[str]) -> str:
    """By its namespace's URI, which survives a download to the PLC."""
    text = ua.NodeId(node.Identifier, node.NamespaceIndex, node.NodeIdType).to_string()
    if not 0 < node.NamespaceIndex < len(namespaces) or ";" in namespaces[node.NamespaceIndex]:
        return text
    return f"nsu={namespaces[node.NamespaceIndex]};{text.partition(';')[2]}"


def _spell(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    return str(error) or type(error).__name__

"""One connection to another OPC UA server."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from asyncua import Client, ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import ServiceError, SettingError

TIMEOUT = 4.0  # seconds; with the pause between attempts, a plant is tried every 5 s

_NEVER = 1e6

# It reports every failed attempt with a traceback. We say the same once, in Health and in our own log.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


def check_security(settings: PlantSettings, data_dir: Path) -> None:
    if settings.security != "none":
        raise SettingError("security", 'only "none" is available. Set security = "none".')


@asynccontextmanager
async def connected(settings: PlantSettings, data_dir: Path) -> AsyncIterator[Client]:
    """A fresh Client each time: asyncua's own reconnection drops late tags and misses a shifted namespace."""
    check_security(settings, data_dir)
    client = Client(settings.endpoint, timeout=TIMEOUT, watchdog_intervall=_NEVER)
    client.name = client.description = "opcua-softsensor"
    client.session_timeout = 30_000  # a PLC has few sessions, and must not keep ours for long after a crash
    try:
        async with asyncio.timeout(TIMEOUT):
            await client.connect()
        yield client
    except (OSError, ua.UaError) as error:
        raise ServiceError(f"no connection to {settings.endpoint}: {_spell(error)}") from None
    finally:
        with suppress(Exception):
            async with asyncio.timeout(1):
                await client.disconnect()
        client.disconnect_socket()


def resolve(tag: str, namespaces: list[str]) -> ua.NodeId | None:
    """None if the server does not have the tag's namespace."""
    if tag.startswith("nsu="):
        uri, _, rest = tag.removeprefix("nsu=").partition(";")
        if uri not in namespaces:
            return None
        tag = f"ns={namespaces.index(uri)};{rest}"
    prefix, marker, text = tag.partition("s=") if tag.startswith("s=") else tag.partition(";s=")
    if marker:  # asyncua would cut the text at a semicolon
        return ua.NodeId(ua.String(text), ua.Int16(int(prefix.removeprefix("ns=") or 0)))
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
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return str(error) or type(error).__name__

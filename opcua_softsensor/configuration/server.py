"""The `[server]` and `[plants]` tables."""

from typing import Annotated, Literal
from urllib.parse import urlparse

from pydantic import AfterValidator

from opcua_softsensor.configuration.section import Section


def check_endpoint(text: str) -> str:
    try:
        parts = urlparse(text)
        valid = parts.scheme == "opc.tcp" and parts.hostname and parts.port and not parts.username
    except ValueError:
        valid = False
    if not valid:
        raise ValueError('must be an address with a port and no account, such as "opc.tcp://127.0.0.1:4840".')
    return text


Endpoint = Annotated[str, AfterValidator(check_endpoint)]


class ServerSettings(Section):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4840"
    """Where our OPC UA server listens."""
    security: Literal["encrypted", "none"] = "encrypted"
    """With "none", anyone who can connect may do anything."""
    data_dir: str = "softsensor-data"
    """The folder of the journal, the accounts and the certificates."""
    publish_float: bool = False
    """Numbers are Float instead of Double, for a client that has no Double."""


class PlantSettings(Section):
    endpoint: Endpoint
    """The plant's OPC UA server."""
    security: Literal["encrypted", "none"] = "encrypted"
    """How to connect to it."""
    clock_tag: str = "nsu=urn:plant;s=Clock"
    """The plant's time, as a date or in seconds. Read only for reactors with `clock = "plant"`."""

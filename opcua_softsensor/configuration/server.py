"""The `[server]` and `[plants]` tables."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlparse

from pydantic import AfterValidator, Field, model_validator

from opcua_softsensor.configuration.section import Duration, Section
from opcua_softsensor.times import SECOND


def check_endpoint(text: str) -> str:
    try:
        parts = urlparse(text)
        valid = parts.scheme == "opc.tcp" and parts.hostname and parts.port and "@" not in parts.netloc
        valid = valid and _is_host(parts.hostname or "")
    except ValueError:
        valid = False
    if not valid:
        raise ValueError('must be an address with a port and no account, such as "opc.tcp://127.0.0.1:4840".')
    return text


def address_of(host: str) -> IPv4Address | IPv6Address | None:
    """None for a name."""
    try:
        return ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    """Names are not looked up: what one stands for can change while the service runs."""
    address = address_of(host)
    return address.is_loopback if address else host.lower() == "localhost"


def is_every_address(host: str) -> bool:
    address = address_of(host)
    return address is not None and address.is_unspecified


def _is_host(text: str) -> bool:
    return bool(address_of(text) or re.fullmatch(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", text, re.ASCII))


def _check_host(text: str) -> str:
    if not _is_host(text):
        raise ValueError('must be a host name or an IP address, with no port, such as "lab-pc" or "192.0.2.7".')
    return text


Endpoint = Annotated[str, AfterValidator(check_endpoint)]
Host = Annotated[str, AfterValidator(_check_host)]


class ServerSettings(Section):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4840"
    """The address that our OPC UA server gives its clients. It also listens there, unless `bind` is set."""
    bind: Host | None = None
    """The address to listen on, at the endpoint's port. "0.0.0.0" is every network of this computer."""
    host_names: list[Host] = Field(default_factory=list)
    """Other names and addresses that clients dial. The certificate names them all."""
    security: Literal["encrypted", "none"] = "encrypted"
    """With "none", anyone who can connect may do anything."""
    allow_insecure_network: bool = False
    """Needed for `security = "none"` on any address but loopback."""
    basic256: bool = False
    """Also offer the deprecated policy Basic256, for LabVIEW before 2025 Q4."""
    data_dir: str = "softsensor-data"
    """The folder of the journal, the accounts and the certificates."""
    publish_float: bool = False
    """Numbers are Float instead of Double, for a client that has no Double."""

    @property
    def host(self) -> str:
        return urlparse(self.endpoint).hostname or ""

    @property
    def port(self) -> int:
        return urlparse(self.endpoint).port or 0

    @property
    def bound_host(self) -> str:
        return self.bind or self.host

    @property
    def dialled_hosts(self) -> list[str]:
        return [host.lower() for host in (self.host, *self.host_names) if not is_every_address(host)]

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if self.security == "none" and not is_loopback(self.bound_host) and not self.allow_insecure_network:
            raise ValueError(
                f'security = "none" on {self.bound_host} lets anyone on the network tune the estimators and work the '
                "loops. Remove it, or listen on 127.0.0.1, or accept that with allow_insecure_network = true."
            )
        return self


class PlantSettings(Section):
    endpoint: Endpoint
    """The plant's OPC UA server."""
    backup_endpoint: Endpoint | None = None
    """A second server with the same tags. It is used when the first is lost or has stopped."""
    security: Literal["encrypted", "signed", "none"] = "encrypted"
    """Unless it is "none", we must trust the plant's certificate, and the plant ours. "signed" needs no encryption."""
    basic256: bool = False
    """Accept the deprecated policy Basic256 from a plant that offers nothing better."""
    user: str | None = None
    """Our account at the plant. Without one we connect anonymously."""
    password_env: str | None = None
    """The name of the environment variable that holds its password."""
    password_file: str | None = None
    """Or a file that holds the password and nothing else."""
    clock_tag: str = "nsu=urn:plant;s=Clock"
    """The plant's time, as a date or in seconds. Read only for reactors with `clock = "plant"`."""
    alive_tag: str | None = None
    """A tag that changes while the PLC's program runs, such as a scan counter. Without one, a STOP may go unseen."""
    alive_within: Duration = 10 * SECOND
    """Every signal of the plant is lost once `alive_tag` has not changed for this long."""
    least_service_level: int = Field(default=2, ge=0, le=255)
    """Every signal is lost while the server's ServiceLevel is lower. Give 0 for a server that never sets it."""
    timeout: Duration = 20 * SECOND
    """How long the plant may take over a login, or over any other request."""
    mode: Literal["subscribe", "poll"] = "subscribe"
    """With "subscribe", tags are polled only if the plant has no room to subscribe to them."""
    publishing_interval: Duration = 100
    """How often the plant is asked to send its changes, or is polled."""
    back_fill: bool = True
    """After a lost link or a restart, read the gap from the plant's history and estimate it again."""

    @property
    def endpoints(self) -> list[str]:
        return [self.endpoint, *filter(None, [self.backup_endpoint])]

    def beside(self, folder: Path) -> Self:
        """With its path taken from the folder of the configuration file."""
        if self.password_file is None:
            return self
        return self.model_copy(update={"password_file": str(folder / self.password_file)})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.backup_endpoint == self.endpoint:
            raise ValueError("has the same address as endpoint and as backup_endpoint. Correct or remove the backup.")
        if "alive_within" in self.model_fields_set and self.alive_tag is None:
            raise ValueError("has alive_within but no alive_tag. Add the tag that changes while the PLC runs.")
        sources = [source for source in (self.password_env, self.password_file) if source is not None]
        if self.user and len(sources) != 1:
            raise ValueError("a user needs one of password_env and password_file.")
        if sources and not self.user:
            raise ValueError('has a password but no account. Add user = "NAME".')
        return self

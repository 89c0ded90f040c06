"""The whole file, with its `[journal]` and `[web]` tables."""

import re
from ipaddress import ip_address
from typing import Self

from pydantic import Field, field_validator, model_validator

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.section import Duration, Section
from opcua_softsensor.configuration.server import PlantSettings, ServerSettings
from opcua_softsensor.times import DAY


class JournalSettings(Section):
    retention: Duration = 400 * DAY
    """How much of each reactor's history is kept. Laboratory results, events and the audit trail are never removed."""
    low_disk_mb: int = Field(default=500, ge=0)
    """Health asks for maintenance while the disk has fewer megabytes free than this."""


class WebSettings(Section):
    port: int = Field(default=8050, ge=1, le=65535)
    """The live page's port."""

    host: str = "127.0.0.1"
    """The IP address to listen on; "0.0.0.0" is all of this computer's. Beyond loopback, viewers need a password."""

    names: list[str] = Field(default_factory=list)
    """The host names under which browsers may ask for the page, besides localhost. With any, they need a password."""

    entry_form: bool = False
    """Offers a form for results and events. Beyond loopback it needs an operator's account."""

    certificate: str | None = None
    """A PEM file with the certificate chain. With it the page is served over HTTPS."""

    private_key: str | None = None
    """A PEM file with that certificate's key, unless the same file holds it."""

    @property
    def is_local(self) -> bool:
        """A name on loopback means a proxy, which others can reach."""
        return ip_address(self.host).is_loopback and not self.names

    @property
    def url(self) -> str:
        address = ip_address(self.host)
        host = "localhost" if address.is_unspecified else f"[{address}]" if address.version == 6 else str(address)
        return f"http{'s' if self.certificate else ''}://{self.names[0] if self.names else host}:{self.port}/"

    @field_validator("host")
    @classmethod
    def _is_address(cls, host: str) -> str:
        try:
            return str(ip_address("127.0.0.1" if host == "localhost" else host))
        except ValueError:
            raise ValueError(
                'must be an IP address of this computer, or "0.0.0.0" for all. A host name belongs under names.'
            ) from None

    @field_validator("names")
    @classmethod
    def _are_names(cls, names: list[str]) -> list[str]:
        for name in names:
            if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", name, re.ASCII):
                raise ValueError(f"'{name}' is not a host name. Write it like \"pc7.plant.example\", without a port.")
        return [name.lower() for name in names]

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.private_key and not self.certificate:
            raise ValueError("has a private_key but no certificate. Add that too.")
        return self


class Settings(Section):
    server: ServerSettings = Field(default_factory=ServerSettings)
    journal: JournalSettings = Field(default_factory=JournalSettings)
    web: WebSettings | None = None
    plants: dict[str, PlantSettings] = Field(default_factory=dict)
    logs: LogSettings = Field(default_factory=LogSettings)
    reactors: dict[str, ReactorSettings] = Field(min_length=1)

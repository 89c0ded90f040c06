"""The whole file."""

from pydantic import Field

from opcua_softsensor.configuration.journal import JournalSettings
from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.section import Section
from opcua_softsensor.configuration.server import PlantSettings, ServerSettings
from opcua_softsensor.configuration.web import WebSettings


class Settings(Section):
    server: ServerSettings = Field(default_factory=ServerSettings)
    journal: JournalSettings = Field(default_factory=JournalSettings)
    web: WebSettings | None = None
    plants: dict[str, PlantSettings] = Field(default_factory=dict)
    logs: LogSettings = Field(default_factory=LogSettings)
    reactors: dict[str, ReactorSettings] = Field(min_length=1)

"""The `[web]` table."""

from pydantic import Field

from opcua_softsensor.configuration.section import Section


class WebSettings(Section):
    port: int = Field(default=8050, ge=1, le=65535)
    """The live page's port."""

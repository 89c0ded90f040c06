"""The `[journal]` table."""

from opcua_softsensor.configuration.section import Section


class JournalSettings(Section):
    pass

"""The `[journal]` table."""

from pydantic import Field

from opcua_softsensor.configuration.section import Duration, Section
from opcua_softsensor.times import DAY


class JournalSettings(Section):
    retention: Duration = 400 * DAY
    """How much of each reactor's history is kept. Laboratory results, events and the audit trail are never removed."""
    low_disk_mb: int = Field(default=500, ge=0)
    """Health asks for maintenance while the disk has fewer megabytes free than this."""

"""Whether the service lasts without a person: a year, a thousand kills, a full disk and an upgrade."""

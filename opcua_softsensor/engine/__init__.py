"""The pure computation over cycles, with no clock or socket: framing, estimation, health and rewinding."""

"""The service inside the test's own event loop, reached through a real client."""

from contextlib import asynccontextmanager

import tomlkit

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.service.service import serving
from validation.rigs.processes import connected, free_endpoint
from validation.rigs.reactors import merged

# Clients write both signals, and a reading lasts for as long as any test.
PUSHED = {"model": "stirred-tank", "cycle": "100 ms", "stale_after": "1 h", "signals": {"do": {}, "irradiance": {}}}


def write_configuration(folder, reactor=PUSHED, **tables):
    """A file with the reactor R and an open server on a free port. Returns its path and that endpoint."""
    endpoint, path = free_endpoint(), folder / "test.toml"
    whole = merged({"server": {"endpoint": endpoint, "security": "none"}, "reactors": {"R": reactor}}, tables)
    path.write_text(tomlkit.dumps(whole), "utf-8")
    return path, endpoint


@asynccontextmanager
async def service_with(folder, reactor=PUSHED, **tables):
    path, endpoint = write_configuration(folder, reactor, **tables)
    async with serving(Configuration(path)), connected(endpoint) as tags:
        yield tags

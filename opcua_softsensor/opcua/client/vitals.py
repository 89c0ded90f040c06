"""Whether a plant that answers is also running. A PLC in STOP goes on serving its last values as Good."""

import asyncio
import time
from typing import Any

from asyncua import ua

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.client.link import Link, content_of
from opcua_softsensor.opcua.server.stack.nodes import standard
from opcua_softsensor.times import SECOND, spell_duration

_Ids = ua.ObjectIds
_WATCHED = [
    standard(number)
    for number in (_Ids.Server_NamespaceArray, _Ids.Server_ServerStatus_State, _Ids.Server_ServiceLevel)
]
_STATES = {state.value: state.name for state in ua.ServerState}
_LOOK = 0.25  # seconds between readings of another server's alive tag


class Vitals:
    """Of one connection."""

    def __init__(self, name: str, settings: PlantSettings, link: Link) -> None:
        self._name = name
        self._settings = settings
        self._link = link
        self._server_trouble = ""
        self._content: Any = None
        self._has_changed = False
        self._since = time.monotonic()  # the alive tag last changed, or was first seen
        self._alive_trouble = ""

    @property
    def stop(self) -> str:
        """Why the plant is known not to run."""
        within = self._settings.alive_within
        if self._server_trouble or not self._settings.alive_tag or (time.monotonic() - self._since) * SECOND <= within:
            return self._server_trouble
        if self._alive_trouble:
            return f"{self._name} may have stopped: its alive_tag cannot be read, as {self._alive_trouble}"
        return f"{self._name} has stopped: its alive_tag has not changed for {spell_duration(within)}"

    @property
    def doubt(self) -> str:
        """Why it is not known to run yet. Else every connection to a stopped PLC would begin with Good values."""
        if self._settings.alive_tag is None or self._has_changed:
            return ""
        return f"waiting for the alive_tag of {self._name} to change"

    async def ask_server(self) -> None:
        namespaces, state, level = map(content_of, await self._link.read(_WATCHED))
        if namespaces not in (None, self._link.namespaces) or self._link.is_outdated:
            raise ServiceError(f"the namespaces or the types of {self._name} have changed")
        if isinstance(state, int) and state != ua.ServerState.Running:
            self._server_trouble = f"{self._name} has stopped: its ServerState is {_STATES.get(state, state)}"
        elif isinstance(level, int) and level < self._settings.least_service_level:
            self._server_trouble = f"{self._name} is out of service: its ServiceLevel is below least_service_level"
        else:
            self._server_trouble = ""

    def see(self, data: ua.DataValue) -> None:
        """A value of the alive tag, of any type. A new timestamp proves nothing, as the server may make that."""
        content = content_of(data)
        self._alive_trouble = (
            "" if content is not None else f"the plant says {(data.StatusCode or ua.StatusCode()).name}"
        )
        if content is not None and repr(content) != repr(self._content):  # NaN differs from itself
            self._content, self._has_changed, self._since = content, self._content is not None, time.monotonic()

    async def is_running(self) -> bool:
        """For a server that is not subscribed to."""
        await self.ask_server()
        node = self._link.resolve(self._settings.alive_tag) if self._settings.alive_tag else None
        while node is not None and self.doubt and not self.stop:
            self.see((await self._link.read([node]))[0])
            await asyncio.sleep(_LOOK)
        return not (self.stop or self.doubt)

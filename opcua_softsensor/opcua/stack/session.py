"""Sessions that answer writes and calls item by item.

As shipped, asyncua accepts NaN, an array into a scalar and a Bad status, and an error in a setter fails the whole
request. It also lets the name `admin`, with any password, change any node.
"""

from typing import Any, Protocol

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.user_managers import UserManager

from opcua_softsensor.security.roles import Role


class Gate(Protocol):
    async def write(self, items: list[ua.WriteValue], user: str, role: Role) -> list[ua.StatusCode]: ...

    async def call(self, request: ua.CallMethodRequest, user: str, role: Role) -> ua.CallMethodResult: ...


class _Anyone(UserManager):
    def get_user(self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None) -> User:
        return User(UserRole.User, "anonymous")


class GatedServer(InternalServer):
    """Without a gate, asyncua's own rules for a plain user apply."""

    def __init__(self) -> None:
        super().__init__(_Anyone())
        self.gate: Gate | None = None

    def create_session(self, name: str, user: User | None = None, external: bool = False) -> InternalSession:
        return _GatedSession(self, self.aspace, self.subscription_service, name, user or User(), external)


class _GatedSession(InternalSession):
    iserver: GatedServer

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        if self.iserver.gate is None:
            return await super().write(params)
        return await self.iserver.gate.write(params.NodesToWrite, self.user.name or "", Role.ENGINEER)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        if self.iserver.gate is None:
            return await super().call(params)
        return [await self.iserver.gate.call(request, self.user.name or "", Role.ENGINEER) for request in params]

"""Sessions that know their user's role, and answer writes and calls item by item.

As shipped, asyncua accepts NaN, an array into a scalar and a Bad status, and an error in a setter fails the whole
request. It lets the name `admin`, with any password, change any node, and its session tokens are consecutive integers.
"""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlparse
from uuid import uuid4

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import SessionState

from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.server.stack.browsing import Browsing
from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.server.stack.nodes import add_standard_nodes
from opcua_softsensor.opcua.server.stack.subscriptions import SubscribingSession
from opcua_softsensor.security.admission import Admission, Login, Refusals
from opcua_softsensor.security.certificates import Certificate
from opcua_softsensor.security.roles import Role

_Codes = ua.StatusCodes


class Gate(Protocol):
    async def write(self, items: list[ua.WriteValue], user: str, role: Role) -> list[ua.StatusCode]: ...

    async def call(
        self, request: ua.CallMethodRequest, user: str, role: Role, session: ua.NodeId | None
    ) -> ua.CallMethodResult: ...

    def as_seen_by(
        self, role: Role, items: list[ua.ReadValueId], results: list[ua.DataValue]
    ) -> list[ua.DataValue]: ...


class Link(Protocol):
    """A session's connection."""

    @property
    def most_bytes(self) -> int:
        """Of a response."""

    def get_publish_request(self, subscription_id: Any) -> Any: ...

    async def forward_publish_response(self, result: ua.PublishResult, requestdata: Any) -> None: ...

    def hang_up(self, code: int, reason: str) -> None: ...


@dataclass(frozen=True)
class Peer:
    """The program at the other end. It has a certificate if its channel is encrypted."""

    address: str
    certificate: Certificate | None


class GatedServer(InternalServer):
    """Without a gate, asyncua's own rules for a plain user apply. Without an admission, anyone is an engineer."""

    def __init__(self, admission: Admission | None = None) -> None:
        super().__init__()
        self.admission = admission
        self.refusals = admission.refusals if admission else Refusals()
        self.manners = limits.Manners()
        self.gate: Gate | None = None
        self.answers_to: Callable[[str], bool] = lambda host: True
        self.sessions: dict[ua.NodeId, GatedSession] = {}  # by id, oldest first; some only hold subscriptions
        self.allow_remote_admin = False
        self.min_session_timeout_ms, self.max_session_timeout_ms = (1000 * limit for limit in limits.SESSION_SECONDS)
        self.max_keep_alive_count, self.max_lifetime_count = limits.KEEP_ALIVE_COUNT, 3 * limits.KEEP_ALIVE_COUNT
        self.max_subscriptions = limits.SUBSCRIPTIONS
        self.max_monitored_item_queue_size = limits.QUEUE_LENGTH
        self.max_unacked_messages_per_subscription = limits.UNACKNOWLEDGED

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        add_standard_nodes(self.aspace)

    async def stop(self) -> None:
        for session in list(self.sessions.values()):
            await session.close_session()
        if self.time_task:  # asyncua would wait out its sleep
            self.time_task.cancel()
            self.time_task = None
        await super().stop()

    def _mangle_endpoint_url(
        self, ep_url: str, params_ep_url: str | None = None, sockname: tuple[str, int] | None = None
    ) -> str:
        """A client that dialled one of our names gets that name back, and any other gets the endpoint."""
        try:
            dialled = urlparse(params_ep_url or "")
        except ValueError:
            return ep_url
        if dialled.hostname and self.answers_to(dialled.hostname):
            return urlparse(ep_url)._replace(netloc=dialled.netloc).geturl()
        return ep_url


class GatedSession(SubscribingSession):
    iserver: GatedServer

    def __init__(self, server: GatedServer, peer: Peer, link: Link) -> None:
        super().__init__(server, server.aspace, server.subscription_service, peer.address, User())
        self.external = True
        self.session_id = ua.NodeId(uuid4(), ua.Int16(1))  # type: ignore[arg-type]
        self.auth_token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)))
        self.manners = server.manners
        self.peer = peer
        self.link: Link | None = link
        self.login: Login | None = None
        self.most_bytes = limits.MESSAGE_BYTES  # of a response, as its client asked
        server.sessions[self.session_id] = self
        server.register_external_session(self)

    @property
    def role(self) -> Role:
        return self.login.role if self.login else Role.VIEWER

    @property
    def idle_seconds(self) -> float:
        return time.monotonic() - self._last_activity

    def most_notifications(self) -> int:
        return max(1, (self.link or self).most_bytes // limits.NOTIFICATION_BYTES)

    def activate(self, login: Login, peer: Peer, link: Link) -> None:
        if self.link is not None and self.link is not link:
            self.link.hang_up(_Codes.BadSecureChannelClosed, "The session has moved to another connection.")
        self.login, self.peer, self.link = login, peer, link
        self.user = User(UserRole.User, login.name)  # never Admin, who may add and delete nodes
        self.state, self.nonce = SessionState.Activated, secrets.token_bytes(32)
        for subscription in self.subscriptions():
            self._adopt(subscription)
        self.touch()

    async def close_session(self, delete_subs: bool = True) -> None:
        self.state, self.link = SessionState.Closed, None
        self.iserver.unregister_external_session(self)
        numbers: list[int] = [subscription.data.SubscriptionId for subscription in self.subscriptions()]
        if delete_subs or not numbers:
            self.iserver.sessions.pop(self.session_id, None)
            await self.delete_subscriptions(numbers)

    async def transfer_subscriptions(  # type: ignore[override]
        self, params: ua.TransferSubscriptionsParameters, callback: Callable[..., Any]
    ) -> list[ua.TransferResult]:
        limits.check_count(len(params.SubscriptionIds), limits.SUBSCRIPTIONS_PER_SESSION)
        results = []
        for number in params.SubscriptionIds:
            try:
                self._check_heir(number)
            except ua.UaStatusCodeError as error:
                results.append(ua.TransferResult(ua.StatusCode(ua.UInt32(error.code))))
            else:
                results += await super().transfer_subscriptions(replace(params, SubscriptionIds=[number]), callback)
                self._adopt(self.subscription_service.subscriptions[number])
        return results

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        items = params.NodesToRead
        limits.check_count(len(items), self.manners.most_items)
        if sum(map(self.elements_of, items)) > limits.ARRAY_ELEMENTS:
            raise fault(_Codes.BadResponseTooLarge)
        results = await super().read(params)
        return self.iserver.gate.as_seen_by(self.role, items, results) if self.iserver.gate else results

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        limits.check_count(len(params.NodesToWrite))
        if self.iserver.gate is None:
            return await super().write(params)
        return await self.iserver.gate.write(params.NodesToWrite, self.user.name or "", self.role)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        limits.check_count(len(params), limits.CALLS)
        if (gate := self.iserver.gate) is None:
            return await super().call(params)
        return [await gate.call(request, self.user.name or "", self.role, self.session_id) for request in params]

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        limits.check_count(len(params.NodesToBrowse))
        return await super().browse(params)

    async def browse_next(self, parameters: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        limits.check_count(len(parameters.ContinuationPoints))
        if not isinstance(views := self.iserver.view_service, Browsing):
            raise fault(_Codes.BadServiceUnsupported)
        return views.browse_next(parameters)

    async def translate_browsepaths_to_nodeids(self, params: list[ua.BrowsePath]) -> list[ua.BrowsePathResult]:
        limits.check_count(len(params))
        return await super().translate_browsepaths_to_nodeids(params)

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        limits.check_count(len(params.NodesToRead), limits.CALLS)
        return await super().history_read(params)

    def _check_heir(self, number: int) -> None:
        """The same user in the same program. Without security no one can prove that, so the owner must have left."""
        if (subscription := self.subscription_service.subscriptions.get(number)) is None:
            raise fault(_Codes.BadSubscriptionIdInvalid)
        if (owner := self.iserver.sessions.get(subscription.session_id)) is self:
            return
        if owner is None or owner.user != self.user or owner.peer.certificate != self.peer.certificate:
            raise fault(_Codes.BadUserAccessDenied)
        if self.peer.certificate is None and (owner.link is not None or owner.peer != self.peer):
            raise fault(_Codes.BadUserAccessDenied)
        self._check_room_for_subscription()

    def _adopt(self, subscription: Any) -> None:
        """asyncua's transfer leaves it waiting for the old connection's requests."""
        assert self.link is not None
        subscription.pub_result_callback = self.link.forward_publish_response
        subscription.pub_request_callback = self.link.get_publish_request

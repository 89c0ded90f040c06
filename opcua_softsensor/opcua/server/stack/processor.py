"""One connection's requests: who gets a channel, a session and a service.

As shipped, a plain channel gets a session where only encrypted ones are offered, the channel's certificate is never
checked, a request's token is never compared with its session, a password is checked on the event loop, and anyone may
register a server.
"""

import asyncio
import logging
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, NotEnoughData, ServiceError
from asyncua.crypto.security_policies import SecurityPolicyBasic256, SecurityPolicyNone
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import Primitives, struct_from_binary, uatcp_to_binary

from opcua_softsensor.opcua.server.stack import housekeeping, limits
from opcua_softsensor.opcua.server.stack.channel import Channel, SessionLink
from opcua_softsensor.opcua.server.stack.decoding import MeteredBuffer
from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.server.stack.session import GatedServer, GatedSession, Peer
from opcua_softsensor.security.admission import ANYONE, Login
from opcua_softsensor.security.certificates import KEY_BITS, Certificate, parse_certificate
from opcua_softsensor.security.trust import TrustDecision

_log = logging.getLogger(__name__)
_Codes = ua.StatusCodes
_Message: Any = ua.MessageType  # declared as a type, but holds bytes
_VERDICTS = {
    TrustDecision.UNKNOWN: _Codes.BadCertificateUntrusted,
    TrustDecision.UNREADABLE: _Codes.BadCertificateUntrusted,
    TrustDecision.OUT_OF_DATE: _Codes.BadCertificateTimeInvalid,
    TrustDecision.WEAK: _Codes.BadCertificatePolicyCheckFailed,
}


def _requests(*names: str) -> list[ua.NodeId]:
    return [ua.NodeId(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")) for name in names]


_CREATE, _ACTIVATE, _CLOSE, _BROWSE_NEXT = _requests("CreateSession", "ActivateSession", "CloseSession", "BrowseNext")
_OPEN_TO_ALL = set(_requests("GetEndpoints", "FindServers", "CloseSecureChannel"))
_FORBIDDEN = set(
    _requests("RegisterServer", "RegisterServer2", "AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences")
)


def least_key_bits(policy_uri: str | None) -> int:
    return 1024 if policy_uri == SecurityPolicyBasic256.URI else KEY_BITS


class Processor(UaProcessor):
    """Each of a connection's sessions has a link of its own, which serves its requests."""

    iserver: GatedServer

    def __init__(self, server: GatedServer, transport: asyncio.WriteTransport, sizes: TransportLimits) -> None:
        super().__init__(server, transport, sizes)
        self.address = str(self.name[0]) if self.name else "an unknown address"
        self._channel = Channel(transport, self._connection, self._limits)
        self._links: dict[ua.NodeId, SessionLink] = {}  # by token, oldest first

    @property
    def is_logged_in(self) -> bool:
        return any(link.session.link is link and link.session.is_activated() for link in self._links.values())

    def hang_up(self, code: int, reason: str) -> None:
        if not self._transport.is_closing():
            message = ua.ErrorMessage(ua.StatusCode(ua.UInt32(code)), ua.String(reason))
            self._transport.write(uatcp_to_binary(_Message.Error, message))
            self._transport.close()
        if self._transport.get_write_buffer_size():  # closing would wait for ever on a peer that does not read
            self._transport.abort()

    def send_response(
        self, requesthandle: int, seqhdr: Any, response: Any, msgtype: Any = _Message.SecureMessage
    ) -> None:
        self._channel.send(requesthandle, seqhdr, response, msgtype, self._channel.most_bytes)

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        """Whether to go on. Whatever it raises ends the connection."""
        if not self.is_logged_in and self._connection._incoming_size > limits.STRANGER_MESSAGE_BYTES:
            raise fault(_Codes.BadRequestTooLarge)
        if self.iserver.manners.is_cut_off:
            raise fault(_Codes.BadCommunicationError)
        is_open = self._connection.is_open()
        if header.MessageType == _Message.SecureOpen:
            if not is_open:
                await self._check_channel(struct_from_binary(ua.AsymmetricAlgorithmHeader, body.copy()))
        elif is_open != (header.MessageType in (_Message.SecureMessage, _Message.SecureClose)):
            raise fault(_Codes.BadTcpMessageTypeInvalid)
        elif not is_open:
            return self._greet(header, body)
        return bool(await super().process(header, body))  # type: ignore[no-untyped-call]

    def open_secure_channel(self, algohdr: Any, seqhdr: Any, body: Buffer) -> None:
        super().open_secure_channel(algohdr, seqhdr, MeteredBuffer(body, [limits.STRANGER_FIELDS]))  # type: ignore[no-untyped-call]

    async def process_message(self, seqhdr: Any, body: Buffer) -> Any:
        allowance = limits.FIELDS if self.is_logged_in else limits.STRANGER_FIELDS
        return await super().process_message(seqhdr, MeteredBuffer(body, [allowance]))  # type: ignore[no-untyped-call]

    async def close(self) -> None:
        for link in list(self._links.values()):
            await self._release(link)

    async def _release(self, link: SessionLink) -> None:
        self._links.pop(link.session.auth_token, None)
        link.turn_away(_Codes.BadSessionClosed)
        if link.session.link is link:
            await housekeeping.release(self.iserver, link.session)

    def _end_link(self, link: SessionLink, code: int, reason: str) -> None:
        """The connection ends with its last session."""
        self._links.pop(link.session.auth_token, None)
        if self._links:
            link.turn_away(_Codes.BadSessionClosed)
        else:
            self.hang_up(code, reason)

    async def _process_message(self, typeid: ua.NodeId, requesthdr: ua.RequestHeader, seqhdr: Any, body: Buffer) -> Any:
        try:
            return await self._route(typeid, requesthdr, seqhdr, body)
        except (ua.UaStatusCodeError, ServiceError):
            raise
        except NotEnoughData:
            raise fault(_Codes.BadDecodingError) from None
        except Exception:
            if self.is_logged_in:  # asyncua's own log is switched off, and a stranger must not fill ours
                _log.exception("a request of the kind %s from %s failed", typeid.to_string(), self.address)
            raise

    async def _route(self, typeid: ua.NodeId, requesthdr: ua.RequestHeader, seqhdr: Any, body: Buffer) -> Any:
        if typeid in _FORBIDDEN:
            raise fault(_Codes.BadUserAccessDenied)
        token = requesthdr.AuthenticationToken
        response: Any
        if typeid == _CREATE:
            response = await self._create_session(struct_from_binary(ua.CreateSessionParameters, body))
        elif typeid == _ACTIVATE:
            response = await self._activate(token, struct_from_binary(ua.ActivateSessionParameters, body))
        elif typeid == _CLOSE:
            link = self._link_of(token)
            await link.session.close_session(Primitives.Boolean.unpack(body))
            await housekeeping.limit_abandoned(self.iserver)
            await self._release(link)
            response = ua.CloseSessionResponse()
        elif typeid in _OPEN_TO_ALL:
            return await super()._process_message(typeid, requesthdr, seqhdr, body)  # type: ignore[no-untyped-call]
        elif not (link := self._link_of(token)).session.is_activated():
            raise fault(_Codes.BadSessionNotActivated)
        elif typeid == _BROWSE_NEXT:  # which asyncua does not route
            response, request = ua.BrowseNextResponse(), struct_from_binary(ua.BrowseNextParameters, body)
            response.Parameters.Results = await link.session.browse_next(request)
            link.send_response(requesthdr.RequestHandle, seqhdr, response)
            return True
        else:
            return await link.serve(typeid, requesthdr, seqhdr, body)
        self.send_response(requesthdr.RequestHandle, seqhdr, response)
        return True

    def _link_of(self, token: ua.NodeId) -> SessionLink:
        if token not in self._links or self._links[token].session.link is not self._links[token]:
            raise fault(_Codes.BadSessionIdInvalid)
        return self._links[token]

    def _greet(self, header: ua.Header, body: Buffer) -> bool:
        if header.MessageType != _Message.Hello:
            raise fault(_Codes.BadTcpMessageTypeInvalid)
        hello = struct_from_binary(ua.Hello, body)
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < 1024:  # the standard's least
            raise fault(_Codes.BadConnectionRejected)
        self._transport.write(uatcp_to_binary(_Message.Acknowledge, self._channel.acknowledge(hello)))
        return True

    async def _check_channel(self, header: ua.AsymmetricAlgorithmHeader) -> None:
        """A plain channel is always given, since clients ask for the endpoints over one."""
        admission, uri = self.iserver.admission, header.SecurityPolicyURI
        if uri == SecurityPolicyNone.URI:
            return
        if admission is None or not any(policy.matches(uri) for policy in self._connection._policies):
            remedy = " See server.basic256." if admission and uri == SecurityPolicyBasic256.URI else ""
            self.iserver.refusals.note(self.address, f"it asked for a security policy that is not offered.{remedy}")
            raise fault(_Codes.BadSecurityPolicyRejected)
        verdict = await admission.judge(_certificate(header.SenderCertificate), least_key_bits(uri), self.address)
        if verdict != TrustDecision.TRUSTED:
            raise fault(_VERDICTS[verdict])

    def _peer(self) -> Peer:
        policy = self._connection.security_policy
        if self.iserver.admission is None:
            return Peer(self.address, None)
        if policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            self.iserver.refusals.note(self.address, "its channel is not encrypted. It must choose SignAndEncrypt.")
            raise fault(_Codes.BadSecurityModeRejected)
        return Peer(self.address, _certificate(policy.peer_certificate))

    async def _create_session(self, request: ua.CreateSessionParameters) -> Any:
        peer = self._peer()
        policy: Any = self._connection.security_policy
        if peer.certificate is not None and _certificate(request.ClientCertificate) != peer.certificate:
            self.iserver.refusals.note(self.address, "its session and its channel have different certificates.")
            raise fault(_Codes.BadSecurityChecksFailed)
        for waiting in [link for link in self._links.values() if link.session.login is None][: -limits.UNACTIVATED]:
            await self._release(waiting)
        await housekeeping.make_room(self.iserver)
        if not request.RequestedSessionTimeout > 0:  # also NaN
            request.RequestedSessionTimeout = ua.Double(self.iserver.max_session_timeout_ms)
        link = SessionLink(self.iserver, self._channel, self._end_link)
        session = link.session = GatedSession(self.iserver, peer, link)
        session.most_bytes = request.MaxResponseMessageSize or limits.MESSAGE_BYTES
        self._links[session.auth_token] = link
        result: Any = await session.create_session(request, sockname=self.sockname)
        result.MaxRequestMessageSize = limits.MESSAGE_BYTES
        result.ServerCertificate = policy.host_certificate
        if peer.certificate is not None:
            signed = peer.certificate.der + (request.ClientNonce or b"")
            result.ServerSignature.Signature = policy.asymmetric_cryptography.signature(signed)
            result.ServerSignature.Algorithm = policy.AsymmetricSignatureURI
        return ua.CreateSessionResponse(Parameters=result)

    async def _activate(self, token: ua.NodeId, request: ua.ActivateSessionParameters) -> Any:
        """Also takes a session over from a connection that broke, for the same program and user."""
        peer = self._peer()
        policy: Any = self._connection.security_policy
        session = self.iserver.lookup_external_session(token)
        if not isinstance(session, GatedSession) or (token not in self._links and session.login is None):
            raise fault(_Codes.BadSessionIdInvalid)
        if session.peer.certificate != peer.certificate:
            raise fault(_Codes.BadSecurityChecksFailed)
        try:
            signed = (policy.host_certificate or b"") + (session.nonce or b"")
            policy.asymmetric_cryptography.verify(signed, request.ClientSignature.Signature)
        except Exception:
            raise fault(_Codes.BadApplicationSignatureInvalid) from None
        login = await self._log_in(session, request.UserIdentityToken)
        if token not in self._links and login.name != session.user.name:
            raise fault(_Codes.BadIdentityTokenRejected)
        if self.iserver.lookup_external_session(token) is not session:  # ended while the password was checked
            raise fault(_Codes.BadSessionIdInvalid)
        link = self._links.get(token) or SessionLink(self.iserver, self._channel, self._end_link)
        self._links[token], link.session = link, session
        session.activate(login, peer, link)
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(ua.ByteString(session.nonce or b"")))

    async def _log_in(self, session: GatedSession, token: Any) -> Login:
        admission = self.iserver.admission
        if delay := self.iserver.manners.login_delay:
            await asyncio.sleep(delay / 1000)
        is_empty = token is None or (isinstance(token, ua.ExtensionObject) and token.TypeId.is_null())
        if (is_empty or isinstance(token, ua.AnonymousIdentityToken)) and (not admission or admission.takes_anonymous):
            return ANYONE
        if admission is None or not isinstance(token, ua.UserNameIdentityToken):
            wanted = "with a user name and a password." if admission else 'anonymously, as security is "none".'
            self.iserver.refusals.note(self.address, f"it must log in {wanted}")
            raise fault(_Codes.BadIdentityTokenRejected)
        try:
            name, password = self.iserver.decrypt_user_token(session, token)
        except Exception:  # answered like a wrong password, or it would tell how the padding failed
            name, password = token.UserName, ""
        if (login := await admission.log_in(name or "", password or "", self.address)) is None:
            raise fault(_Codes.BadUserAccessDenied)
        return login


def _certificate(content: bytes | None) -> Certificate:
    try:
        return parse_certificate(content or b"")
    except ValueError:
        raise fault(_Codes.BadCertificateInvalid) from None

"""Ending sessions that are silent, abandoned or no longer allowed.

As shipped, every session whose connection drops keeps its subscriptions for ten minutes, however many there are.
"""

import asyncio
import logging

from asyncua import ua

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.server.stack.session import GatedServer, GatedSession

_Codes = ua.StatusCodes
_log = logging.getLogger(__name__)


async def make_room(server: GatedServer) -> None:
    """For one more session. One that was left, never activated or has long been silent makes way."""
    while len(server.sessions) >= limits.SESSIONS:
        spare = [
            session
            for session in server.sessions.values()
            if session.link is None or session.login is None or session.idle_seconds > limits.IDLE_SECONDS
        ]
        if not spare:
            raise fault(_Codes.BadTooManySessions)
        chosen = max(spare, key=lambda session: (session.link is None, session.idle_seconds))
        await _end(chosen, _Codes.BadTooManySessions, "The server is full.")


async def release(server: GatedServer, session: GatedSession) -> None:
    """Its connection has gone. If it has subscriptions, its client has a while to come back for them."""
    session.link = None
    session.touch()
    if not session.subscriptions():
        await session.close_session()
    await limit_abandoned(server)


async def limit_abandoned(server: GatedServer) -> None:
    abandoned = sorted((one for one in server.sessions.values() if one.link is None), key=lambda one: one.idle_seconds)
    for session in abandoned[limits.ABANDONED_SESSIONS :]:
        await session.close_session()


async def end_silent(server: GatedServer) -> None:
    for session in list(server.sessions.values()):
        patience = session.session_timeout or limits.LOGIN_SECONDS
        if session.idle_seconds > (patience if session.link else min(patience, limits.ABANDONED_SECONDS)):
            await _end(session, _Codes.BadTimeout, "The session has timed out.")


async def end_disallowed(server: GatedServer) -> None:
    """A revoked certificate, a removed account, a new password or a new role also reaches those already in."""
    logins = [(session, session.login) for session in server.sessions.values() if session.login]
    if server.admission is None or not logins:
        return
    try:
        review = await asyncio.to_thread(server.admission.reviewer)
    except (ServiceError, OSError):  # shows in Health; the screens that are open should go on working
        return
    for session, login in logins:
        if session.login is login and session.peer.certificate is not None:
            session.login = review(session.peer.certificate, login)
            if session.login is None:
                _log.warning("ending the session of '%s': its account or certificate has changed", login.name)
                await _end(session, _Codes.BadUserAccessDenied, "The account or the certificate is no longer valid.")


async def _end(session: GatedSession, code: int, reason: str) -> None:
    if session.link is not None:
        session.link.hang_up(code, reason)
    await session.close_session()

"""Continuation points that carry their own state, so that a client which abandons them costs the server nothing."""

import hmac
import secrets

from asyncua import ua

from opcua_softsensor.opcua.variants import StatusError

_KEY = secrets.token_bytes(32)
_SEAL = 12  # bytes


def sealed(state: bytes, purpose: str) -> bytes:
    return hmac.digest(_KEY, purpose.encode() + b"\0" + state, "sha256")[:_SEAL] + state


def unsealed(point: bytes | None, purpose: str) -> bytes:
    """Refuses a point that this process did not give out for the same purpose."""
    state = (point or b"")[_SEAL:]
    if not hmac.compare_digest(sealed(state, purpose), point or b""):
        raise StatusError(ua.StatusCodes.BadContinuationPointInvalid)
    return state

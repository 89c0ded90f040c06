"""Browse in pages. Continuation points carry their own state, so an abandoned one costs the server nothing.

asyncua ignores a client's limit on references, which a small client may have no room to exceed, and has no BrowseNext.
It also walks the tree of reference types again for every reference.
"""

import hmac
import secrets
import struct
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.address_space import AddressSpace, ViewService
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from opcua_softsensor.opcua.variants import StatusError, status

_KEY = secrets.token_bytes(32)
_SEAL = 12  # bytes

_PLACE = struct.Struct("<II")  # references sent so far, and the client's limit
_PURPOSE = "browse"


def sealed(state: bytes, purpose: str) -> bytes:
    return hmac.digest(_KEY, purpose.encode() + b"\0" + state, "sha256")[:_SEAL] + state


def unsealed(point: bytes | None, purpose: str) -> bytes:
    """Refuses a point that this process did not give out for the same purpose."""
    state = (point or b"")[_SEAL:]
    if not hmac.compare_digest(sealed(state, purpose), point or b""):
        raise StatusError(ua.StatusCodes.BadContinuationPointInvalid)
    return state


class Browsing(ViewService):
    def __init__(self, aspace: AddressSpace) -> None:
        super().__init__(aspace)
        self._subtypes: dict[ua.NodeId, frozenset[ua.NodeId]] = {}

    def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        return [self._page(one, 0, params.RequestedMaxReferencesPerNode) for one in params.NodesToBrowse or ()]

    def browse_next(self, params: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        return [self._continue(point, params.ReleaseContinuationPoints) for point in params.ContinuationPoints or ()]

    def _continue(self, point: bytes, release: bool) -> ua.BrowseResult:
        try:
            state = unsealed(point, _PURPOSE)
        except StatusError as error:
            return ua.BrowseResult(error.status)
        wanted = struct_from_binary(ua.BrowseDescription, Buffer(state[_PLACE.size :]))
        return ua.BrowseResult() if release else self._page(wanted, *_PLACE.unpack_from(state))

    def _page(self, wanted: ua.BrowseDescription, sent: int, limit: int) -> ua.BrowseResult:
        if wanted.NodeId not in self._aspace:
            return ua.BrowseResult(status(ua.StatusCodes.BadNodeIdUnknown))
        result = self._browse(wanted)
        result.References = result.References[sent:]
        if 0 < limit < len(result.References):
            point: Any = sealed(_PLACE.pack(sent + limit, limit) + struct_to_binary(wanted), _PURPOSE)
            result.References, result.ContinuationPoint = result.References[:limit], point
        return result

    def _suitable_reftype(self, ref1: ua.NodeId, ref2: ua.NodeId, subtypes: bool) -> bool:
        if ref1 == ref2 or ref1.is_null():
            return True
        if subtypes and ref1 not in self._subtypes and ref1 in self._aspace:
            self._subtypes[ref1] = frozenset(self._get_sub_ref(ref1))
        return subtypes and ref2 in self._subtypes.get(ref1, ())

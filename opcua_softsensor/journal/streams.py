"""Keeping the audit trail, which is never shortened, from growing with a demand that a PLC changes on every scan."""

from dataclasses import dataclass

from opcua_softsensor.runtime.store import LOOPS
from opcua_softsensor.times import MINUTE

_STREAMED = ".manual_output"  # a demand; of a setting, every change has its row
_ROWS_AT_ONCE = 600  # more than a person types
_ROW_INTERVAL = MINUTE  # after those


@dataclass
class _Stream:
    user: str
    value: float
    spent_until: int  # when it will have all its rows again


class Streams:
    """One reactor's."""

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}

    def extends_last_row(self, key: str, old: float | None, new: float, user: str, now: int) -> bool:
        """Whether this change is to be merged into the key's last row. Another user's never is."""
        if not (key.startswith(LOOPS) and key.endswith(_STREAMED)):
            return False
        last = self._streams.get(key)
        spent = 0 if last is None else min(max(last.spent_until - now, 0), _ROWS_AT_ONCE * _ROW_INTERVAL)
        follows = last is not None and (last.user, last.value) == (user, old)
        merged = follows and spent > (_ROWS_AT_ONCE - 1) * _ROW_INTERVAL
        self._streams[key] = _Stream(user, new, now + spent + (0 if merged else _ROW_INTERVAL))
        return merged

    def forget(self) -> None:
        """After a failed write, the last rows are not those expected."""
        self._streams.clear()

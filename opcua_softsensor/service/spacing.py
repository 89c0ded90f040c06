"""Placing a plant's values on our clock, as far apart as their timestamps are.

A plant that publishes once a second sends both edges of a short pulse in one message. Its clock may be anywhere, so
only differences of its stamps are used: each tag's values are played out at a steady delay, as a telephone plays
speech. The delay is one to two publishing intervals, so that no value comes too late for its cycle.
"""

from collections.abc import Callable, Sequence

from opcua_softsensor.opcua.client.updates import Source, Update
from opcua_softsensor.times import SECOND

_MARGIN = SECOND // 5  # for the network, and for a busy computer
_SLACK = 3 * SECOND  # further off than this, the plant's clock has drifted or stepped


class Spacing:
    def __init__(self) -> None:
        self.lags: dict[Source, int] = {}  # from the stamp of each source's last change to its arrival
        self.ages: dict[Source, int] = {}  # likewise of the value that stood when we connected, which may be old
        self._stamps: dict[Source, int | None] = {}
        self._offsets: dict[Source, int | None] = {}

    def place(self, updates: Sequence[Update], arrival: int, open_from: Callable[[Source], int]) -> list[int]:
        """One message's. `open_from` gives the earliest time that is still of use."""
        moments, runs = [arrival] * len(updates), dict[Source, list[dict[int, int]]]()
        for index, update in enumerate(updates):
            source, stamp = update.source, update.stamp
            before, self._stamps[source] = self._stamps.get(source), stamp
            own = runs.setdefault(source, [{}])
            if stamp is None or before is None or stamp == before:  # nothing tells when it changed
                own.append({})
                self.ages |= {} if stamp is None else {source: arrival - stamp}
                continue
            if stamp < before or (own[-1] and stamp - before > update.held_back + _SLACK):  # its clock has stepped
                own.append({})
            own[-1][index], self.lags[source] = stamp, arrival - stamp
        for source, own in runs.items():
            offset = self._offsets.pop(source, None)
            for stamps in own:  # only the first of a message's runs goes on from the last message
                if stamps:
                    interval = updates[min(stamps)].held_back
                    earliest, latest = max(open_from(source), arrival - _SLACK), arrival + 2 * interval + _SLACK
                    first, last = min(stamps.values()), max(stamps.values())
                    if offset is None or first + offset < earliest or last + offset > latest:
                        # The next message's first value may have waited a whole interval longer than this one's.
                        offset = arrival - first + max(interval - (last - first), 0) + _MARGIN
                    for index, stamp in stamps.items():
                        moments[index] = min(stamp + offset, latest)
                self._offsets[source], offset = offset if stamps else None, None
        return moments

"""A plant with a historian, whose clock moves only when it is told to."""

import asyncio
import math

from opcua_softsensor.times import HOUR, MINUTE
from validation.rigs.plants import Plant


class Playback(Plant):
    """Its readings need only be plausible: what is checked against it is storage, not accuracy."""

    def __init__(self, now: int) -> None:
        super().__init__()
        self.now, self.page = now, 1000
        self.keep_history()

    async def play(self, minutes: int) -> None:
        for _ in range(minutes):
            self.now += MINUTE
            hours = self.now / HOUR % 10_000
            readings = {
                "Light": 300 + 100 * math.sin(hours),
                "DO": 7 + 0.3 * math.sin(hours) + 0.1 * math.sin(700 * hours),
            }
            for name, value in {**readings, "Clock": self.now / 1000}.items():
                await self.show(name, value, stamp=self.now)

    async def go_on(self) -> None:
        while True:
            await asyncio.sleep(0.2)
            await self.play(1)

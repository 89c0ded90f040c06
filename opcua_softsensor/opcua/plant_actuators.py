"""Tags of the stand-in plant that a loop writes to."""

import math
import time

from asyncua import ua

from opcua_softsensor.opcua.plant_client import update_of
from opcua_softsensor.opcua.plant_server import PlantServer


class WritableTag:
    """Keeps the time-weighted mean of what clients write to it."""

    def __init__(self, tag: str) -> None:
        self.changed = -math.inf  # when, on the monotonic clock
        self._tag = tag
        self._value = self._area = 0.0
        self._since = self._booked = time.monotonic()

    @classmethod
    async def add(cls, plant: PlantServer, tag: str, kind: type) -> "WritableTag":
        """A tag that the plant has already keeps its type."""
        own, variant_type = cls(tag), ua.VariantType.Boolean if kind is bool else ua.VariantType.Double
        if tag not in plant.nodes:
            await plant.add(tag, kind=variant_type)
            await plant.server.write_attribute_value(plant.nodes[tag], ua.DataValue(ua.Variant(kind(), variant_type)))
        await plant.server.get_node(plant.nodes[tag]).set_writable()
        plant.watch(tag, own._take)
        return own

    def mean(self) -> float:
        """Since the last call."""
        now = self._book()
        mean = self._area / (now - self._since) if now > self._since else self._value
        self._area, self._since = 0.0, now
        return mean

    async def _take(self, handle: int, data: ua.DataValue) -> None:
        value = update_of(self._tag, data).value
        if math.isfinite(value) and (value != self._value or math.isinf(self.changed)):
            self.changed, self._value = self._book(), value

    def _book(self) -> float:
        now = time.monotonic()
        self._area, self._booked = self._area + self._value * (now - self._booked), now
        return now

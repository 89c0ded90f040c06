"""Machine code for busy CasADi functions."""

from collections.abc import Callable
from typing import NamedTuple

from opcua_softsensor.arrays import Floats


class Buffers(NamedTuple):
    inputs: list[Floats]
    outputs: list[Floats]
    evaluate: Callable[[], None]  # fills the outputs from the inputs
    owner: object  # `evaluate` works only while this lives

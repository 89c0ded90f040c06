"""When a function is compiled: once interpreting it has cost what compiling would. So no run loses more than half."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import Any

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.numerics.lock import BUILDING
from opcua_softsensor.numerics.machine import Buffers

SWITCH = "SOFTSENSOR_MACHINE_CODE"

is_aside = ContextVar("is_aside", default=False)

_ONLY_ASIDE = "shared"
_SECONDS_TO_BEGIN = 0.1
_SECONDS_PER_INSTRUCTION = 4e-5
_MOST_INSTRUCTIONS = 250_000  # LLVM cannot be interrupted, so Ctrl+C must wait for it

_log = logging.getLogger(__name__)


def keep_interpreting() -> None:
    """For the rest of this process but under `compiling_aside`, unless the environment says otherwise."""
    os.environ.setdefault(SWITCH, _ONLY_ASIDE)


@contextmanager
def compiling_aside() -> Iterator[None]:
    """What falls due in this block is compiled even by a service, in a thread of its own."""
    token = is_aside.set(True)
    try:
        yield
    finally:
        is_aside.reset(token)


def instructions(function: Any) -> int:
    """Those of the function, and once each those of the functions that it calls."""
    with BUILDING:
        return _own_instructions(function) + sum(map(_own_instructions, function.find_functions()))


def _own_instructions(function: Any) -> int:
    return function.n_instructions() if function.class_name() in ("SXFunction", "MXFunction") else 0


class Promotion:
    def __init__(self, function: Any) -> None:
        self._function = function
        self._spent, self._price = 0.0, _SECONDS_TO_BEGIN
        self._only_aside = False
        self.is_settled = False

    def is_due_after(self, evaluate: Callable[[], None]) -> bool:
        start = perf_counter()
        evaluate()
        self._spent += perf_counter() - start
        if self._spent < self._price:
            return False
        self._only_aside = self._only_aside or os.environ.get(SWITCH) == _ONLY_ASIDE
        return is_aside.get() or not self._only_aside

    def attempt(self, example: Buffers) -> Callable[[], Buffers] | None:
        """What allocates the compiled function's buffers, if it is time and it gives the example's results."""
        if os.environ.get(SWITCH) == "0" or (count := instructions(self._function)) > _MOST_INSTRUCTIONS:
            self.is_settled = True
            return None
        self._price = _SECONDS_TO_BEGIN + _SECONDS_PER_INSTRUCTION * count
        if self._spent < self._price:
            return None
        try:
            allocate = _compiled_like(self._function, example)
        except Exception as error:  # whatever it was, such as a lack of memory, the interpreter can go on
            if isinstance(error.__cause__, KeyboardInterrupt):  # as CasADi 3.7 passes it on
                raise error.__cause__ from None
            _log.debug("%s stays interpreted: %s", self._function.name(), error)
            allocate = None
        self.is_settled = True
        return allocate


def _compiled_like(function: Any, example: Buffers) -> Callable[[], Buffers]:
    with BUILDING:  # the import itself builds a function
        from opcua_softsensor.numerics.machine.compiler import Compiled  # LLVM takes 0.1 s and 50 MB to load

    compiled = Compiled(function, keeps_lock=os.environ.get(SWITCH) == _ONLY_ASIDE)
    trial = compiled.buffers()
    for target, argument in zip(trial.inputs, example.inputs, strict=True):
        target[:] = argument
    trial.evaluate()
    if not all(map(_agree, trial.outputs, example.outputs)):
        raise RuntimeError("the machine code gives other results")
    return compiled.buffers


def _agree(found: Floats, expected: Floats) -> bool:
    """Equal, but for rounding: on Windows CasADi may not use the system's exp and pow."""
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=1e-9, atol=1e-14 * largest, equal_nan=True)

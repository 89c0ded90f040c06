"""Cheap calls into CasADi. An ordinary call costs 50 us in conversions; a buffered one about 3."""

import threading
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Generic, TypeVar

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.numerics.lock import BUILDING as BUILDING
from opcua_softsensor.numerics.machine import Buffers
from opcua_softsensor.numerics.machine.promotion import Promotion, instructions, is_aside
from opcua_softsensor.numerics.vectorising import recur

_Key = TypeVar("_Key")
_Built = TypeVar("_Built")

# The longest is no power of two: the columns of such a block would all compete for one line of the processor's cache.
_BLOCK_SIZES = (248, 64, 8, 1)
# Beside a longer step a call from Python costs nothing, while each size of block would be compiled anew.
_MOST_INSTRUCTIONS_IN_BLOCKS = 12_000


class Built(Generic[_Key, _Built], dict[_Key, _Built]):
    """A dictionary of functions that are built when first asked for."""

    def __init__(self, build: Callable[[_Key], _Built]) -> None:
        super().__init__()
        self._build = build

    def __missing__(self, key: _Key) -> _Built:
        with BUILDING:
            if key not in self:
                self[key] = self._build(key)
            return self[key]


class Buffered:
    """A CasADi function on NumPy arrays. Each result is the flat array of its non-zeros, column by column.

    One that is called for long enough becomes machine code.
    """

    def __init__(self, function: Any) -> None:
        self.function = function
        self._per_thread = threading.local()
        self._allocate: Callable[[], Buffers] = self._interpreter
        self._promotion: Promotion | None = Promotion(function)

    def __call__(self, *arguments: Floats | float) -> list[Floats]:
        return list(map(np.ndarray.copy, self.borrow(*arguments)))

    def borrow(self, *arguments: Floats | float) -> list[Floats]:
        """The results, in arrays that this thread's next call overwrites."""
        try:
            buffers: Buffers = self._per_thread.buffers
        except AttributeError:
            per_thread = self._per_thread  # if another thread promotes meanwhile, these buffers must not outlast that
            buffers = per_thread.buffers = self._allocate()
        inputs, outputs, evaluate, _ = buffers
        for target, argument in zip(inputs, arguments, strict=True):
            target[...] = argument
        if (promotion := self._promotion) is None:
            evaluate()
        elif promotion.is_due_after(evaluate):
            self._promotion = None  # meanwhile, other calls are just interpreted
            if is_aside.get():
                example = buffers._replace(inputs=deepcopy(inputs), outputs=deepcopy(outputs))
                threading.Thread(target=self._promote, args=(promotion, example), name="compiler").start()
            else:
                self._promote(promotion, buffers)
        return outputs

    def _promote(self, promotion: Promotion, example: Buffers) -> None:
        try:
            if not promotion.is_settled and (allocate := promotion.attempt(example)):
                self._allocate, self._per_thread = allocate, threading.local()
        finally:  # after Ctrl+C, a later call tries again
            self._promotion = None if promotion.is_settled else promotion

    def _interpreter(self) -> Buffers:
        with BUILDING:
            buffer, evaluate = self.function.buffer()
        inputs = [np.zeros(self.function.nnz_in(index)) for index in range(self.function.n_in())]
        outputs = [np.zeros(self.function.nnz_out(index)) for index in range(self.function.n_out())]
        for index, array in enumerate(inputs):
            buffer.set_arg(index, array.data)
        for index, array in enumerate(outputs):
            buffer.set_res(index, array.data)
        return Buffers(inputs, outputs, evaluate, buffer)


def dense_function(name: str, inputs: list[Any], outputs: list[Any], merge: bool = True) -> Any:
    """A function whose results have no structural zeros. With `merge`, a repeated subexpression is computed once."""
    return casadi.Function(name, inputs, [casadi.densify(output) for output in outputs], {"cse": merge})


def block_sizes(function: Any, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """The numbers of rows that are worth one call."""
    return sizes if instructions(function) <= _MOST_INSTRUCTIONS_IN_BLOCKS else (1,)


class Scan:
    """Runs `step(carry, row, constants) -> (carry, result)` over many rows without returning to Python.

    The carry is what one row hands on to the next, such as a filter's state.
    """

    def __init__(self, step: Any) -> None:
        self._step = step
        self._sizes = block_sizes(step, _BLOCK_SIZES)
        self._widths = step.nnz_out(0), step.nnz_out(1)
        self._blocks = Built(self._block)

    def __call__(self, carry: Floats, rows: Floats, constants: Floats) -> tuple[Floats, Floats]:
        """The carry after each row and the result of each, one row apiece.

        If `carry` has rows, they are unrelated cases: each goes with its own row of `rows`.
        """
        if len(rows) == 1 and carry.ndim == 1:
            carried, result = self._blocks[1](carry, rows[0], constants)
            return carried[None], result[None]
        carries, results = (np.empty((len(rows), width)) for width in self._widths)
        if carry.ndim == 2:
            step = self._blocks[1]
            for index, (own, row) in enumerate(zip(carry, rows, strict=True)):
                carries[index], results[index] = step.borrow(own, row, constants)
            return carries, results
        done = 0
        for size in self._sizes:
            while (end := done + size) <= len(rows):
                carried, result = self._blocks[size].borrow(carry, rows[done:end].ravel(), constants)
                carries[done:end], results[done:end] = carried.reshape(size, -1), result.reshape(size, -1)
                carry, done = carries[end - 1], end
        return carries, results

    def _block(self, size: int) -> Buffered:
        if size == 1:
            return Buffered(self._step)
        carry, constants = (casadi.MX.sym(name, self._step.nnz_in(index)) for name, index in (("c", 0), ("k", 2)))
        rows = casadi.MX.sym("rows", self._step.nnz_in(1), size)
        return Buffered(casadi.Function("scan", [carry, rows, constants], recur(self._step, carry, rows, constants)))


_MAPPED_SIZES = (512, 64, 8, 1)


class Mapped:
    """Each argument and result has one row for each case, but for the last `shared` arguments, which serve all."""

    def __init__(self, function: Any, shared: int) -> None:
        self._function = function
        self._own = function.n_in() - shared
        self._widths = [function.nnz_out(index) for index in range(function.n_out())]
        self._sizes = block_sizes(function, _MAPPED_SIZES)
        self._blocks = Built(self._block)

    def __call__(self, *arguments: Floats) -> list[Floats]:
        own, shared = arguments[: self._own], arguments[self._own :]
        count, done = len(own[0]), 0
        results = [np.empty((count, width)) for width in self._widths]
        for size in self._sizes:
            while count - done >= size:
                rows = slice(done, done + size)
                outputs = self._blocks[size].borrow(*(argument[rows].ravel() for argument in own), *shared)
                for result, output in zip(results, outputs, strict=True):
                    result[rows] = output.reshape(size, result.shape[1])
                done += size
        return results

    def _block(self, size: int) -> Buffered:
        function = self._function
        if size == 1:
            return Buffered(function)
        columns = [size if index < self._own else 1 for index in range(function.n_in())]
        arguments = [casadi.MX.sym("v", function.nnz_in(index), count) for index, count in enumerate(columns)]
        return Buffered(casadi.Function("mapped", arguments, function.map(size).call(arguments)))

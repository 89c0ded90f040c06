"""A CasADi function over many independent rows."""

from typing import Any

import casadi
import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.models.calls import Buffered, Built, block_sizes

_BLOCK_SIZES = (512, 64, 8, 1)


class Mapped:
    """Each argument and result has one row for each case, but for the last `shared` arguments, which serve all."""

    def __init__(self, function: Any, shared: int) -> None:
        self._function = function
        self._own = function.n_in() - shared
        self._widths = [function.nnz_out(index) for index in range(function.n_out())]
        self._sizes = block_sizes(function, _BLOCK_SIZES)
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

"""From a CasADi function to a program. Each number comes from the same operations, in the same order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from opcua_softsensor.arrays import Integers
from opcua_softsensor.numerics.machine.assembly import OPERATIONS
from opcua_softsensor.numerics.machine.program import LANES, Program, Routine, UnsupportedError

_NOTHING = np.empty(0, np.int64)
# These leave the non-zeros in their order.
_JOINS = {casadi.OP_HORZCAT, casadi.OP_VERTCAT, casadi.OP_DIAGCAT, casadi.OP_RESHAPE, casadi.OP_SPARSITY_CAST}
_SPLITS = {casadi.OP_HORZSPLIT, casadi.OP_VERTSPLIT, casadi.OP_DIAGSPLIT}


class Lowered(NamedTuple):
    routine: int
    inputs: list[Integers]
    outputs: list[Integers]  # valid until the next call


class Lowering:
    def __init__(self) -> None:
        self.program = Program()
        self._done: dict[int, Lowered] = {}

    def lower(self, function: Any) -> Lowered:
        if hash(function) not in self._done:
            kinds = {"SXFunction": self._scalars, "MXFunction": self._matrices, "Map": self._map}
            if function.class_name() not in kinds:
                raise UnsupportedError(function.class_name())
            routine = Routine(self.program)
            inputs = [self.program.fresh(function.nnz_in(index)) for index in range(function.n_in())]
            outputs = kinds[function.class_name()](routine, function, inputs)
            self._done[hash(function)] = Lowered(routine.finish(), inputs, outputs)
        return self._done[hash(function)]

    def call(self, routine: Routine, function: Any, arguments: Sequence[Integers]) -> list[Integers]:
        callee = self.lower(function)
        for argument, place in zip(arguments, callee.inputs, strict=True):
            if len(place):
                routine.move(argument if len(argument) else self._zeros(len(place)), int(place[0]))
        routine.call(callee.routine)
        return [routine.copied(output) for output in callee.outputs]

    def _zeros(self, count: int) -> Integers:
        return np.full(count, self.program.constant(0.0))

    def _scalars(self, routine: Routine, function: Any, inputs: list[Integers]) -> list[Integers]:
        outputs = [self._zeros(function.nnz_out(index)) for index in range(function.n_out())]
        registers: dict[int, int] = {}
        nodes = None
        for index, operation in enumerate(map(function.instruction_id, range(function.n_instructions()))):
            sources, targets = function.instruction_input(index), function.instruction_output(index)
            if operation in OPERATIONS:
                registers[targets[0]] = routine.scalar(operation, [registers[source] for source in sources])
            elif operation == casadi.OP_INPUT:
                registers[targets[0]] = int(inputs[sources[0]][sources[1]])
            elif operation == casadi.OP_OUTPUT:
                outputs[targets[0]][targets[1]] = registers[sources[0]]
            elif operation == casadi.OP_CONST:
                registers[targets[0]] = self.program.constant(function.instruction_constant(index))
            elif operation == casadi.OP_CALL:
                nodes = function.instructions_sx() if nodes is None else nodes
                callee = nodes[index].which_function()
                ends = np.cumsum([callee.nnz_in(argument) for argument in range(callee.n_in())])
                arguments = np.split(np.array([registers[source] for source in sources], np.int64), ends[:-1])
                results = np.concatenate(self.call(routine, callee, arguments))
                registers.update(zip(targets, results.tolist(), strict=True))
            else:
                raise UnsupportedError(f"operation {operation}")
        return outputs

    def _matrices(self, routine: Routine, function: Any, inputs: list[Integers]) -> list[Integers]:
        outputs = [self._zeros(function.nnz_out(index)) for index in range(function.n_out())]
        registers: dict[int, Integers] = {}
        for index, operation in enumerate(map(function.instruction_id, range(function.n_instructions()))):
            node, targets = function.instruction_MX(index), function.instruction_output(index)
            if operation == casadi.OP_INPUT:
                where = node.info()
                registers[targets[0]] = inputs[where["ind"]][where["offset"] :][: node.nnz()]
                continue
            operands = [registers[source] if source >= 0 else _NOTHING for source in function.instruction_input(index)]
            if operation == casadi.OP_OUTPUT:
                where = node.info()
                outputs[where["ind"]][where["offset"] :][: len(operands[0])] = operands[0]
            else:
                registers.update(zip(targets, self._results(routine, operation, node, operands), strict=True))
        return outputs

    def _map(self, routine: Routine, function: Any, inputs: list[Integers]) -> list[Integers]:
        mapped, count = function.get_function("f"), function.info()["n"]
        cases = zip(*(np.split(argument, count) for argument in inputs), strict=True)
        results = [self.call(routine, mapped, arguments) for arguments in cases]
        return [np.concatenate(result) for result in zip(*results, strict=True)]

    def _results(self, routine: Routine, operation: int, node: Any, operands: list[Integers]) -> list[Integers]:
        if operation == casadi.OP_CALL:
            return self.call(routine, node.which_function(), operands)
        if operation in _SPLITS:
            return np.split(operands[0], node.info()["offset"][1:-1])
        if not node.nnz():
            return [_NOTHING]
        if operation in OPERATIONS:
            return [routine.vector(operation, [part if len(part) else self._zeros(1) for part in operands], node.nnz())]
        if operation == casadi.OP_MTIMES:
            return [_product(routine, node, *operands)]
        if operation == casadi.OP_CONST:
            return [np.array([self.program.constant(value) for value in node.to_DM().nonzeros()])]
        return [self._rearranged(operation, node, operands)]

    def _rearranged(self, operation: int, node: Any, operands: list[Integers]) -> Integers:
        """Moving entries about only gives them other addresses."""
        source = np.concatenate([operands[0], self._zeros(1)])  # at -1
        if operation in _JOINS:
            return np.concatenate(operands)
        if operation == casadi.OP_HORZREPMAT:
            return np.resize(operands[0], node.nnz())
        if operation == casadi.OP_GETNONZEROS:
            return source[_indexes(node.info())]
        if operation == casadi.OP_SETNONZEROS:
            source[_indexes(node.info())] = operands[1]
            return source[:-1]
        if operation in (casadi.OP_TRANSPOSE, casadi.OP_PROJECT):
            places = _places(node.dep(0))
            return source[(places.T if operation == casadi.OP_TRANSPOSE else places)[_positions(node)]]
        raise UnsupportedError(f"operation {operation}")


def _product(routine: Routine, node: Any, start: Integers, left: Integers, right: Integers) -> Integers:
    """start + left @ right. Whole columns or rows are done as vectors, where one factor has them."""
    sums, lefts, rights = (_places(node.dep(index)) for index in range(3))
    if (sums >= 0).all():
        if (lefts >= 0).all() and len(sums) >= LANES:
            return _combine(routine, start[sums], left[lefts], right, rights).T.ravel()
        if (rights >= 0).all() and len(sums.T) >= LANES:
            return _combine(routine, start[sums.T], right[rights.T], left, lefts.T).ravel()
    result = routine.copied(start)
    inner, columns = _positions(node.dep(2))
    # Each non-zero on the right meets those of one column on the left.
    edges = np.array(node.dep(1).sparsity().colind())
    counts = np.diff(edges)[inner]
    of_right = np.repeat(np.arange(len(inner)), counts)
    of_left = np.arange(len(of_right)) + (edges[inner + 1] - np.cumsum(counts))[of_right]
    of_sums = sums[_positions(node.dep(1))[0][of_left], columns[of_right]]
    wanted = of_sums >= 0
    routine.accumulate(result[of_sums[wanted]], left[of_left[wanted]], right[of_right[wanted]])
    return result


def _combine(routine: Routine, sums: Integers, vectors: Integers, weights: Integers, places: Integers) -> Integers:
    """Each column of `sums` plus the columns of `vectors`, weighted by that column of a sparse matrix."""
    for column, inner in zip(*np.nonzero(places.T >= 0), strict=True):
        term = routine.vector(casadi.OP_MUL, [vectors[:, inner], weights[places[inner, column], None]], len(sums))
        sums[:, column] = routine.vector(casadi.OP_ADD, [sums[:, column], term], len(sums))
    return sums


def _positions(node: Any) -> tuple[Integers, Integers]:
    rows, columns = np.array(node.sparsity().get_triplet(), np.int64)
    return rows, columns


def _places(node: Any) -> Integers:
    """The number of each entry among the non-zeros, or -1."""
    places = np.full(node.shape, -1)
    places[_positions(node)] = np.arange(node.nnz())
    return places


def _indexes(info: dict[str, Any]) -> Integers:
    def spread(key: str) -> Integers:
        return np.arange(info[key]["start"], info[key]["stop"], info[key]["step"])

    if "nz" in info:
        return np.array(info["nz"], np.int64)
    return spread("slice") if "slice" in info else (spread("outer")[:, None] + spread("inner")).ravel()

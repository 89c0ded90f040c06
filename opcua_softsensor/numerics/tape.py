"""A scalar CasADi function as a list of operations, so that they can be carried out in another order.

CasADi's interpreter spends 3 ns or more on an operation on scalars, and 0.4 ns on each entry of one on vectors.
"""

from collections.abc import Container, Iterable, Sequence
from typing import Any, NamedTuple

import casadi

from opcua_softsensor.arrays import Expression

_NONE: tuple[int, ...] = ()


class Tape(NamedTuple):
    """Nodes are numbered in an order in which they can be computed. No two do the same."""

    operations: list[int]
    operands: list[tuple[int, ...]]
    inputs: dict[int, tuple[int, int]]  # by node: the argument, and the non-zero in it
    constants: dict[int, float]
    outputs: list[list[int]]  # the node of each non-zero of each result

    def needed_for(self, wanted: Iterable[int], known: Container[int] = ()) -> list[int]:
        """The nodes that must be computed, in order."""
        needed, waiting = set(), list(wanted)
        while waiting:
            node = waiting.pop()
            if node not in needed and node not in known and self.operands[node]:
                needed.add(node)
                waiting += self.operands[node]
        return sorted(needed)


def read_tape(function: Any) -> Tape | None:
    """None if the function is not arithmetic alone, as when a model looks something up in a table."""
    if not function.is_a("SXFunction"):
        return None
    tape = Tape([], [], {}, {}, [[0] * function.nnz_out(index) for index in range(function.n_out())])
    holder = [0] * function.sz_w()  # the node that each register holds
    known: dict[tuple[int, Any], int] = {}
    sources_at, targets_at = function.instruction_input, function.instruction_output
    for index, operation in enumerate(map(function.instruction_id, range(function.n_instructions()))):
        if operation == casadi.OP_CALL:
            return None
        if operation == casadi.OP_OUTPUT:
            result, entry = targets_at(index)
            tape.outputs[result][entry] = holder[sources_at(index)[0]]
            continue
        node, operands = len(tape.operations), _NONE
        if operation == casadi.OP_INPUT:
            tape.inputs[node] = tuple(sources_at(index))
        elif operation == casadi.OP_CONST:
            tape.constants[node] = function.instruction_constant(index)
        else:
            operands = tuple([holder[register] for register in sources_at(index)])
            node = known.setdefault((operation, operands), node)
        holder[targets_at(index)[0]] = node
        if node == len(tape.operations):
            tape.operations.append(operation)
            tape.operands.append(operands)
    return tape


def operate(operation: int, operands: Sequence[Expression]) -> Expression:
    kind = type(operands[0])
    return kind.unary(operation, *operands) if len(operands) == 1 else kind.binary(operation, *operands)


def scalar_part(tape: Tape, nodes: Sequence[int], wanted: Sequence[int]) -> tuple[Any, list[int]]:
    """The function that computes `nodes` and gives the `wanted` ones, and the other nodes that it takes for that."""
    values: dict[int, Expression] = {}
    taken: list[int] = []

    def value_of(node: int) -> Expression:
        if node in tape.constants:
            return casadi.SX(tape.constants[node])
        if node not in values:
            values[node] = casadi.SX.sym("v")
            taken.append(node)
        return values[node]

    for node in nodes:
        values[node] = operate(tape.operations[node], [value_of(operand) for operand in tape.operands[node]])
    results = casadi.vertcat(casadi.SX(0, 1), *map(value_of, wanted))
    return casadi.Function("part", [casadi.vertcat(casadi.SX(0, 1), *map(value_of, taken))], [results]), taken

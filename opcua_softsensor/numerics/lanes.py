"""Doing alike operations as one, on a vector: those of a field's cells, say. The results keep every bit."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.numerics.tape import Tape, operate, read_tape, scalar_part

# An operation on a vector costs as much as ten on scalars before it does any work.
_FEWEST_LANES = 14
_FEWEST_INSTRUCTIONS = 2000
_COMMUTATIVE = {casadi.OP_ADD, casadi.OP_MUL}


def in_lanes(function: Any, kinds: Sequence[Hashable]) -> Any:
    """The same function, faster if it treats many entries of its first argument alike. `kinds` says which may be."""
    tape = read_tape(function) if function.n_instructions() >= _FEWEST_INSTRUCTIONS else None
    if tape is None:
        return function
    groups = _alike(tape, kinds)
    if 2 * sum(len(group) for group in groups if len(group) >= _FEWEST_LANES) < len(tape.operations):
        return function
    arguments = [casadi.MX.sym("v", function.sparsity_in(index)) for index in range(function.n_in())]
    store = _Store(tape, arguments)
    stages = _stages(tape, groups)
    for number, stage in enumerate(stages):
        if number % 2:
            for group in stage:
                store.compute_vector(group)
        elif stage:
            store.compute_scalars([node for group in stage for node in group])
    results = [
        casadi.sparsity_cast(store.gather(nodes), function.sparsity_out(index))
        for index, nodes in enumerate(tape.outputs)
    ]
    return casadi.Function(function.name(), arguments, results)


def _alike(tape: Tape, kinds: Sequence[Hashable]) -> list[list[int]]:
    """Computed nodes, grouped by their operation and their operands' groups. A group comes after those it needs."""
    numbers: dict[Hashable, int] = {}
    number_of: list[int] = []
    groups = defaultdict(list)
    for node, (operation, operands) in enumerate(zip(tape.operations, tape.operands, strict=True)):
        key: Hashable = node
        if operands:
            first, last = number_of[operands[0]], number_of[operands[-1]]
            if first > last and operation in _COMMUTATIVE:
                first, last, tape.operands[node] = last, first, operands[::-1]
            key = operation, first, last
        elif node in tape.inputs and tape.inputs[node][0] == 0:
            key = (kinds[tape.inputs[node][1]],)
        number_of.append(numbers.setdefault(key, len(numbers)))
        if operands:
            groups[number_of[node]].append(node)
    return list(groups.values())


def _stages(tape: Tape, groups: list[list[int]]) -> list[list[list[int]]]:
    """Narrow groups in the even stages and wide ones in the odd, each as early as its operands allow."""
    stages: list[list[list[int]]] = []
    stage_of: dict[int, int] = {}
    for group in groups:
        stage = max(stage_of.get(operand, 0) for operand in tape.operands[group[0]])
        stage += stage % 2 != (len(group) >= _FEWEST_LANES)
        stage_of.update(dict.fromkeys(group, stage))
        stages += [[] for _ in range(stage + 1 - len(stages))]
        stages[stage].append(group)
    return stages


class _Store:
    """The vectors computed so far, and where each node is in them."""

    def __init__(self, tape: Tape, arguments: list[Expression]) -> None:
        self._tape = tape
        self._vectors = [argument.nz[:].reshape((-1, 1)) for argument in arguments]
        self._places = dict(tape.inputs)
        self._keep(list(tape.constants), casadi.MX(casadi.DM(list(tape.constants.values()))))
        self._gathered: dict[tuple[int, ...], Expression] = {}

    def compute_vector(self, group: list[int]) -> None:
        operands, places = self._tape.operands, self._places
        # In the order of its operands, a group can mostly use their vectors as they are.
        group.sort(key=lambda node: [places[operand] for operand in operands[node]])
        columns = zip(*(operands[node] for node in group), strict=True)
        values = [self.gather(column if len(set(column)) > 1 else column[:1]) for column in columns]
        result = operate(self._tape.operations[group[0]], values)
        self._keep(group, casadi.repmat(result, len(group) // result.numel()))

    def compute_scalars(self, nodes: list[int]) -> None:
        tape, own = self._tape, set(nodes)
        needed = {operand for node, operands in enumerate(tape.operands) if node not in own for operand in operands}
        wanted = sorted(own & needed.union(*tape.outputs))
        part, taken = scalar_part(tape, nodes, wanted)
        self._keep(wanted, part(self.gather(taken)))

    def gather(self, nodes: Sequence[int]) -> Expression:
        if tuple(nodes) not in self._gathered:
            places, starts, size = [self._places[node] for node in nodes], {}, 0
            for vector in dict.fromkeys(vector for vector, _ in places):
                starts[vector], size = size, size + self._vectors[vector].numel()
            joined = casadi.vertcat(casadi.MX(0, 1), *(self._vectors[vector] for vector in starts))
            entries = [starts[vector] + entry for vector, entry in places]
            self._gathered[tuple(nodes)] = joined if entries == list(range(size)) else joined[entries, 0]
        return self._gathered[tuple(nodes)]

    def _keep(self, nodes: Sequence[int], vector: Expression) -> None:
        self._places.update({node: (len(self._vectors), entry) for entry, node in enumerate(nodes)})
        self._vectors.append(casadi.densify(vector))

"""A scalar function over many cases, or many rows, with each operation done on a vector. No bit changes."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi

from opcua_softsensor.arrays import Expression
from opcua_softsensor.numerics.tape import Tape, operate, read_tape, scalar_part

_FEWEST_ROWS = 64


def across(function: Any, first: Expression, *shared: Expression) -> list[Expression]:
    """`function(first, *shared)` on matrix symbols, where `first` and each result have a column for each case."""
    tape = read_tape(function)
    if tape is None:
        return list(function.call([first, *shared]))
    rows = [casadi.horzsplit(first.T), *(casadi.vertsplit(argument) for argument in shared)]
    known = {node: rows[argument][entry] for node, (argument, entry) in tape.inputs.items()}
    return [result.T for result in compute(tape, known, tape.outputs, first.size2())]


def compute(tape: Tape, known: dict[int, Expression], wanted: Sequence[list[int]], cases: int) -> list[Expression]:
    """Lists of nodes, each as a matrix with a row for each case. A known node is such a column, or one scalar."""
    values = {node: casadi.MX(constant) for node, constant in tape.constants.items()} | known
    varying, steady = {node for node, value in known.items() if value.numel() > 1}, []
    needed = tape.needed_for([node for nodes in wanted for node in nodes], known)
    for node in needed:
        if varying.isdisjoint(tape.operands[node]):
            steady.append(node)
        else:
            varying.add(node)
    if steady:
        part, taken = scalar_part(tape, steady, steady)
        scalars = part(casadi.vertcat(casadi.MX(0, 1), *(values[node] for node in taken)))
        values.update(zip(steady, casadi.vertsplit(scalars), strict=True))
    for node in needed:
        if node in varying:
            values[node] = operate(tape.operations[node], [values[operand] for operand in tape.operands[node]])
    columns = ([casadi.repmat(values[node], cases // values[node].numel()) for node in nodes] for nodes in wanted)
    return [casadi.densify(casadi.horzcat(casadi.MX(cases, 0), *own)) for own in columns]


def on_matrices(work: Callable[..., Sequence[Expression]], *arguments: Expression) -> list[Expression]:
    """`work(*arguments)` as one call among scalar symbols, within which matrices stay whole."""
    symbols = [casadi.MX.sym("v", argument.sparsity()) for argument in arguments]
    function = casadi.Function("on_matrices", symbols, list(work(*symbols)), {"never_inline": True})
    return list(function.call(list(arguments)))


def recur(step: Any, carry: Expression, rows: Expression, constants: Expression) -> list[Expression]:
    """The carries and results of `step(carry, row, constants)` on matrix symbols, with a column for each row.

    Only what leads from one carry to the next must be a loop. What it needs of the rows is computed before it, and
    the results after it, both for all rows at once.
    """
    count = rows.size2()
    tape = read_tape(step) if count >= _FEWEST_ROWS else None
    if tape is None:
        return list(step.mapaccum(count, {"base": -1})(carry, rows, constants))
    columns = {1: casadi.horzsplit(rows.T), 2: casadi.vertsplit(constants)}
    known = {node: columns[argument][entry] for node, (argument, entry) in tape.inputs.items() if argument}
    following, results = tape.outputs
    carried = {node: entry for node, (argument, entry) in tape.inputs.items() if not argument}
    looped = set(carried)
    for node in tape.needed_for(following):
        if not looped.isdisjoint(tape.operands[node]):
            looped.add(node)

    read_later = {operand for node in tape.needed_for(results, looped) for operand in tape.operands[node]}
    handed_on = sorted(looped & read_later.union(results))
    part, taken = scalar_part(tape, sorted(looped.difference(carried)), following + handed_on)
    prepared = [node for node in taken if node not in carried]
    before, given = casadi.SX.sym("carry", carry.numel()), casadi.SX.sym("given", len(prepared))
    symbols = {node: before[entry] for node, entry in carried.items()}
    symbols.update({node: given[entry] for entry, node in enumerate(prepared)})
    after = part(casadi.vertcat(casadi.SX(0, 1), *(symbols[node] for node in taken)))
    loop = casadi.Function("loop", [before, given], casadi.vertsplit(after, [0, len(following), after.numel()]))

    (ready,) = compute(tape, known, [prepared], count)
    carries, handed = loop.mapaccum(count, {"base": -1})(carry, ready.T)
    known.update(zip(handed_on, casadi.horzsplit(handed.T), strict=True))
    return [carries, compute(tape, known, [results], count)[0].T]

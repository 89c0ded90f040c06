"""A step repeated over rows, with only what feeds the next step done row by row. No bit changes."""

from typing import Any

import casadi

from opcua_softsensor.models.across import compute
from opcua_softsensor.models.quantities import Expression
from opcua_softsensor.models.tape import read_tape, scalar_part

_FEWEST_ROWS = 64


def recur(step: Any, carry: Expression, rows: Expression, constants: Expression) -> list[Expression]:
    """The carries and results of `step(carry, row, constants)` on matrix symbols, with a column for each row."""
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

"""A computation as steps on one array of numbers, the memory. A value is the addresses of its entries."""

from array import array
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from opcua_softsensor.arrays import Integers

LANES = 8
# LLVM's time grows faster than the length of a block.
_LONGEST_RUN = 500
# No address is used twice, so a program can need far more memory than the interpreter, and each thread needs it anew.
_MOST_NUMBERS = 4_000_000
_LONGEST_TABLE = 20_000_000


class UnsupportedError(RuntimeError):
    """The function is too large, or does something that only CasADi can, such as looking a value up in a table."""


class Operand(NamedTuple):
    address: int
    shared: bool  # one number for every entry


@dataclass
class Run:
    """Operations on vectors of one length, entry by entry, so that what they pass on can stay in registers."""

    length: int
    operations: dict[int, tuple[int, tuple[Operand, ...]]] = field(default_factory=dict)  # by the result's address


class Copy(NamedTuple):
    source: int
    target: int
    length: int


class Gather(NamedTuple):
    table: int  # where the sources' addresses start
    target: int
    length: int


class Accumulate(NamedTuple):
    table: int  # where the addresses start: those of a sum and of the two factors of its next term, in turn
    terms: int


class Call(NamedTuple):
    routine: int


Step: TypeAlias = Run | Copy | Gather | Accumulate | Call


class Program:
    """No routine calls itself, so every value has an address of its own for good."""

    def __init__(self) -> None:
        self.size = 0
        self.routines: list[list[Step]] = []
        self.constants: dict[int, float] = {}
        self.table = array("i")
        self.loaded: set[int] = set()  # the addresses that are read from memory; other results need no storing
        self._constant_at: dict[str, int] = {}

    def allocate(self, length: int) -> int:
        """A vector fills whole registers, so that its last one can be stored like the others."""
        unit = LANES if length > 1 else 1
        start = -(-self.size // unit) * unit
        self.size = start + -(-length // unit) * unit
        if self.size > _MOST_NUMBERS:
            raise UnsupportedError("too many numbers")
        return start

    def fresh(self, length: int) -> Integers:
        return self.allocate(length) + np.arange(length)

    def constant(self, value: float) -> int:
        if (spelt := value.hex()) not in self._constant_at:  # 0 and -0 are equal, yet not the same
            self._constant_at[spelt] = self.allocate(1)
            self.constants[self._constant_at[spelt]] = value
        return self._constant_at[spelt]

    def tabulate(self, addresses: Integers) -> int:
        start = len(self.table)
        if start + len(addresses) > _LONGEST_TABLE:
            raise UnsupportedError("too many addresses")
        self.table.frombytes(addresses.astype(np.intc).tobytes())
        self.loaded.update(addresses.tolist())
        return start


class Routine:
    """Writes one routine of a program."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._steps: list[Step] = []
        self._run = Run(1)
        self._pending: set[int] = set()  # the addresses that the open run computes
        self._gathered: dict[bytes, int] = {}

    def scalar(self, operation: int, operands: list[int]) -> int:
        self._make_room(1)
        return self._append(operation, tuple(Operand(address, True) for address in operands))

    def vector(self, operation: int, operands: list[Integers], length: int) -> Integers:
        """An operand has that length, or one entry."""
        self._make_room(length)
        if not all(map(self._is_at_hand, operands)):
            self._close_run()
        return self._append(operation, tuple(map(self._operand, operands))) + np.arange(length)

    def move(self, sources: Integers, target: int) -> None:
        self._close_run()
        self._transfer(sources, target)

    def copied(self, sources: Integers) -> Integers:
        target = self.program.allocate(len(sources))
        self.move(sources, target)
        return target + np.arange(len(sources))

    def accumulate(self, sums: Integers, left: Integers, right: Integers) -> None:
        self._close_run()
        if len(sums):
            self._steps.append(Accumulate(self.program.tabulate(np.stack([sums, left, right], 1).ravel()), len(sums)))

    def call(self, routine: int) -> None:
        self._close_run()
        self._steps.append(Call(routine))

    def finish(self) -> int:
        """The routine's number."""
        self._close_run()
        self.program.routines.append(self._steps)
        return len(self.program.routines) - 1

    def _make_room(self, length: int) -> None:
        if self._run.length != length or len(self._run.operations) >= _LONGEST_RUN:
            self._close_run()
            self._run.length = length

    def _close_run(self) -> None:
        if self._run.operations:
            self._steps.append(self._run)
            self._run, self._pending = Run(self._run.length), set()

    def _append(self, operation: int, operands: tuple[Operand, ...]) -> int:
        run = self._run
        for address, shared in operands:
            if address not in run.operations:
                self.program.loaded.update(range(address, address + (1 if shared else run.length)))
        result = self.program.allocate(run.length)
        run.operations[result] = operation, operands
        self._pending.update(range(result, result + run.length))
        return result

    def _is_at_hand(self, addresses: Integers) -> bool:
        """Whether the open run can use the value: it is one of the run's results, whole, or needs none of them."""
        if addresses[0] in self._run.operations and len(addresses) == self._run.length and _in_a_row(addresses):
            return True
        return self._pending.isdisjoint(addresses.tolist())

    def _operand(self, addresses: Integers) -> Operand:
        if (shared := bool((addresses == addresses[0]).all())) or _in_a_row(addresses):
            return Operand(int(addresses[0]), shared)
        if (key := addresses.tobytes()) not in self._gathered:
            self._gathered[key] = self.program.allocate(len(addresses))
            self._transfer(addresses, self._gathered[key])  # before the open run, which it does not need
        return Operand(self._gathered[key], False)

    def _transfer(self, sources: Integers, target: int) -> None:
        if len(sources) >= LANES and _in_a_row(sources):
            self.program.loaded.update(sources.tolist())
            self._steps.append(Copy(int(sources[0]), target, len(sources)))
        elif len(sources):
            self._steps.append(Gather(self.program.tabulate(sources), target, len(sources)))


def _in_a_row(addresses: Integers) -> bool:
    return bool((addresses[1:] - addresses[:-1] == 1).all())

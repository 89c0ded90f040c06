"""Compiling a function for this processor, and calling the result."""

import ctypes
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from opcua_softsensor.numerics.lock import BUILDING
from opcua_softsensor.numerics.machine import Buffers
from opcua_softsensor.numerics.machine.assembly import assemble
from opcua_softsensor.numerics.machine.lowering import Lowering
from opcua_softsensor.numerics.machine.program import LANES, Routine, UnsupportedError

_C_LIBRARY = "ucrtbase" if sys.platform == "win32" else None
_COMPILING = threading.Lock()  # all modules share LLVM's global context


class Compiled:
    def __init__(self, function: Any, keeps_lock: bool = False) -> None:
        """With `keeps_lock`, no other thread runs during a call. A short one is over before that would pay."""
        lowering = Lowering()
        program = lowering.program
        with BUILDING:  # only this reads CasADi's graph; cycles need not wait for LLVM, which takes far longer
            lowered = lowering.lower(function)
        entry = Routine(program)
        entry.call(lowered.routine)
        self._inputs, self._outputs = lowered.inputs, [entry.copied(output) for output in lowered.outputs]
        name = f"routine{entry.finish()}"
        self._table = np.array(program.table, np.int32)

        # Ctrl+C reaches only the main thread. Inside llvmlite it can leave a lock held, or an object with two owners.
        with _COMPILING, ThreadPoolExecutor(1, "compiler") as thread:
            self._engine, address = thread.submit(_compile, assemble(program, _address_of), name).result()
        prototype = ctypes.PYFUNCTYPE if keeps_lock else ctypes.CFUNCTYPE
        self._entry = prototype(None, ctypes.c_void_p, ctypes.c_void_p)(address)
        self._size, self._constants = program.size, program.constants

    def buffers(self) -> Buffers:
        # Registers are loaded whole, so there is room after the last value; and they load faster from their own line.
        spacious = np.zeros(self._size + 3 * LANES)
        memory = spacious[-spacious.ctypes.data // spacious.itemsize % LANES :]
        memory[list(self._constants)] = list(self._constants.values())
        inputs, outputs = (
            [memory[value[0] : value[-1] + 1] if len(value) else memory[:0] for value in values]
            for values in (self._inputs, self._outputs)
        )
        pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in (memory, self._table))  # these keep them alive
        return Buffers(inputs, outputs, partial(self._entry, *pointers), self)


def _compile(assembly: str, name: str) -> tuple[Any, int]:
    """What owns the code, and the address of the function of that name."""
    llvm.check_jit_execution()  # a system may forbid it
    machine = _target_machine()
    # In the global context: the garbage collector could free one of its own before the module in it.
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine, engine.get_function_address(name)


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if sys.platform == "win32":  # there a function that needs over a page of stack calls this first
        llvm.add_symbol("__chkstk", _address_of("__chkstk", "ntdll"))
    features = llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=1, jit=True)


@cache
def _address_of(name: str, library: str | None = _C_LIBRARY) -> int:
    try:
        return ctypes.cast(ctypes.CDLL(library)[name], ctypes.c_void_p).value or 0
    except AttributeError as error:
        raise UnsupportedError(name) from error

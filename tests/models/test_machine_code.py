"""Machine code must give the interpreter's bits, and take over only where that is safe and pays."""

import gc
import itertools
import re
import sys
import threading
import tracemalloc
from pathlib import Path

import casadi
import numpy as np
import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.numerics.calls import BUILDING, Buffered, Scan, dense_function
from opcua_softsensor.numerics.machine import program, promotion
from opcua_softsensor.numerics.machine.assembly import OPERATIONS, assemble
from opcua_softsensor.numerics.machine.lowering import Lowering
from validation.rigs.reactors import replay, simulate

llvm = pytest.importorskip("llvmlite.binding", reason="llvmlite has no wheel for this platform")

from opcua_softsensor.numerics.machine import compiler  # noqa: E402

CONFIG = Path(__file__).parents[2] / "config"
HUGE = 1e3 if sys.platform == "win32" else 1e300  # there CasADi's sine of a huge angle is wrong
AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 7.0, 1e-310, HUGE, np.inf, -np.inf, np.nan]
BINARY = {"ADD", "SUB", "MUL", "DIV", "POW", "CONSTPOW", "ATAN2", "FMOD", "COPYSIGN", "FMIN", "FMAX", "IF_ELSE_ZERO"}
BINARY |= {"LT", "LE", "EQ", "NE", "AND", "OR"}


@pytest.fixture
def compilations(monkeypatch):
    """Every function is compiled after its first call. The list holds the names of those that were."""
    names, compiled_like = [], promotion._compiled_like

    def noted(function, example):
        allocate = compiled_like(function, example)
        names.append(function.name())
        return allocate

    monkeypatch.delenv(promotion.SWITCH, raising=False)
    monkeypatch.setattr(promotion, "_SECONDS_TO_BEGIN", 0)
    monkeypatch.setattr(promotion, "_SECONDS_PER_INSTRUCTION", 0)
    monkeypatch.setattr(promotion, "_compiled_like", noted)
    return names


def assert_same_bits(found, expected):
    """On Windows CasADi has an exp and a pow of its own, so there the manual's tolerance holds."""
    if sys.platform == "win32":
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    else:
        np.testing.assert_array_equal(found, expected)


def assert_compiles_alike(function, *cases):
    buffers = compiler.Compiled(function).buffers()
    for arguments in cases:
        for target, argument in zip(buffers.inputs, arguments, strict=True):
            target[:] = argument
        buffers.evaluate()
        shaped = [casadi.DM(function.sparsity_in(index), list(value)) for index, value in enumerate(arguments)]
        for found, expected in zip(buffers.outputs, function.call(shaped), strict=True):
            assert_same_bits(found, expected.nonzeros())
            zeros = found == 0
            np.testing.assert_array_equal(np.signbit(found[zeros]), np.signbit(expected.nonzeros())[zeros])


def random_cases(function, count=3):
    generator = np.random.default_rng(0)
    return [[generator.normal(size=function.nnz_in(index)) for index in range(function.n_in())] for _ in range(count)]


def every_operation(kind, length):
    a, b = kind.sym("a", length), kind.sym("b", length)
    binary = {getattr(casadi, f"OP_{name}") for name in BINARY}
    results = [kind.binary(code, a, b) if code in binary else kind.unary(code, a) for code in sorted(OPERATIONS)]
    return casadi.Function("every", [a, b], results)


def test_every_operation_on_awkward_numbers():
    pairs = np.array(list(itertools.product(AWKWARD, repeat=2)))
    assert_compiles_alike(every_operation(casadi.SX, 1), *pairs[:, :, None])
    assert_compiles_alike(every_operation(casadi.MX, len(pairs) - 3), pairs[3:].T, pairs[:-3].T)


def test_entries_are_found_wherever_they_are_moved():
    x, m = casadi.MX.sym("x", 12), casadi.MX.sym("m", 4, 3)
    doubled, patched = 2 * x, casadi.MX(x)
    patched[[1, 5]] = x[:2]
    diagonal = casadi.project(m, casadi.Sparsity.diag(4, 3))
    results = [
        *(x[[3, 1, 7]], x[2:9:2], x[::-1] * doubled, m[1:3, :], m.T, casadi.horzsplit(m)[1] * 2, patched),
        *(diagonal, casadi.densify(diagonal) * m[0], diagonal.T, casadi.diagcat(m, x), casadi.repmat(x, 1, 3)),
        *(doubled[0] * doubled, doubled[1:] - doubled[:-1], casadi.MX.ones(2, 2), casadi.MX(3, 0), x[0] + x[1]),
    ]
    function = casadi.Function("moved", [x, m], results)
    assert_compiles_alike(function, *random_cases(function))


@pytest.mark.parametrize("size", [3, 11])
def test_products_of_dense_and_sparse_matrices(size):
    patterns = casadi.Sparsity.dense(size, size), casadi.Sparsity.banded(size, 1), casadi.Sparsity.lower(size)
    matrices = [casadi.MX.sym("m", pattern) for pattern in patterns]
    products = [left @ (right + right) for left, right in itertools.product(matrices, repeat=2)]
    function = casadi.Function("products", matrices, [*products, matrices[0] @ matrices[0][:, 1]])
    assert_compiles_alike(function, *random_cases(function))


def test_a_sparse_product_is_lowered_without_a_row_for_each_non_zero():
    size = 600
    band = casadi.MX.sym("band", casadi.Sparsity.band(size, 0) + casadi.Sparsity.band(size, 1))
    lower = casadi.MX.sym("lower", casadi.tril(casadi.DM.ones(size, 100)).sparsity())
    function = casadi.Function("product", [band, lower], [band @ lower])
    tracemalloc.start()
    try:
        Lowering().lower(function)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < lower.nnz() * size * 8 / 4


def test_a_function_called_many_times_and_from_scalars():
    x, k = casadi.MX.sym("x", 9), casadi.MX.sym("k")
    inner = casadi.Function("inner", [x, k], [casadi.sin(x) * k, x[0]], {"never_inline": True})
    s = casadi.SX.sym("s", 9)
    first, second = inner(s, 2)[0], inner(s[::-1], s[3])[0]
    long_chain = s[0]
    for _ in range(400):
        long_chain = casadi.cos(long_chain) + s[1]
    scalars = casadi.Function("scalars", [s], [first - second, long_chain])
    for function in (scalars, inner.map(4), inner.mapaccum(5), scalars.fold(3)):
        assert_compiles_alike(function, *random_cases(function))


@pytest.mark.parametrize(
    ("example", "overrides", "compiled"),
    [
        ("stirred-tank", ['reactors.PBR1.uncertainty="declared"'], {"scan"}),
        ("stirred-tank", [], {"step"}),
        ("raceway", ["reactors.Raceway.parameters.cells=2"], {"chain", "estimate"}),
    ],
)
def test_an_example_gives_the_same_bits(example, overrides, compiled, compilations, monkeypatch):
    def design_with(switch):
        monkeypatch.setenv(promotion.SWITCH, switch)
        return Configuration(CONFIG / f"{example}.toml", overrides).design(None)

    def second_replay(design):
        results = [replay(design, columns) for _ in range(2)][-1].results
        return np.hstack([results.value, results.sd])

    design = design_with("0")
    columns, _ = simulate(design, 1.2)
    interpreted = second_replay(design)
    assert not compilations
    assert_same_bits(second_replay(design_with("1")), interpreted)
    assert compiled <= set(compilations)


def doubling():
    x = casadi.SX.sym("x")
    return Buffered(dense_function("doubling", [x], [2 * x]))


def test_other_threads_may_build_while_llvm_works(compilations, monkeypatch):
    was_free, compile_now = [], compiler._compile

    def watched(*arguments):  # in LLVM's own thread
        was_free.append(BUILDING.acquire(blocking=False))
        if was_free[-1]:
            BUILDING.release()
        return compile_now(*arguments)

    monkeypatch.setattr(compiler, "_compile", watched)
    doubling()(1)
    assert was_free == [True]


def test_a_function_that_is_seldom_called_is_not_compiled(compilations, monkeypatch):
    monkeypatch.setattr(promotion, "_SECONDS_PER_INSTRUCTION", 100)
    function = doubling()
    assert [function(value)[0] for value in range(3)] == [0, 2, 4]
    assert not compilations


def test_a_table_stays_with_the_interpreter(compilations):
    x = casadi.MX.sym("x")
    function = Buffered(casadi.Function("looked_up", [x], [casadi.interpolant("t", "linear", [[0, 2]], [0, 6])(x)]))
    assert [function(value)[0] for value in range(3)] == [0, 3, 6]
    assert not compilations


@pytest.mark.parametrize(
    ("module", "limit"), [(promotion, "_MOST_INSTRUCTIONS"), (program, "_MOST_NUMBERS"), (program, "_LONGEST_TABLE")]
)
def test_a_function_that_is_too_large_stays_with_the_interpreter(module, limit, compilations, monkeypatch):
    monkeypatch.setattr(module, limit, 0)
    function = doubling()
    assert [function(value)[0] for value in range(3)] == [0, 2, 4]
    assert not compilations


def test_without_llvmlite_all_is_interpreted(compilations, monkeypatch):
    monkeypatch.delitem(sys.modules, compiler.__name__)
    monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
    function = doubling()
    assert [function(value)[0] for value in range(3)] == [0, 2, 4]
    assert not compilations


def test_a_lack_of_memory_for_compiling_does_not_end_the_run(compilations, monkeypatch):
    def exhausted(*known):
        raise MemoryError

    monkeypatch.setattr(compiler, "assemble", exhausted)
    function = doubling()
    assert [function(value)[0] for value in range(3)] == [0, 2, 4]
    assert not compilations


def test_ctrl_c_while_compiling_ends_the_call_and_harms_no_later_one(compilations, monkeypatch):
    def interrupted(*known):
        raise SystemError from KeyboardInterrupt

    function = doubling()
    with monkeypatch.context() as patch:
        patch.setattr(Lowering, "lower", interrupted)
        with pytest.raises(KeyboardInterrupt):
            function(1)
    assert [function(value)[0] for value in range(3)] == [0, 2, 4]
    assert compilations == ["doubling"]


def test_ctrl_c_cannot_land_inside_llvmlite(compilations, monkeypatch):
    threads, create = [], llvm.create_mcjit_compiler

    def noted(*known):
        threads.append(threading.current_thread())
        return create(*known)

    monkeypatch.setattr(llvm, "create_mcjit_compiler", noted)
    doubling()(1)
    assert compilations
    assert [thread is threading.main_thread() for thread in threads] == [False]


def test_wrong_machine_code_is_not_used(compilations, monkeypatch):
    monkeypatch.setattr(compiler, "assemble", lambda *known: re.sub("fadd|fmul", "fsub", assemble(*known)))
    function = doubling()
    assert [function(value)[0] for value in (1, 2, 3)] == [2, 4, 6]
    assert not compilations


def test_machine_code_that_is_collected_in_a_cycle_leaves_the_rest_working(compilations):
    kept = doubling()
    for value in range(3):
        dropped = doubling()
        dropped.itself = dropped
        assert dropped(value) == kept(value)
        del dropped
        gc.collect()
    assert len(compilations) == 4


def test_threads_keep_their_own_memory(compilations):
    total, row = casadi.SX.sym("total"), casadi.SX.sym("row")
    scan = Scan(dense_function("sum", [total, row, casadi.SX.sym("k")], [total + row, row]))
    sums = {}

    def add(value):
        sums[value] = scan(np.zeros(1), np.full((50_000, 1), value), np.zeros(1))[0][-1, 0]

    threads = [threading.Thread(target=add, args=(value,)) for value in (1.0, 2.0, 3.0)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sums == {1: 50_000, 2: 100_000, 3: 150_000}
    assert "scan" in compilations


@pytest.mark.parametrize("triple", ["x86_64-pc-windows-msvc-elf", "x86_64-unknown-linux-gnu"])
def test_the_code_needs_nothing_linked_on_the_plainest_processor(triple):
    """LLVM would end the process at a name that it cannot find."""
    compiler._target_machine()
    if "x86" not in llvm.get_process_triple():
        pytest.skip("this LLVM writes no code for x86")
    lowering = Lowering()
    functions = every_operation(casadi.SX, 1), every_operation(casadi.MX, 20)
    for function in functions:
        lowering.lower(function)
    lowering.program.loaded.update(range(lowering.program.size))
    machine = llvm.Target.from_triple(triple).create_target_machine("x86-64", opt=1, jit=True)
    code = machine.emit_assembly(llvm.parse_assembly(assemble(lowering.program, lambda name: 4096)))
    called = set(re.findall(r"^\s+(?:callq|jmp)\s+([A-Za-z_]\w*)|movabsq\s+\$([A-Za-z_]\w*)", code, re.MULTILINE))
    names = {re.sub(r"\d+$", "", "".join(name)) for name in called}
    assert "run" in names
    assert names <= {"run", "routine", "copy", "gather", "accumulate"}

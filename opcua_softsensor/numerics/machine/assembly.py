"""A program in LLVM's language. Each routine is a function of the memory, %m, and the table of addresses, %t.

No operation may be rounded otherwise than in CasADi, so none is fused or reordered.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count

import casadi

from opcua_softsensor.numerics.machine.program import LANES, Accumulate, Call, Copy, Gather, Operand, Program, Run

# Functions of the C library, which CasADi calls too.
LIBRARY = {
    casadi.OP_EXP: "exp",
    casadi.OP_EXPM1: "expm1",
    casadi.OP_LOG: "log",
    casadi.OP_LOG1P: "log1p",
    casadi.OP_POW: "pow",
    casadi.OP_CONSTPOW: "pow",
    casadi.OP_SIN: "sin",
    casadi.OP_COS: "cos",
    casadi.OP_TAN: "tan",
    casadi.OP_ASIN: "asin",
    casadi.OP_ACOS: "acos",
    casadi.OP_ATAN: "atan",
    casadi.OP_ATAN2: "atan2",
    casadi.OP_SINH: "sinh",
    casadi.OP_COSH: "cosh",
    casadi.OP_TANH: "tanh",
    casadi.OP_ERF: "erf",
    casadi.OP_FLOOR: "floor",
    casadi.OP_CEIL: "ceil",
    casadi.OP_FMOD: "fmod",
}

_VECTOR = f"<{LANES} x double>"
_SCALARS = {"T": "double", "B": "i1", "S": "f64", "zero": "0.0", "one": "1.0"}
_VECTORS = {
    "T": _VECTOR,
    "B": f"<{LANES} x i1>",
    "S": f"v{LANES}f64",
    "zero": "zeroinitializer",
    "one": f"<{', '.join(['double 1.0'] * LANES)}>",
}


def _truth(*lines: str) -> tuple[str, ...]:
    return *lines, "{r} = select {B} {r}c, {T} {one}, {T} {zero}"


def _logic(name: str) -> tuple[str, ...]:
    return _truth(
        "{r}a = fcmp une {T} {a}, {zero}", "{r}b = fcmp une {T} {b}, {zero}", f"{{r}}c = {name} {{B}} {{r}}a, {{r}}b"
    )


def _extreme(operation: int, order: str) -> tuple[str, ...]:
    """As in C, a NaN gives way to a number. C leaves open which of 0 and -0 wins, and CasADi's builds differ."""
    a, b = casadi.SX.sym("a"), casadi.SX.sym("b")
    first_wins = math.copysign(1, casadi.Function("tie", [a, b], [casadi.SX.binary(operation, a, b)])(0.0, -0.0)) > 0
    return (
        f"{{r}}c = fcmp o{order}{'e' if first_wins else 't'} {{T}} {{a}}, {{b}}",
        "{r}m = select {B} {r}c, {T} {a}, {T} {b}",
        "{r}n = fcmp uno {T} {b}, {b}",
        "{r} = select {B} {r}n, {T} {a}, {T} {r}m",
    )


# r is the result and a and b are the operands. T is their type, B that of a comparison, and S names T in a function.
INLINE = {
    casadi.OP_ADD: ("{r} = fadd {T} {a}, {b}",),
    casadi.OP_SUB: ("{r} = fsub {T} {a}, {b}",),
    casadi.OP_MUL: ("{r} = fmul {T} {a}, {b}",),
    casadi.OP_DIV: ("{r} = fdiv {T} {a}, {b}",),
    casadi.OP_NEG: ("{r} = fneg {T} {a}",),
    casadi.OP_TWICE: ("{r} = fadd {T} {a}, {a}",),
    casadi.OP_SQ: ("{r} = fmul {T} {a}, {a}",),
    casadi.OP_INV: ("{r} = fdiv {T} {one}, {a}",),
    casadi.OP_SQRT: ("{r} = call {T} @llvm.sqrt.{S}({T} {a})",),
    casadi.OP_FABS: ("{r} = call {T} @llvm.fabs.{S}({T} {a})",),
    casadi.OP_COPYSIGN: ("{r} = call {T} @llvm.copysign.{S}({T} {a}, {T} {b})",),
    casadi.OP_LT: _truth("{r}c = fcmp olt {T} {a}, {b}"),
    casadi.OP_LE: _truth("{r}c = fcmp ole {T} {a}, {b}"),
    casadi.OP_EQ: _truth("{r}c = fcmp oeq {T} {a}, {b}"),
    casadi.OP_NE: _truth("{r}c = fcmp une {T} {a}, {b}"),
    casadi.OP_NOT: _truth("{r}c = fcmp oeq {T} {a}, {zero}"),
    casadi.OP_AND: _logic("and"),
    casadi.OP_OR: _logic("or"),
    casadi.OP_FMIN: _extreme(casadi.OP_FMIN, "l"),
    casadi.OP_FMAX: _extreme(casadi.OP_FMAX, "g"),
    casadi.OP_IF_ELSE_ZERO: ("{r}c = fcmp une {T} {a}, {zero}", "{r} = select {B} {r}c, {T} {b}, {T} {zero}"),
    casadi.OP_SIGN: (
        "{r}c = fcmp one {T} {a}, {zero}",
        "{r}s = call {T} @llvm.copysign.{S}({T} {one}, {T} {a})",
        "{r} = select {B} {r}c, {T} {r}s, {T} {a}",
    ),
}

OPERATIONS = frozenset(LIBRARY) | frozenset(INLINE)


def _looped(body: str, stride: int, end: object) -> str:
    """The body for %i from 0 to the end, and at least once."""
    return f"""entry:
br label %loop
loop:
%i = phi i64 [0, %entry], [%next, %loop]
{body}
%next = add i64 %i, {stride}
%more = icmp ult i64 %next, {end}
br i1 %more, label %loop, label %done
done:
ret void
}}"""


def _fetch(name: str, index: str) -> str:
    """Loads what the table's entry at this index points to, and leaves its place in `name` with an `a`."""
    return f"""{name}t = getelementptr i32, ptr %entries, i64 {index}
{name}n = load i32, ptr {name}t
{name}a = getelementptr double, ptr %m, i32 {name}n
{name} = load double, ptr {name}a"""


_COPY = f"""%from = getelementptr double, ptr %m, i64 %source
%from_i = getelementptr double, ptr %from, i64 %i
%value = load {_VECTOR}, ptr %from_i, align 8
%to = getelementptr double, ptr %m, i64 %target
%to_i = getelementptr double, ptr %to, i64 %i
store {_VECTOR} %value, ptr %to_i, align 8"""

_GATHER = f"""%entries = getelementptr i32, ptr %t, i64 %table
{_fetch("%value", "%i")}
%to = getelementptr double, ptr %m, i64 %target
%to_i = getelementptr double, ptr %to, i64 %i
store double %value, ptr %to_i"""

_ACCUMULATE = f"""%entries = getelementptr i32, ptr %t, i64 %table
%j = add i64 %i, 1
%k = add i64 %i, 2
{_fetch("%sum", "%i")}
{_fetch("%left", "%j")}
{_fetch("%right", "%k")}
%term = fmul double %left, %right
%total = fadd double %sum, %term
store double %total, ptr %suma"""

_PRELUDE = f"""define internal void @copy(ptr %m, i64 %source, i64 %target, i64 %length) nounwind {{
{_looped(_COPY, LANES, "%length")}
define internal void @gather(ptr %m, ptr %t, i64 %table, i64 %target, i64 %length) nounwind {{
{_looped(_GATHER, 1, "%length")}
define internal void @accumulate(ptr %m, ptr %t, i64 %table, i64 %length) nounwind {{
{_looped(_ACCUMULATE, 3, "%length")}"""


def assemble(program: Program, address_of: Callable[[str], int]) -> str:
    """Routine n is called `routine<n>`. The C library's functions are called by address, so nothing needs linking."""
    functions, numbers = [_PRELUDE], count()
    for number, steps in enumerate(program.routines):
        lines = [f"define void @routine{number}(ptr %m, ptr %t) nounwind {{"]
        for step in steps:
            match step:
                case Copy(source, target, length):
                    lines.append(f"call void @copy(ptr %m, i64 {source}, i64 {target}, i64 {length})")
                case Gather(table, target, length):
                    lines.append(f"call void @gather(ptr %m, ptr %t, i64 {table}, i64 {target}, i64 {length})")
                case Accumulate(table, terms):
                    lines.append(f"call void @accumulate(ptr %m, ptr %t, i64 {table}, i64 {3 * terms})")
                case Call(routine):
                    lines.append(f"call void @routine{routine}(ptr %m, ptr %t)")
                case Run():
                    name = f"@run{next(numbers)}"
                    functions.append(_run(name, step, program, address_of))
                    lines.append(f"call void {name}(ptr %m)")
        functions.append("\n".join([*lines, "ret void", "}"]))
    return "\n".join(functions)


def _run(name: str, run: Run, program: Program, address_of: Callable[[str], int]) -> str:
    head = f"define internal void {name}(ptr %m) nounwind {{"
    body = "\n".join(_body(run, program, address_of))
    if run.length == 1:
        return f"{head}\n{body}\nret void\n}}"
    body = f"%here = getelementptr double, ptr %m, i64 %i\n{body}"
    return f"{head}\n{_looped(body, LANES, run.length)}"


def _body(run: Run, program: Program, address_of: Callable[[str], int]) -> Iterator[str]:
    wide = run.length > 1
    words, base = (_VECTORS, "%here") if wide else (_SCALARS, "%m")
    names: dict[Operand, str] = {}
    for address, (operation, operands) in run.operations.items():
        for operand in operands:
            if operand not in names:
                names[operand] = f"%x{len(names)}"
                yield _load(names[operand], operand, wide)
        given, result = [names[operand] for operand in operands], f"%x{len(names)}"
        names[Operand(address, not wide)] = result
        if operation in INLINE:
            yield "\n".join(INLINE[operation]).format(r=result, a=given[0], b=given[-1], **words)
        else:
            function = f"inttoptr (i64 {address_of(LIBRARY[operation])} to ptr)"
            yield from _lane_by_lane(result, function, given) if wide else [_call(result, function, given)]
        if not program.loaded.isdisjoint(range(address, address + run.length)):
            yield f"{result}p = getelementptr double, ptr {base}, i64 {address}"
            yield f"store {words['T']} {result}, ptr {result}p, align 8"


def _load(name: str, operand: Operand, wide: bool) -> str:
    place = f"{name}p = getelementptr double, ptr {'%m' if operand.shared else '%here'}, i64 {operand.address}"
    if not (wide and operand.shared):
        return f"{place}\n{name} = load {_VECTOR if wide else 'double'}, ptr {name}p, align 8"
    return f"""{place}
{name}s = load double, ptr {name}p
{name}v = insertelement {_VECTOR} poison, double {name}s, i32 0
{name} = shufflevector {_VECTOR} {name}v, {_VECTOR} poison, <{LANES} x i32> zeroinitializer"""


def _call(result: str, function: str, arguments: list[str]) -> str:
    return f"{result} = call double {function}({', '.join(f'double {argument}' for argument in arguments)})"


def _lane_by_lane(result: str, function: str, arguments: list[str]) -> Iterator[str]:
    so_far = "poison"
    for lane in range(LANES):
        own = [f"{result}.{lane}.{index}" for index in range(len(arguments))]
        for name, argument in zip(own, arguments, strict=True):
            yield f"{name} = extractelement {_VECTOR} {argument}, i32 {lane}"
        yield _call(f"{result}.{lane}", function, own)
        joined = result if lane == LANES - 1 else f"{result}.to{lane}"
        yield f"{joined} = insertelement {_VECTOR} {so_far}, double {result}.{lane}, i32 {lane}"
        so_far = joined

"""CasADi's operations on numbers, in LLVM's language. None may be rounded otherwise, so none is fused or reordered."""

import math

import casadi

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

"""Turning what goes wrong in a model file into a line, a cause and a remedy."""

import re
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from types import FrameType
from typing import Any

import casadi

from opcua_softsensor.errors import InputError

_CASADI_FUNCTIONS = "Use CasADi's own: casadi.exp, casadi.log, casadi.sqrt, casadi.fmax and so on."
_NOT_A_NUMBER = f"math functions, float() and int() need a number, but this is a symbol. {_CASADI_FUNCTIONS}"
_NO_TRUTH = (
    "Python's if, and, or, min and max need a number, but this is a symbol. "
    "Use casadi.if_else(condition, a, b), casadi.logic_and, casadi.logic_or, casadi.fmin or casadi.fmax."
)
# By a part of the message that CasADi or Python gives.
_KNOWN = {
    "truth value": _NO_TRUTH,
    "to_int not defined": _NOT_A_NUMBER,
    "numpy function": f"NumPy's functions are not for symbols. {_CASADI_FUNCTIONS}",
    "operand type(s) for ^": "^ is not a power in Python. Write ** instead.",
    "Wrong number or type of arguments": "CasADi was given something that is no number or symbol. Check the arguments.",
}


class MistakeError(InputError):
    """A mistake whose line is not the one that is running."""

    def __init__(self, cause: str, line: int | None) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def strict_symbols() -> Iterator[None]:
    """Make errors of what CasADi lets pass. Hold the lock on building, since this changes its class for a while.

    float(symbol) is NaN, so math.exp(symbol) is too, and max(0, NaN) would then hide it for good.
    """
    lenient = casadi.SX.__float__

    def strict(expression: Any) -> Any:
        if not expression.is_constant():
            raise InputError(_NOT_A_NUMBER)
        return lenient(expression)

    casadi.SX.__float__ = strict
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message=r"(?s).*numpy function was called on a casadi value")
            yield
    finally:
        casadi.SX.__float__ = lenient


def explain(error: BaseException, file: str) -> tuple[int | None, str]:
    """The innermost line of `file` that led to the error, and what to tell its author."""
    if isinstance(error, MistakeError):
        return error.line, str(error)
    if isinstance(error, SyntaxError) and error.filename == file:
        return error.lineno, f"this is not valid Python: {error.msg}. Correct this line or the one before it."
    frames = [entry for entry in traceback.walk_tb(error.__traceback__) if entry[0].f_code.co_filename == file]
    frame, line = frames[-1] if frames else (None, None)
    return line, _cause(error, frame)


def _cause(error: BaseException, frame: FrameType | None) -> str:
    text = str(error).replace("CheckedModel", "Model")
    if isinstance(error, InputError):
        return text
    if isinstance(error.__cause__, InputError):  # NumPy wraps what float() raises
        return str(error.__cause__)
    for sign, cause in _KNOWN.items():
        if sign in text:
            return cause
    if isinstance(error, NameError) and error.name and frame:
        return _undefined(error.name, [*frame.f_locals, *frame.f_globals])
    if isinstance(error, AttributeError) and error.name:
        names = [name for name in dir(error.obj) if not name.startswith("_")]
        return f"{text}. {_suggestion(error.name, names) or 'Check the spelling.'}"
    if isinstance(error, ImportError):
        return f"{text}. A model is one file, and may import only what is installed beside softsensor."
    if isinstance(error, SystemExit):
        return "a model file must not end the program. Remove this call."
    summary = re.sub(r"\s+", " ", text).strip().rstrip(".")[:300]
    return f"{type(error).__name__}: {summary}. Correct this line."


def _undefined(name: str, known: list[str]) -> str:
    if name == "casadi":
        remedy = "Add 'import casadi' at the top."
    elif name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "fmax", "fmin", "fabs", "if_else"):
        remedy = f"Write casadi.{name}, with 'import casadi' at the top."
    else:
        remedy = _suggestion(name, known) or "Declare it before this line."
    return f"'{name}' is not defined. {remedy}"


def _suggestion(name: str, known: list[str]) -> str:
    nearest = get_close_matches(name, known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else ""

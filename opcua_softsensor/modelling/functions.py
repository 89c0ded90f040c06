"""A model that a script gives as a function. It gets a name, so that a configuration can refer to it."""

import inspect
import math
import symtable
import textwrap
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.model import Model

FUNCTIONS: dict[str, Callable[[Model], object]] = {}


def name_function(function: Callable[[Model], object]) -> str:
    name = f"<function {getattr(function, '__name__', 'build')} at {id(function):#x}>"
    FUNCTIONS[name] = function  # which also keeps its address from being used again
    return name


def source_of(name: str) -> str:
    """A model file that holds the function as `build`, with the modules, numbers and functions that it uses."""
    function = FUNCTIONS[name]
    try:
        parts = list(_definitions(function, {function.__name__}))
    except (OSError, TypeError, AttributeError, SyntaxError) as error:
        raise InputError(
            f'the model cannot be saved: {error}. Put its function in a file, and give it as "my_model.py:build".'
        ) from None
    alias = [] if function.__name__ == "build" else [f"build = {function.__name__}"]
    return "\n\n".join(["from opcua_softsensor import Model", *parts, *alias]) + "\n"


def _definitions(function: Callable[..., Any], done: set[str]) -> Iterator[str]:
    if not function.__name__.isidentifier():
        raise TypeError("it uses a lambda")
    source = textwrap.dedent(inspect.getsource(function))
    for name, value in {**_globals(function, source), **inspect.getclosurevars(function).nonlocals}.items():
        if name in done or value is Model:
            continue
        done.add(name)
        if isinstance(value, ModuleType):
            yield f"import {value.__name__} as {name}"
        elif inspect.isfunction(value) and value.__module__ == function.__module__ and value.__name__ == name:
            yield from _definitions(value, done)
        elif callable(value) and hasattr(value, "__name__"):
            yield f"from {value.__module__} import {value.__name__} as {name}"
        else:
            yield f"{name} = {_literal(name, value)}"
    yield source


def _globals(function: Callable[..., Any], source: str) -> dict[str, object]:
    """From its source, because `getclosurevars` misses the names in a signature and in a comprehension."""
    signature = symtable.symtable(source, "model", "exec")
    scopes, found = [signature], {}
    for scope in scopes:
        scopes += scope.get_children()
        for name in (one.get_name() for one in scope.get_symbols() if one.is_global() and one.is_referenced()):
            if name in function.__globals__:
                found[name] = value = function.__globals__[name]
                if scope is signature and not (callable(value) or isinstance(value, ModuleType)):
                    raise TypeError(f"an argument's default is '{name}', which may have changed since")
    return found


def _literal(name: str, value: object) -> str:
    """Not `repr`, which spells NumPy's numbers and infinity with names that the file would lack."""
    match value.item() if isinstance(value, np.generic) else value:
        case float(number) if not math.isfinite(number):
            return f'float("{number}")'
        case int() | float() | str() | None as plain:
            return repr(plain)
        case list(items):
            return f"[{', '.join(_literal(name, item) for item in items)}]"
        case tuple(items) if type(value) is tuple:
            return f"({''.join(f'{_literal(name, item)}, ' for item in items).rstrip()})"
        case dict(table):
            return "{" + ", ".join(f"{_literal(name, k)}: {_literal(name, v)}" for k, v in table.items()) + "}"
    raise TypeError(f"it uses '{name}', which is no plain value")

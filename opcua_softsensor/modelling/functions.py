"""A model that a script gives as a function. It gets a name, so that a configuration can refer to it."""

import inspect
import textwrap
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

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
    except (OSError, TypeError, AttributeError) as error:
        raise InputError(
            f'the model cannot be saved: {error}. Put its function in a file, and give it as "my_model.py:build".'
        ) from None
    alias = [] if function.__name__ == "build" else [f"build = {function.__name__}"]
    return "\n\n".join(["from opcua_softsensor import Model", *parts, *alias]) + "\n"


def _definitions(function: Callable[..., Any], done: set[str]) -> Iterator[str]:
    if not function.__name__.isidentifier():
        raise TypeError("it uses a lambda")
    used = inspect.getclosurevars(function)
    annotated = {name: value for name, value in function.__globals__.items() if isinstance(value, ModuleType)}
    source = textwrap.dedent(inspect.getsource(function))
    named = {name: module for name, module in annotated.items() if f"{name}." in source}
    for name, value in {**named, **used.globals, **used.nonlocals}.items():
        if name in done or value is Model:
            continue
        done.add(name)
        if isinstance(value, ModuleType):
            yield f"import {value.__name__} as {name}"
        elif inspect.isfunction(value) and value.__module__ == function.__module__ and value.__name__ == name:
            yield from _definitions(value, done)
        elif callable(value) and hasattr(value, "__name__"):
            yield f"from {value.__module__} import {value.__name__} as {name}"
        elif isinstance(value, int | float | str | tuple | list | dict):
            yield f"{name} = {value!r}"
        else:
            raise TypeError(f"it uses '{name}', which is no plain value")
    yield source

"""A user's own model: finding, decoding and running its file. Every mistake is reported with its line."""

import codecs
import inspect
import io
import re
import sys
import tokenize
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from opcua_softsensor.errors import InputError, SettingError, unknown
from opcua_softsensor.modelling.functions import FUNCTIONS
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.user_file.checks import CheckedModel
from opcua_softsensor.modelling.user_file.mistakes import MistakeError, explain, strict_symbols

# Anchored on ".py", since a Windows path has a colon of its own.
_REFERENCE = re.compile(r"\s*(?P<file>.+\.py)\s*(?::\s*(?P<function>[^:\\/]*?))?\s*", re.IGNORECASE)
_MODULE = "softsensor_user_model"


def model_file(name: str) -> Path | None:
    """The file in "file.py:function", as written; None for a name of any other form."""
    match = _REFERENCE.fullmatch(name)
    return Path(match["file"].replace("\\", "/")) if match else None


def load_user_process(
    name: str, configured: Mapping[str, Any] | None, folder: Path, signals: Collection[str] | None = None
) -> Process:
    match, file = _REFERENCE.fullmatch(name), model_file(name)
    assert match is not None
    assert file is not None
    path = folder / file
    try:
        code = compile(_decode(_read(path)), str(path), "exec", dont_inherit=True)
        with _module(path) as module, strict_symbols():
            exec(code, vars(module))
            model = CheckedModel(name, configured, str(path), signals)
            _builder(module, match["function"] or "build")(model)
        return model.finished()
    except SettingError:
        raise  # the configuration is at fault, not the file
    except (Exception, SystemExit) as error:
        line, cause = explain(error, str(path))
        raise InputError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}") from None


def load_function_process(
    name: str, configured: Mapping[str, Any] | None, signals: Collection[str] | None = None
) -> Process:
    """Of a function that a script gave. It gets the same checks as a file."""
    function = FUNCTIONS[name]
    file = function.__code__.co_filename if inspect.isfunction(function) else ""
    try:
        with strict_symbols():
            function(model := CheckedModel(getattr(function, "__name__", "build"), configured, file, signals))
        return model.finished()
    except SettingError:
        raise
    except Exception as error:
        line, cause = explain(error, file)
        raise InputError(f"line {line}: {cause}" if line else cause) from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file. Give its path relative to the configuration file.") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Name a Python file that this user may read.") from None


def _decode(data: bytes) -> str:
    """Python itself refuses UTF-16, which Notepad and PowerShell write. With its mark, that is no guess."""
    remedy = "Save the file as UTF-8."
    try:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        else:
            encoding = tokenize.detect_encoding(io.BytesIO(data).readline)[0]
    except SyntaxError:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise MistakeError(
            f"this is not {encoding.upper()} text. {remedy}", data[: error.start].count(b"\n") + 1
        ) from None
    if "\0" in text:
        raise InputError(f"it holds zero bytes, so it is binary, or UTF-16 without a byte-order mark. {remedy}")
    return text


@contextmanager
def _module(path: Path) -> Iterator[ModuleType]:
    """Registered while it runs, since dataclasses look their module up."""
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    try:
        yield module
    finally:
        sys.modules.pop(_MODULE, None)


def _builder(module: ModuleType, name: str) -> Callable[[Model], object]:
    function = vars(module).get(name)
    if not callable(function):
        own = [key for key, value in vars(module).items() if inspect.isfunction(value) and value.__module__ == _MODULE]
        cause = unknown("function", name, own) if own else f"it has no function '{name}'."
        raise InputError(f"{cause} The model must be declared in 'def {name}(model):'.")
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        line = function.__code__.co_firstlineno if inspect.isfunction(function) else None
        raise MistakeError(f"'{name}' must take one argument. Write 'def {name}(model):'.", line) from None
    builder: Callable[[Model], object] = function
    return builder

"""Checking a table against its schema, with the first fault as one plain sentence."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from opcua_softsensor.configuration.section import Section
from opcua_softsensor.errors import InputError, SettingError, unknown

_Section = TypeVar("_Section", bound=Section)

_CAUSES = {
    "missing": "is missing. Add it.",
    "dict_type": "must be a table.",
    "model_type": "must be a table.",
    "list_type": "must be a list in square brackets.",
    "string_type": "must be text in quotes.",
    "float_type": "must be a number, without quotes.",
    "int_type": "must be a whole number, without quotes.",
    "bool_type": "must be true or false, without quotes.",
    "too_short": "must not be empty.",
}


def validate(schema: type[_Section], table: object) -> _Section:
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing, and the misspelling is the more useful message.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key, cause = ".".join(str(part) for part in fault["loc"]), _cause(schema, fault)
    raise SettingError(key, cause) if key else InputError(cause)


def _cause(schema: type[Section], fault: ErrorDetails) -> str:
    if fault["type"] == "extra_forbidden":
        return unknown("key", str(fault["loc"][-1]), _section_at(schema, fault["loc"][:-1]).model_fields)
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    return _CAUSES.get(fault["type"]) or fault["msg"].replace("Input should", "must") + "."


def _section_at(schema: type[Section], path: Sequence[int | str]) -> type[Section]:
    remaining = iter(path)
    for part in remaining:
        annotation = schema.model_fields[str(part)].annotation
        if getattr(annotation, "__origin__", None) in (dict, list):
            next(remaining)  # a name or index of the user's choosing
        schema = next(sections_in(annotation))
    return schema


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)

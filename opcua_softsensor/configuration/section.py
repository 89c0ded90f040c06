"""What every table of the configuration is built from, and its first fault as one plain sentence."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from opcua_softsensor import units
from opcua_softsensor.errors import InputError, SettingError, unknown


class Section(BaseModel):
    """Strict, so that a typing mistake is an error. A docstring under a field is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _number_or_text(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('must be a number, or text with a unit such as "6.9 1/h".')
    return value


def _signed_milliseconds(value: object) -> int:
    try:
        return units.milliseconds(_number_or_text(value))
    except InputError as error:
        raise ValueError(str(error)) from None


def _milliseconds(value: object) -> int:
    milliseconds = _signed_milliseconds(value)
    if milliseconds < 0:
        raise ValueError('must be a duration that is not negative, such as "60 s".')
    return milliseconds


def _positive_milliseconds(value: object) -> int:
    milliseconds = _milliseconds(value)
    if milliseconds == 0:
        raise ValueError('must be a duration of at least 1 ms, such as "60 s".')
    return milliseconds


Amount = Annotated[float | str, BeforeValidator(_number_or_text)]  # resolve with units.magnitude
Delay = Annotated[int, BeforeValidator(_milliseconds)]  # in milliseconds; a plain number in the file is seconds
Duration = Annotated[int, BeforeValidator(_positive_milliseconds)]
Shift = Annotated[int, BeforeValidator(_signed_milliseconds)]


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


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """One table laid over another, at every depth."""
    whole = deepcopy(dict(under))
    for key, value in over.items():
        is_table = isinstance(value, Mapping) and isinstance(whole.get(key), Mapping)
        whole[key] = merged(whole[key], value) if is_table else value
    return whole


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

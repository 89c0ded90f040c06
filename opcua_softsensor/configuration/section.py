"""What every table of the configuration is built from."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from opcua_softsensor import units
from opcua_softsensor.errors import InputError


class Section(BaseModel):
    """Strict, so that a typing mistake is an error. A docstring under a field is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _number_or_text(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError('must be a number, or text with a unit such as "6.9 1/h".')
    return value


def _milliseconds(value: object) -> int:
    try:
        milliseconds = units.milliseconds(_number_or_text(value))
    except InputError as error:
        raise ValueError(str(error)) from None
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

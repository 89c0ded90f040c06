"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.resources import EXAMPLES, example_names

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.", show_default=False)]
Logs = Annotated[list[Path], typer.Argument(metavar="LOG", help="Log files, merged by time.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a TOML value. May be repeated."),
]
ReactorName = Annotated[str | None, typer.Option("--reactor", metavar="NAME", help="Which reactor, of several.")]
Samples = Annotated[Path | None, typer.Option("--samples", metavar="FILE", help="Laboratory results.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random numbers.")]


def example_path(name: str) -> Path:
    if name not in example_names():
        raise InputError(unknown("example", name, example_names()))
    return EXAMPLES / f"{name}.toml"


def is_bare_number(text: str) -> bool:
    return text.strip().replace(".", "", 1).isdecimal()


def duration(option: str, text: str) -> int:
    """Such as "30 min", in milliseconds. A plain number is in seconds, which is seldom what was meant."""
    from opcua_softsensor import units

    with blame(option):
        milliseconds = units.milliseconds(text)
        if milliseconds < 0:
            raise InputError('must be a duration that is not negative, such as "2 h".')
    if milliseconds and is_bare_number(text):
        number = text.strip()
        note(f'Note: {option} {number} means {number} seconds. For another unit, write it like "{number} h".')
    return milliseconds


def positive(value: float | None) -> float | None:
    """For an option's callback. Typer's own range lets NaN through."""
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("must be a number greater than 0.")
    return value

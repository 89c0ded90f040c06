"""Arguments and options that several commands share."""

import os
from collections.abc import Callable, Iterable
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from opcua_softsensor.cli._console import note
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.resources import EXAMPLES, example_names
from opcua_softsensor.times import from_datetime
from opcua_softsensor.whole_files import check_writable

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.", show_default=False)]
Logs = Annotated[list[Path], typer.Argument(metavar="LOG", help="Log files, merged by time.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a TOML value. May be repeated."),
]
ReactorName = Annotated[str | None, typer.Option("--reactor", metavar="NAME", help="Which reactor, of several.")]
Samples = Annotated[Path | None, typer.Option("--samples", metavar="FILE", help="Laboratory results.")]
Since = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help='Read logs from here: a date, or such as "12 h" into them.')
]
Until = Annotated[str | None, typer.Option("--until", metavar="TIME", help="Read logs up to here.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random numbers.")]

Report = Annotated[
    Path | None, typer.Option("--report", metavar="HTML", help="Write a report with plots, as one file.")
]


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


def zone_named(name: str) -> tzinfo:
    from opcua_softsensor.configuration.log_settings import find_zone

    try:
        return find_zone(name)
    except ValueError as error:
        raise InputError(f"--zone: {error}") from None


def moment_in(option: str, text: str, zone: tzinfo) -> int:
    """`zone` is for a time that names none."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option}: '{text}' is not a time. Write it as 2027-03-01 or 2027-03-01T08:00.") from None
    return from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=zone))


def positive(value: float | None) -> float | None:
    """For an option's callback. Typer's own range lets NaN through."""
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("must be a number greater than 0.")
    return value


def check_report(path: Path | None, others: Iterable[Path | None] = ()) -> None:
    """Refuse a bad place before the work, and not after it. `others` are the files that are read or written."""
    if path is None:
        return
    with blame("--report"):
        check_writable(path)
        if any(other is not None and _is_same(path, other) for other in others):
            raise InputError(f"{path} is another of this command's files, and would be overwritten. Choose another.")


def save_report(save: Callable[[Path], None], path: Path) -> None:
    save(path)
    note(f"\nWrote the report to {path}")  # not on standard output, which may be lines for a configuration


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


class _Listing(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        is_file = args[0] not in self.commands and "." in args[0]
        return super().resolve_command(ctx, ["list", *args] if is_file else args)


def group(description: str) -> typer.Typer:
    """With a configuration file and no command, it runs `list`."""
    return typer.Typer(cls=_Listing, help=description, no_args_is_help=True, rich_markup_mode=None)

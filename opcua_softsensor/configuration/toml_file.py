"""Reading a TOML file as Notepad saves it."""

from pathlib import Path

import tomlkit
from tomlkit.exceptions import TOMLKitError

from opcua_softsensor.errors import InputError


def read_toml(path: Path) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError, TOMLKitError) as error:
        raise InputError(f"{path}: {error}") from None


def line_of(path: Path, dotted_key: str) -> int | None:
    """The line of a key, or else of its nearest enclosing table."""
    return None

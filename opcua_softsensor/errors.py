"""The errors that reach users as one message, without a traceback."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# The package's messages name the API's arguments, in backticks. These have a flag of another name.
_FLAGS = {
    "runs": "run",
    "weights": "weight",
    "inputs": "input",
    "columns": "map",
    "since": "from",
    "reading_column": "column",
    "parameters": "set",
    "signals": "set signals",
}
_ARGUMENT = re.compile(
    r"`(samples|lab_delay|forecast|smooth|horizon|fit|check|weights|runs|validate|hold_out|coarse|estimate|pairs"
    r"|inputs|workers|scheduler|reactor|hours|columns|since|until|parameters|signals|keep_worse"
    r"|snapshots|positions|saturation|sensors|modes|step|drift|reading_column)`"
)


class InputError(Exception):
    """A file, setting or value is wrong. The message names the cause and the remedy.

    >>> try:
    ...     ss.SoftSensor("stirred-tnak")
    ... except ss.InputError as error:
    ...     print(str(error)[:67])
    model: unknown model 'stirred-tnak'. Did you mean 'stirred-tank'? A
    """


class ServiceError(Exception):
    """Something outside the user's input went wrong, such as a port in use or a plant that does not answer."""


class SettingError(InputError):
    """An input error that belongs to one dotted configuration key."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Attribute any input error inside the block to a configuration key. Nested keys are joined."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", error.cause) from None
    except InputError as error:
        raise SettingError(key, str(error)) from None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest known one or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in known}
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"unknown {kind} '{name}'. Did you mean '{by_lower_case[nearest[0]]}'?"
    if not by_lower_case:
        return f"unknown {kind} '{name}'. There are none to choose from here."
    return f"unknown {kind} '{name}'. Choose from: {', '.join(by_lower_case.values())}."


def as_flags(text: str) -> str:
    """For the terminal, and for files that go with the commands."""
    return _ARGUMENT.sub(lambda found: "--" + _FLAGS.get(found[1], found[1]).replace("_", "-"), text)

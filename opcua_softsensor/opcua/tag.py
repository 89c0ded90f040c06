"""Tags and methods as plain descriptions. A tag holds no copy: it is read from its owner whenever it is asked for."""

import math
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from typing import Any

from opcua_softsensor.arrays import Floats, Integers
from opcua_softsensor.engine.cycles import History, Quality
from opcua_softsensor.errors import InputError
from opcua_softsensor.security.roles import Role


class AbandonedError(InputError):
    """A command was not carried out, through no fault of its own."""


class Moment(int):
    """As a tag's kind: a date and time, held as milliseconds, or None when it is not set."""


@dataclass(frozen=True, slots=True)
class Value:
    """A tag's content with its quality and time. Content that is always Good may be returned bare."""

    content: Any
    quality: Quality = Quality.GOOD
    time: int | None = None


NOTHING_YET = Value(None, Quality.LOST)


@dataclass(frozen=True, slots=True)
class Written:
    """A write that has the tag's kind and shape, and is finite and within its limits."""

    content: Any
    user: str
    quality: Quality = Quality.GOOD
    stamp: int | None = None
    refused: Collection[str] = ()  # the paths of this reactor's tags whose writes the same request has had refused
    is_intact: bool = True  # no item of the request has been refused, of any reactor or of none

    def check_intact(self) -> None:
        """For a command that would act on settings which the client believes it has just written."""
        if not self.is_intact:
            raise AbandonedError("another item of the same request was refused")


class Button:
    """A command's state. It acts on a change from false to true, so a PLC that writes true on every scan acts once."""

    __slots__ = ("_act", "content", "remember")

    def __init__(self, act: Callable[[Written], Awaitable[object]]) -> None:
        self.content = False
        # Told true if true is written again, and false on release. One true alone shows no client that would repeat it.
        self.remember: Callable[[bool], Awaitable[None]] | None = None
        self._act = act

    def read(self) -> bool:
        return self.content

    async def write(self, written: Written) -> None:
        rose, self.content = written.content and not self.content, written.content
        if rose:
            try:
                await self._act(written)
            except Exception:
                self.content = False
                raise
        elif self.remember is not None:
            await self.remember(self.content)


@dataclass(frozen=True, slots=True)
class Tag:
    """`write` raises InputError to refuse. `kind` is float, int, bool, str or Moment; arrays have a `shape`."""

    path: str
    kind: type
    read: Callable[[], Any]
    description: str
    unit: str | None = None
    span: tuple[float, float] = (0.0, 100.0)
    shape: tuple[int, ...] = ()
    write: Callable[[Written], Awaitable[None]] | None = None
    role: Role = Role.ENGINEER
    limits: tuple[float, float] = (-math.inf, math.inf)
    is_reading: bool = False  # a write may carry a quality that is not Good
    is_command: bool = False  # written after everything else in the same request
    is_estimate: bool = False  # changes only with the newest cycle's outcome, or with its quality
    button: Button | None = None
    history: Callable[[History], tuple[Floats | Integers, Integers]] | None = None  # contents and their quality


@dataclass(frozen=True)
class Argument:
    name: str
    kind: type
    description: str
    is_list: bool = False


@dataclass(frozen=True)
class Method:
    """`call` takes the user's name and the inputs."""

    path: str
    description: str
    inputs: tuple[Argument, ...]
    outputs: tuple[Argument, ...]
    call: Callable[..., Awaitable[tuple[Any, ...]]]
    role: Role


class Held:
    """The content of a tag that only remembers what was written to it."""

    __slots__ = ("content",)

    def __init__(self, content: Any) -> None:
        self.content = content

    def read(self) -> Any:
        return self.content

    async def write(self, written: Written) -> None:
        self.content = written.content


def held(path: str, kind: type, holder: Held, description: str, **facts: Any) -> Tag:
    return Tag(path, kind, holder.read, description, write=holder.write, role=Role.OPERATOR, **facts)


def command(path: str, description: str, role: Role, act: Callable[[Written], Awaitable[object]]) -> Tag:
    button, described = Button(act), f"{description} Acts when it changes from false to true."
    return Tag(path, bool, button.read, described, write=button.write, role=role, is_command=True, button=button)

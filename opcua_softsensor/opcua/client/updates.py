"""What a plant's tag holds, as a number with its quality."""

import math
import re
from dataclasses import dataclass, fields, is_dataclass
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua

from opcua_softsensor.configuration.signals import Signal
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.errors import unknown
from opcua_softsensor.opcua.variants import judge_reading, moment_of
from opcua_softsensor.security.certificates import printable
from opcua_softsensor.times import SECOND

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class Source(NamedTuple):
    """A tag, or the part of it that a signal reads."""

    tag: str
    element: int | None = None
    field: str | None = None

    @classmethod
    def of(cls, signal: Signal) -> "Source":
        return cls(signal.settings.tag or "", signal.settings.element, signal.settings.field)

    def __str__(self) -> str:
        parts = {"element": self.element, "field": self.field}
        return ", ".join([self.tag, *(f"{key} {part}" for key, part in parts.items() if part is not None)])


@dataclass(frozen=True)
class Update:
    """A date arrives as seconds since the Unix epoch, and a Boolean as 0 or 1."""

    source: Source
    value: float
    quality: Quality
    cause: str = ""
    stamp: int | None = None  # on the plant's clock, which may be off
    held_back: int = 0  # for how long the plant may have kept it before sending it
    offline: bool = False  # lost with the link, so the plant's history may have it
    stopped: bool = False  # lost because the plant has stopped, so its history is no better

    def repeats(self, other: "Update | None") -> bool:
        if other is None or (self.quality, self.cause) != (other.quality, other.cause):
            return False
        return self.quality == Quality.LOST or self.value == other.value


class NoNumberError(Exception):
    """Says what the tag holds in its place."""


def stamp_of(data: ua.DataValue) -> int | None:
    source = moment_of(data.SourceTimestamp)
    return moment_of(data.ServerTimestamp) if source is None else source


def update_of(source: Source, data: ua.DataValue, held_back: int = 0) -> Update:
    quality, said = judge_reading(data.StatusCode)
    cause, stamp = said and f"the plant says {said}", stamp_of(data)
    if quality == Quality.LOST:
        return Update(source, math.nan, quality, cause, stamp, held_back)
    try:
        value = _number(_part(None if data.Value is None else data.Value.Value, source))
    except NoNumberError as error:
        return Update(source, math.nan, Quality.LOST, f"its tag holds {error}", stamp, held_back)
    return Update(source, value, quality, cause, stamp, held_back)


def _part(content: Any, source: Source) -> Any:
    """The element is taken from the first array on the way, which may be the tag itself or one of its fields."""
    element, path = source.element, source.field or ""
    if isinstance(content, float) and element is None and not path:  # as nearly all are
        return content
    while True:
        if isinstance(content, ua.Variant):
            content = content.Value
        elif isinstance(content, list | bytes) and element is not None:
            flat: Any = ua.flatten(content) if isinstance(content, list) else content
            if element >= len(flat):
                raise NoNumberError(f"{len(flat)} elements, so element = {element} is past its end; the first is 0")
            content, element = flat[element], None
        elif path and (members := _members(content)) is not None:
            name = path if path in members else path.partition(".")[0]  # a field's own name may have a dot
            if name not in members:
                raise NoNumberError(f"a structure: {printable(unknown('field', name, members), 300).rstrip('.')}")
            content, path = members[name], path[len(name) + 1 :]
        elif content is None or isinstance(content, list | ua.ExtensionObject) or _members(content) is not None:
            return content
        elif path or element is not None:
            raise NoNumberError(f"one value there, so remove {'field' if path else 'element'}")
        else:
            return content


def _members(content: Any) -> dict[str, Any] | None:
    if isinstance(content, dict):
        return content
    if is_dataclass(content) and not isinstance(content, ua.ExtensionObject | ua.LocalizedText):
        return {field.name: getattr(content, field.name) for field in fields(content)}
    return None


def _number(content: Any) -> float:
    if isinstance(content, int | float):
        return float(content)
    if isinstance(content, datetime) and (moment := moment_of(content)) is not None:
        return moment / SECOND
    if isinstance(content, str | ua.LocalizedText):
        return _parse(content if isinstance(content, str) else content.Text or "")
    if isinstance(content, list | bytes):
        raise NoNumberError("an array, not a number; choose one with element")
    if isinstance(content, ua.ExtensionObject):
        raise NoNumberError("a structure that the plant does not describe; give the field's own tag")
    if (members := _members(content)) is not None:
        raise NoNumberError(f"a structure, not a number; choose with field from {printable(', '.join(members), 200)}")
    raise NoNumberError("no value" if content is None else f"a {type(content).__name__}, not a number")


def _parse(text: str) -> float:
    """The cause leaves the text out, or each new text would be a new line in the log."""
    text = text.strip(" \t\r\n\0")
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _THOUSANDS.fullmatch(text):
        raise NoNumberError("text like 1,234, whose comma may mark decimals or thousands; have it sent with a point")
    if not _NUMBER.fullmatch(text):
        raise NoNumberError("text that is not a number")
    return float(text.replace(",", "."))

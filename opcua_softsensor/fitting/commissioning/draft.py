"""The configuration that is being commissioned: a new one for a model, or the user's own with few edits."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import tomlkit

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.section import merged
from opcua_softsensor.configuration.writing import edited_text, spell_value
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.models.recipes import Recipe

Keys = tuple[str, ...]  # below a reactor's table

_WIDTH = 118
_PLANT = """\
# To run it, take the marks off these lines, and give each signal below its tag = "nsu=...;s=...".
# `softsensor browse ADDRESS` lists the tags. A signal with no tag is one that a client writes.
# [plants.scada]
# endpoint = "opc.tcp://SCADA-PC:4840"
# security = "none"   # only if that server has none
"""


@dataclass
class Draft:
    """`edits` are what commissioning has chosen, and `sources` say where a value came from."""

    origin: Configuration
    name: str
    is_new: bool
    edits: dict[Keys, Any] = field(default_factory=dict)
    sources: dict[Keys, str] = field(default_factory=dict)
    online: Mapping[str, float] = field(default_factory=dict)  # what clients have tuned in the running service

    def with_online_tuning(self) -> "Draft":
        """As the starting point. It is written into the text, where it does not count as stated."""
        if not self.online:
            return self
        text = edited_text(self.origin, self.name, self.online, self.origin.path.parent)
        return replace(self, origin=Configuration(self.origin.path, self.origin.overrides, text), online={})

    @property
    def settings(self) -> ReactorSettings:
        return self.configuration().settings.reactors[self.name]

    @property
    def stated(self) -> set[str]:
        """The entries of the tuning that the user gave for this commissioning, and that it therefore leaves alone."""
        root = ("reactors", self.name)
        given = self._table() if self.is_new else _nested(self.origin.overrides)
        own = given.get(root[0], {}).get(root[1], {})
        return {".".join(keys).removeprefix("tuning.") for keys, _ in _flat(own)}

    def choose(self, keys: Keys, value: Any, source: str = "") -> None:
        """Unless the user has given that key."""
        if not self.has(keys):
            self.edits[keys], self.sources[keys] = value, source

    def has(self, keys: Keys) -> bool:
        table = self._table()["reactors"][self.name]
        for key in keys:
            if not isinstance(table, Mapping):
                return True
            if key not in table:
                return False
            table = table[key]
        return True

    def follow(self, recipe: Recipe) -> None:
        for keys, value in _flat(recipe.table):
            self.choose(keys, value, "Assumed, as suits a real plant")

    def configuration(self) -> Configuration:
        return self.origin.with_overrides({("reactors", self.name, *keys): value for keys, value in self.edits.items()})

    def text(self, values: Mapping[str, float], sources: Mapping[str, str], verdict: Sequence[str]) -> str:
        """With these entries of the tuning. `sources` say what each was fitted to."""
        if not self.is_new:
            return edited_text(self.configuration(), self.name, values, self.origin.path.parent, _wrapped(verdict))
        whole, notes = self._table(), dict(self.sources)
        fitted = {_keys_of(key): value for key, value in values.items()}
        notes |= {_keys_of(key): f"Fitted to {source}" for key, source in sources.items()}
        reactor = merged(whole.pop("reactors")[self.name], _nested(self.edits | fitted))
        parts = ["".join(f"# {line}\n" for line in _wrapped(verdict)), *[tomlkit.dumps(whole)] * bool(whole)]
        parts += [_PLANT] * ("plants" not in whole)
        return "\n".join([*parts, *_tables(f"reactors.{tomlkit.key(self.name).as_string()}", reactor, notes)])

    def _table(self) -> dict[str, Any]:
        return merged(tomlkit.parse(self.origin.text).unwrap(), _nested(self.origin.overrides))


def _tables(header: str, reactor: Mapping[str, Any], notes: Mapping[Keys, str]) -> Iterator[str]:
    """Within a table, the values that came from one source stand together under its name."""
    plain = {key: value for key, value in reactor.items() if not isinstance(value, Mapping)}
    yield f"[{header}]\n" + "".join(f"{key} = {spell_value(value)}\n" for key, value in plain.items())
    for name in sorted(reactor.keys() - plain.keys(), key=lambda name: (name == "tuning", name != "signals", name)):
        groups: dict[str, list[str]] = {}
        for keys, value in _flat(reactor[name], 2 if name == "tuning" else 1):
            dotted = ".".join(tomlkit.key(key).as_string() for key in keys)
            groups.setdefault(notes.get((name, *keys), ""), []).append(f"{dotted} = {spell_value(value)}\n")
        lines = (f"# {note}.\n" * bool(note) + "".join(groups[note]) for note in sorted(groups))
        yield f"[{header}.{name}]\n" + "".join(lines)


def _keys_of(key: str) -> Keys:
    group, _, name = key.partition(".")
    return (group, name) if group == PARAMETERS else ("tuning", group, name)


def _wrapped(sentences: Sequence[str]) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, _WIDTH - 1)]


def _flat(table: Mapping[str, Any], depth: int = 99) -> Iterator[tuple[Keys, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value and depth > 1:
            yield from (((key, *keys), inner) for keys, inner in _flat(value, depth - 1))
        else:
            yield (key,), value


def _nested(flat: Mapping[Keys, Any]) -> dict[str, Any]:
    whole: dict[str, Any] = {}
    for keys, value in flat.items():
        for key in reversed(keys):
            value = {key: value}
        whole = merged(whole, value)
    return whole

"""A configuration file with its overrides, and errors that point into it."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from opcua_softsensor.configuration.design import Design, Designer
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.section import validate
from opcua_softsensor.configuration.settings import Settings
from opcua_softsensor.configuration.signals import Signal, check_node_id
from opcua_softsensor.configuration.toml_file import line_of, read_toml
from opcua_softsensor.errors import InputError, SettingError, unknown


class Configuration:
    """With `text`, that stands for the file's content. With no `path` it came from a script, and is one reactor."""

    def __init__(
        self,
        path: Path | None,
        overrides: Sequence[str] | Mapping[tuple[str, ...], Any] | None = None,
        text: str | None = None,
    ) -> None:
        self.is_file = path is not None
        self.path = path = path or Path.cwd() / "reactor.toml"
        self.override_texts = [] if isinstance(overrides, Mapping) else list(overrides or ())
        self.overrides = dict(overrides if isinstance(overrides, Mapping) else map(parse_override, overrides or ()))
        self.text, table = read_toml(path) if text is None else (text, tomllib.loads(text))
        with self.blaming():
            for keys, value in self.overrides.items():
                _set(table, keys, deepcopy(value))
            _check_places(table)
            self.settings = validate(Settings, table)
        self.settings.plants.update({name: plant.beside(path.parent) for name, plant in self.settings.plants.items()})
        for name, plant in self.settings.plants.items():
            if plant.alive_tag is not None:
                with self.blaming(f"plants.{name}.alive_tag"):
                    check_node_id(plant.alive_tag)
        self._designer = Designer(path.parent)
        self._designs: dict[str, Design] = {}

    def with_overrides(self, more: Mapping[tuple[str, ...], Any]) -> "Configuration":
        """It shares the models that this one has built."""
        other = Configuration(self.path if self.is_file else None, self.overrides | dict(more), self.text)
        other._designer = self._designer
        return other

    @property
    def data_dir(self) -> Path:
        return self.path.parent / self.settings.server.data_dir

    def designs(self) -> list[Design]:
        return [self.design(name) for name in self.settings.reactors]

    def design(self, name: str | None = None) -> Design:
        """The named reactor, or the only one."""
        reactors = self.settings.reactors
        if name is None and len(reactors) > 1:
            raise InputError(f"{self.path} has several reactors. Choose one with `reactor`: {', '.join(reactors)}.")
        name = next(iter(reactors)) if name is None else name
        if name not in reactors:
            raise InputError(f"`reactor`: {unknown('reactor', name, reactors)}")
        if name not in self._designs:
            with self.blaming(f"reactors.{name}"):
                self._designs[name] = self._designer.design(name, reactors[name])
        return self._designs[name]

    def keep(self, design: Design) -> None:
        """Use one that was built from an equal table, in place of building it again."""
        self._designs[design.name] = replace(design, settings=self.settings.reactors[design.name])

    def plant_named(self, name: str | None) -> str:
        """The plant that a `plant` key means. Without one there must be only one plant."""
        plants = self.settings.plants
        if not plants:
            raise InputError("has a tag, but there is no plant. Add a table such as [plants.scada] with its endpoint.")
        if name is None and len(plants) > 1:
            raise InputError(f"must say which plant has its tag, with plant = one of: {', '.join(plants)}.")
        if name is not None and name not in plants:
            raise SettingError("plant", unknown("plant", name, plants))
        return name or next(iter(plants))

    def plants_of(self, design: Design) -> dict[str, str]:
        """For each of a reactor's subscribed signals, its plant."""
        plants = {}
        for signal in design.signals:
            if signal.source == "tag":
                with self.blaming(f"reactors.{design.name}.signals.{signal.name}"):
                    plants[signal.name] = self.plant_named(design.settings.signals[signal.name].plant)
        return plants

    def signals_from(self, design: Design, plant: str) -> list[Signal]:
        plants = self.plants_of(design)
        return [signal for signal in design.signals if plants.get(signal.name) == plant]

    def clock_of(self, design: Design) -> str | None:
        """The plant whose clock a reactor follows, if it does."""
        if design.settings.clock == "wall":
            return None
        plants = set(self.plants_of(design).values()) or set(self.settings.plants)
        with self.blaming(f"reactors.{design.name}.clock"):
            if len(plants) != 1:
                raise InputError('"plant" needs all the tags of this reactor to come from one plant.')
        (plant,) = plants
        with self.blaming(f"plants.{plant}.clock_tag"):
            check_node_id(self.settings.plants[plant].clock_tag)
        return plant

    @contextmanager
    def blaming(self, key: str = "", only_keys: bool = False) -> Iterator[None]:
        """Give errors inside the block their key, file and line. With `only_keys`, those that name no key pass."""
        try:
            yield
        except InputError as error:
            inner, cause = (error.key, error.cause) if isinstance(error, SettingError) else ("", str(error))
            if not inner and (only_keys or not key):
                raise
            whole = ".".join(filter(None, (key, inner)))
            if not self.is_file:  # there the keys below the reactor's table are arguments
                raise InputError(
                    f"{whole.split('.', 2)[-1] if whole.startswith('reactors.') else whole}: {cause}"
                ) from None
            raise InputError(f"{self._place(whole)}: {whole}: {cause}") from None

    def _place(self, key: str) -> str:
        for keys in self.overrides:
            given = ".".join(keys)
            makes_it = given.startswith(f"{key}.") and not line_of(self.path, key, or_enclosing=False)
            if makes_it or f"{key}.".startswith(f"{given}."):
                return f"{self.path} with --set"
        line = line_of(self.path, key)
        return f"{self.path}, line {line}" if line else str(self.path)


def parse_override(text: str) -> tuple[tuple[str, ...], Any]:
    key, separator, value = text.partition("=")
    try:
        table: Any = tomlkit.parse(f"{key}=0").unwrap() if separator else None
    except TOMLKitError:
        table = None
    if not table:
        raise InputError(f"--set {text}: write it as dotted.key=VALUE, such as reactors.PBR1.tuning.R.do=0.1.")
    keys: list[str] = []
    while isinstance(table, dict):
        key, table = next(iter(table.items()))
        keys.append(key)
    try:
        return tuple(keys), tomlkit.parse(f"value={value}").unwrap()["value"]
    except TOMLKitError:
        if value.lstrip()[:1] in ("", "[", "{", '"', "'"):
            raise InputError(f"--set {text}: the value is not valid TOML.") from None
        return tuple(keys), value.strip()  # a shell strips the quotes from text


def _check_places(table: Mapping[str, Any]) -> None:
    """A reactor's key outside its table, or under a misspelt name, of which the schema would give a false cause."""
    reactors = table.get("reactors")
    if not isinstance(reactors, Mapping):
        return
    whole = [name for name, own in reactors.items() if isinstance(own, Mapping) and "model" in own]
    if not whole:
        return
    for key in (key for key in table if key in ReactorSettings.model_fields):
        raise SettingError(key, f"unknown key '{key}' here. Did you mean reactors.{whole[0]}.{key}?")
    for name, own in reactors.items():
        if name not in whole and isinstance(own, Mapping) and own.keys() <= ReactorSettings.model_fields.keys():
            others = " or ".join(f"'{other}'" for other in whole[:5])
            raise SettingError(f"reactors.{name}", f"has no model. Add one, or did you mean the reactor {others}?")


def _set(table: dict[str, Any], keys: Sequence[str], value: Any) -> None:
    for depth, key in enumerate(keys[:-1], start=1):
        table = table.setdefault(key, {})
        if not isinstance(table, Mapping):
            raise SettingError(".".join(keys[:depth]), f"is not a table, so --set cannot give it '{keys[depth]}'.")
    table[keys[-1]] = value

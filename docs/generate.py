"""Writes the reference pages that follow from the code: `python -m docs.generate`."""

import asyncio
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomlkit
import typer
from pydantic.fields import FieldInfo

import opcua_softsensor
from opcua_softsensor.cli import application
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.section import Section, sections_in
from opcua_softsensor.configuration.settings import Settings
from opcua_softsensor.configuration.simulation import SHAPES, SimulationSettings
from opcua_softsensor.engine.schedule import Answer
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.models.catalog import BUILT_IN, load_process
from opcua_softsensor.opcua.server.export import HEADER, tag_rows
from opcua_softsensor.opcua.server.stack.limits import _STATED
from opcua_softsensor.opcua.server.tags.tuning import tuning_path
from opcua_softsensor.presentation.page.metrics import _MEANINGS
from opcua_softsensor.presentation.tables import model_tables
from opcua_softsensor.service.checking import catalogue
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND

FOLDER = Path(__file__).parent / "reference"

GENERATED = "*This page is generated from the code by `python -m docs.generate`.*"

# Between them they have every kind of tag, and the tuning of every estimator.
REACTORS = {
    "Tank": {
        "model": "stirred-tank",
        "adapt": ["mu_max"],
        "signals": {"do": {"drift": 0.1}, "irradiance": {"filter": "harmonic"}},
        "estimates": {"biomass": {"low_alarm": 0.1, "high_alarm": 2}},
        "loops": {"air": {"process_value": "do"}},
    },
    "Lipid": {"model": "droop-lipid", "signals": {"nitrate": {}, "biomass": {}, "feed_nitrate": {}, "irradiance": {}}},
    "Fermenter": {"model": "aerobic-tank", "signals": {"do": {}}},
    "Raceway": {"model": "raceway", "parameters": {"cells": 3}, "signals": {"irradiance": {}}},
}

_CONFIGURATION = """\
One TOML file describes the service. Only a reactor's `model` and its signals are required.

- A plain number is in the model's unit, or for a duration in seconds. Text carries its own: `"6.9 1/h"`, `"2 min"`.
- `W/m2` of light means global daylight, and `W/m2 PAR` the part that cells use. See the [units](log-files.md#units).
- DO converts between % of saturation and mg/L through the model's saturation.
- Tuning and parameters are in the units that their own tags show.
- A measurement that is not listed is not used. An input that is not listed takes the model's default.
- Paths are relative to the file. An unknown key is an error.
- `--set dotted.key=VALUE` overrides a key for one command.
- The file may have a byte-order mark, or be UTF-16 or in a code page.
- A Windows path may stand in double quotes as it is: `"C:\\temp\\new"`. So in double quotes only `\\\\`, `\\"` and
  `\\u00b0`-style escapes keep their TOML meaning.

[Models](models.md) lists the signals and parameters, and [Tuning keys](tuning.md) the entries of `tuning`."""

_COMMANDS = """\
The exit status is 0 for success, 2 for bad input and 1 for anything else. Notes and progress go to standard error.
Every command takes `--help`, and `softsensor --version` names the release. Give a duration `T` its unit, as in
`"30 min"`: a plain number is in seconds."""

_MODELS = """\
`softsensor models NAME` prints the same tables. P0 and R are variances, and Q is a variance per hour. Settings go under
`parameters` in the configuration, but cannot be changed online."""

_ASSUMED = """\
These values were neither measured nor published. [Limits](limits.md#what-is-assumed) names what else is assumed."""

_TAGS = """\
This is one tag of each kind, with `ns=2;s=<reactor>.` before it. `softsensor tags CONFIG` lists all of your own.
The role is the least that may write or call. [The OPC UA server](opcua.md) says how tags behave."""

_TUNING = """\
These are the keys of a reactor's `tuning` table, with the defaults for one example of each estimator."""

_PYTHON = """\
The examples follow `import opcua_softsensor as ss`. [Use it from Python](../how-to/python.md) is the guide."""

# A tag's path with the name of its quantity left out: of these branches that is the second word, of others the last.
_NAMED = re.compile(r"^(Estimates|Signals|Doubts|Loops|Parameters)\.\w+|^(Alarms)\.\w+_\w+|^((?:Lab|Tuning)\.\w+)\.\w+")


def pages() -> dict[Path, str]:
    contents = {
        "configuration": ["# Configuration", _CONFIGURATION, *_sections(Settings, ""), *_simulation()],
        "commands": ["# Commands", _COMMANDS, *_commands(typer.main.get_command(application()), "softsensor")],
        "models": ["# Models", _MODELS, *_models()],
        "assumed-constants": ["# Assumed constants", _ASSUMED, *_assumed()],
        "tags": ["# Tags", _TAGS, *_tags()],
        "tuning": ["# Tuning keys", _TUNING, *_tuning()],
        "python": ["# Python API", _PYTHON, *_python()],
    }
    return {
        FOLDER / f"{name}.md": "\n\n".join([title, GENERATED, *parts]) + "\n"
        for name, (title, *parts) in contents.items()
    }


@cache
def _examples() -> tuple[Configuration, list[Any]]:
    configuration = Configuration(None, text=tomlkit.dumps({"reactors": REACTORS}))
    return configuration, list(configuration.designs())


@cache
def example_tags() -> list[dict[str, Any]]:
    """The rows of `softsensor tags`, each with its `reactor` and its `path` within that."""
    rows = [dict(zip(HEADER, row, strict=True)) for row in tag_rows(asyncio.run(catalogue(*_examples())))]
    for row in rows:
        row["reactor"], _, row["path"] = str(row["node_id"]).removeprefix("ns=2;s=").partition(".")
    return rows


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = ([" ".join(str(cell).split()).replace("|", "\\|").replace("*", "\\*") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *cells))


def _sections(schema: type[Section], path: str) -> Iterator[str]:
    nested = {name: next(sections_in(field.annotation), None) for name, field in schema.model_fields.items()}
    if path:
        rows = ((f"`{name}`", _default(field), _meaning(field)) for name, field in schema.model_fields.items())
        yield f"## `[{path}]`"
        yield _table(("Key", "Default", "Meaning"), rows)
    for name, section in nested.items():
        origin = get_origin(schema.model_fields[name].annotation)
        if section is not None and origin is not list and path != "logs":  # a file's table has the keys of [logs]
            yield from _sections(section, f"{path}.{name}{'.NAME' if origin is dict else ''}".lstrip("."))


def _simulation() -> Iterator[str]:
    yield from _sections(SimulationSettings, "reactors.NAME.simulation")
    yield "The times of a simulation are in hours. An input's table takes one of these shapes:"
    fields = ((key, *item) for key, shape in SHAPES.items() for item in shape.model_fields.items())
    rows = ((f"`{key}`", f"`{name}`", _default(field), _meaning(field)) for key, name, field in fields)
    yield _table(("Shape", "Key", "Default", "Meaning"), rows)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory is not None or field.default is None:
        return ""
    if "milliseconds" in repr(field.metadata) and field.default:
        units = ((DAY, "d"), (HOUR, "h"), (MINUTE, "min"), (SECOND, "s"), (1, "ms"))
        return next(f'`"{field.default // size} {unit}"`' for size, unit in units if field.default % size == 0)
    return f"`{json.dumps(field.default)}`"


def _meaning(field: FieldInfo) -> str:
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [f"`{json.dumps(choice)}`" for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    return (field.description or "") + (f" One of {', '.join(choices)}." if len(choices) > 1 else "")


def _commands(command: Any, name: str) -> Iterator[str]:
    if hasattr(command, "commands"):
        for own, child in sorted(command.commands.items()):
            yield from _commands(child, f"{name} {own}")
        return
    yield f"## `{name}`"
    yield inspect.cleandoc(command.help or "")
    yield _table(("Argument", "Default", "Meaning"), map(_argument, command.params))


def _argument(parameter: Any) -> tuple[str, str, str]:
    if parameter.param_type_name != "option":
        spelled = (parameter.metavar or parameter.name.upper()).strip("[].") + "..." * (parameter.nargs < 0)
    elif parameter.is_flag:
        spelled = " / ".join([*parameter.opts, *parameter.secondary_opts])
    else:
        spelled = f"{' / '.join(parameter.opts)} {parameter.metavar or 'VALUE'}"
    default = parameter.opts[0] if parameter.default is True else parameter.default
    shown = "required" if parameter.required else "" if default is None or default is False else f"`{default}`"
    return f"`{spelled}`", shown, parameter.help or ""


def _models() -> Iterator[str]:
    for name in BUILT_IN:
        process = load_process(name)
        yield f"## `{name}`"
        yield f"{process.description}. Default estimator: `{process.estimator}`. [More](../models/{name}.md)."
        for title, header, rows, _ in model_tables(process):
            yield _table((title, *header[1:]), rows)
        if doubts := [(f"`{one.name}`", one.unit, f"{one.sd:.3g}", f"{one.memory:g}", one.description)
                      for one in process.doubts]:  # fmt: skip
            yield _table(("Doubts of its own", "Unit", "Standard deviation", "Memory, h", "Meaning"), doubts)


def _assumed() -> Iterator[str]:
    for name in BUILT_IN:
        process = load_process(name)
        if rows := [
            (f"`{one.name}`", one.description) for one in (*process.parameters, *process.settings) if one.assumed
        ]:
            yield f"## `{name}`"
            yield _table(("Name", "Meaning"), rows)


def _tags() -> Iterator[str]:
    kinds: dict[str, dict[str, Any]] = {}
    for row in example_tags():
        kinds.setdefault(_NAMED.sub(lambda found: found[found.lastindex or 0] + ".*", row["path"]), row)
    branches: dict[str, list[tuple[str, ...]]] = {}
    for row in kinds.values():
        kind, has_history = row["type"] + " array" * bool(row["shape"]), "yes" * (row["history"] == "yes")
        cells = (f"`{row['path']}`", kind, row["role"], has_history, row["description"])
        branches.setdefault(row["path"].partition(".")[0], []).append(cells)
    for branch, rows in branches.items():
        yield f"## {branch}"
        yield _table(("Tag", "Type", "Role", "History", "Meaning"), rows)
    yield "## Result codes"
    yield _table(("ResultCode", "Meaning"), ((int(one), one.name.replace("_", " ").capitalize()) for one in Answer))
    yield "## Server capabilities"
    yield _table(("Name", "Limit"), ((name.rpartition("_")[2], f"{limit:,}") for name, limit in _STATED.items()))
    yield "## Prometheus metrics"
    yield _table(("Metric", "Meaning"), ((f"`softsensor_{name}`", meaning) for name, meaning in _MEANINGS.items()))


def _tuning() -> Iterator[str]:
    for design, title in zip(_examples()[1], ("`ekf` and `ukf`", "`interval`", "`invariant`"), strict=False):
        yield f"## {title}"
        yield f"The model is `{design.settings.model}`."
        rows = (
            (f"`{one.key}`", f"`{tuning_path(one)}`", f"{one.default:.4g}", one.unit, one.description)
            for one in design.estimator.tunables
            if one.group != PARAMETERS
        )
        yield _table(("Key", "Tag", "Default", "Unit", "Meaning"), rows)


def _python() -> Iterator[str]:
    public = {name: getattr(opcua_softsensor, name) for name in opcua_softsensor.__all__}
    for name, thing in sorted(public.items(), key=lambda item: item[0] not in ("load", "read_log", "SoftSensor")):
        yield f"## `{name}`"
        yield from _documented(name, thing, is_called=inspect.isfunction(thing) or name == "SoftSensor")
        for own, member in vars(thing).items() if inspect.isclass(thing) else ():
            is_property = isinstance(member, property | cached_property)
            if not own.startswith("_") and (is_property or inspect.isfunction(member)):
                yield f"### `{name}.{own}`"
                yield from _documented(own, member, is_called=not is_property)


def _documented(name: str, thing: Any, is_called: bool) -> Iterator[str]:
    """The call, without its types, and the docstring. tests/api runs the examples in it."""
    if is_called:
        given = [one.replace(annotation=one.empty) for one in inspect.signature(thing).parameters.values()]
        call = str(inspect.Signature([one for one in given if one.name != "self"]))
        yield _as_text("\n".join(textwrap.wrap(name + call, 100, subsequent_indent="    ")))
    for paragraph in inspect.cleandoc(thing.__doc__).split("\n\n"):
        yield _as_text(paragraph) if paragraph.startswith(">>>") else paragraph


def _as_text(code: str) -> str:
    return f"```text\n{code}\n```"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

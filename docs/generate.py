"""Writes the reference pages that follow from the code: `python -m docs.generate`."""

import inspect
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from opcua_softsensor.cli import application
from opcua_softsensor.configuration.section import Section, sections_in
from opcua_softsensor.configuration.settings import Settings
from opcua_softsensor.configuration.simulation import SHAPES, SimulationSettings
from opcua_softsensor.models.catalog import BUILT_IN, load_process
from opcua_softsensor.presentation.tables import model_tables
from opcua_softsensor.times import DAY, HOUR, MINUTE, SECOND

FOLDER = Path(__file__).parent / "reference"

_GENERATED = "<!-- Written by `python -m docs.generate`. -->"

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

The [models](models.md) list their signals and parameters, and each estimator's page its
[tuning](../explanation/choosing-an-estimator.md)."""

_COMMANDS = """\
The exit status is 0 for success, 2 for bad input and 1 for anything else. Notes and progress go to standard error.
Every command takes `--help`, and `softsensor --version` names the release. Give a duration `T` its unit, as in
`"30 min"`: a plain number is in seconds."""

_MODELS = """\
`softsensor models NAME` prints the same tables. P0 and R are variances, and Q is a variance per hour. Settings go under
`parameters` in the configuration, but cannot be changed online. Some values are [assumed](assumed-constants.md)."""

_ASSUMED = """\
These values were neither measured nor published. `softsensor models NAME` marks them, and [Models](models.md) has their
defaults. Where one matters to your estimate, measure it or [fit it](../how-to/commissioning.md)."""

_ALSO_ASSUMED = {
    "Any default x0, P0, Q or laboratory noise that a model's page does not credit to its paper": (
        "[The papers](../explanation/papers.md)"
    ),
    "How far a band widens after the inputs were lost": (
        "[The Kalman filters](../explanation/kalman-filters.md#one-cycle)"
    ),
    "The interval observer's limit on uptake, and its bounds on laboratory quotas": (
        "[`droop-lipid`](../models/droop-lipid.md#tuning-the-observer)"
    ),
    "The shape of the yeast model's overflow, and how fast its CO2 rate follows the feed": (
        "[`yeast`](../models/yeast.md#equations)"
    ),
    "The start and the yield behind the real raceway's biomass": ("[Validation](../validation.md#almeria)"),
    "Every `simulation` table, and each model's stand-in plant": (
        "[Configuration](configuration.md#reactorsnamesimulation)"
    ),
}


def pages() -> dict[Path, str]:
    contents = {
        "configuration": [_CONFIGURATION, *_sections(Settings, ""), *_simulation()],
        "commands": [_COMMANDS, *_commands(typer.main.get_command(application()), "softsensor")],
        "models": [_MODELS, *_models()],
        "assumed-constants": [_ASSUMED, *_assumed()],
    }
    return {
        FOLDER / f"{name}.md": "\n\n".join([f"# {name.capitalize().replace('-', ' ')}", _GENERATED, *parts]) + "\n"
        for name, parts in contents.items()
    }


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
        if section is not None and origin is not list:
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


def _assumed() -> Iterator[str]:
    without = []
    for name in BUILT_IN:
        process = load_process(name)
        if rows := [
            (f"`{one.name}`", one.description) for one in (*process.parameters, *process.settings) if one.assumed
        ]:
            yield f"## `{name}`"
            yield _table(("Name", "Meaning"), rows)
        else:
            without.append(f"`{name}`")
    yield "## Assumed elsewhere"
    yield f"No parameter is marked in {', '.join(without)}. These values are assumed too:"
    yield _table(("What", "See"), _ALSO_ASSUMED.items())


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")

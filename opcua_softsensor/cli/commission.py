"""`softsensor commission`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opcua_softsensor.cli import _fitting as shared
from opcua_softsensor.cli._options import Report, Samples, Seed, Since, Until
from opcua_softsensor.errors import InputError, unknown

if TYPE_CHECKING:
    from opcua_softsensor.configuration.loading import Configuration


def command(
    source: Annotated[
        str, typer.Argument(metavar="MODEL-OR-CONFIG", help="A model's name, or a configuration.", show_default=False)
    ],
    logs: shared.AnyLogs = None,
    samples: Samples = None,
    out: shared.Out = None,
    report: Report = None,
    runs: shared.Runs = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="SIGNAL=COLUMN", help='The column of a signal, or "none". May be repeated.'),
    ] = None,
    lab_delay: shared.LabDelay = None,
    since: Since = None,
    until: Until = None,
    seed: Seed = 0,
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    reactor: Annotated[
        str | None, typer.Option("--reactor", metavar="NAME", help="The new reactor's name, or which of several.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="What you know, such as depth=0.2, or any dotted key."),
    ] = None,
) -> None:
    """Make a fitted configuration from logs and laboratory results, and say how good it is.

    With a configuration and no log, it uses the journal of that service, which may be running. Ctrl+C keeps the best
    so far.
    """
    given = dict(locals())
    from opcua_softsensor.api.commissioning import commission
    from opcua_softsensor.api.sensor import sensor_of
    from opcua_softsensor.modelling.user_file import model_file
    from opcua_softsensor.models.catalog import BUILT_IN

    is_new = source in BUILT_IN or model_file(source) is not None
    if not is_new and not Path(source).suffix and not Path(source).is_file():
        raise InputError(f"{unknown('model', source, BUILT_IN)} Or give a configuration file.")
    with shared.data_options(given, None if is_new else Path(source)) as options:
        configuration, name = _configuration(source, is_new, reactor, overrides or ())
        data = options.pop("log"), options.pop("samples")
        ask = _ask if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None
        fit = commission(configuration, name, is_new, sensor_of, *data, _columns(columns or ()), options, ask)
    print()
    shared.finish(fit, out, report)


def _configuration(source: str, is_new: bool, name: str | None, texts: Sequence[str]) -> tuple["Configuration", str]:
    """A key may leave out `reactors.NAME`, and a parameter's `parameters` too."""
    import tomlkit

    from opcua_softsensor.configuration.loading import Configuration, parse_override
    from opcua_softsensor.configuration.reactor import ReactorSettings
    from opcua_softsensor.configuration.settings import Settings

    given = dict(map(parse_override, texts))
    whole = {keys: value for keys, value in given.items() if keys[0] in Settings.model_fields}
    if is_new:
        name = name or next((keys[1] for keys in whole if keys[0] == "reactors" and keys[1:]), "Reactor")
    else:
        name = Configuration(Path(source), whole).design(name).name
    overrides: dict[tuple[str, ...], Any] = {}
    for keys, value in given.items():
        table = () if keys[0] in ReactorSettings.model_fields else ("tuning",) if keys[1:] else ("parameters",)
        overrides[keys if keys in whole else ("reactors", name, *table, *keys)] = value
    if is_new:
        return Configuration(None, overrides, tomlkit.dumps({"reactors": {name: {"model": source}}})), name
    return Configuration(Path(source), overrides), name


def _columns(texts: Sequence[str]) -> dict[str, str]:
    pairs = [tuple(map(str.strip, text.partition("=")[::2])) for text in texts]
    for text, (signal, column) in zip(texts, pairs, strict=True):
        if not (signal and column):
            raise InputError(f"--map {text}: write it as SIGNAL=COLUMN, such as do=Oxygen.")
    return {signal.removeprefix("lab."): column for signal, column in pairs}


def _ask(question: str) -> str:
    print(question, end=" ", file=sys.stderr, flush=True)
    return sys.stdin.readline()

"""The `softsensor` command. Each module here without a leading underscore is one subcommand."""

import os
import pkgutil
import sys
from importlib import import_module

import typer

from opcua_softsensor.errors import InputError, ServiceError

_FAILED, _BAD_INPUT = 1, 2


def application() -> typer.Typer:
    app = typer.Typer(
        help="Estimates biomass and products from a plant's existing tags, and serves them over OPC UA.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            name, command = module.name.replace("_", "-"), import_module(f"{__name__}.{module.name}").command
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name)
            else:
                app.command(name)(command)
    return app


def main() -> None:
    # Before NumPy loads. On matrices this small its threads cost more than they give.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows code page cannot print every name and unit
            stream.reconfigure(errors="replace")
    try:
        application()(prog_name="softsensor")
    except InputError as error:
        _leave(str(error), _BAD_INPUT)
    except (ServiceError, OSError) as error:
        _leave(str(error), _FAILED)


def _leave(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)

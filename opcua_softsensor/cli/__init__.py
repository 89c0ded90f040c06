"""The `softsensor` command. Each module here without a leading underscore is one subcommand."""

import os
import pkgutil
import re
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from opcua_softsensor.errors import InputError, ServiceError, as_flags

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_JOBS = {
    "Start": ("demo", "init", "models", "inspect", "browse", "check", "pull"),
    "Run": ("run", "reload", "sample", "replay", "export", "tags"),
    "Fit": ("commission", "sensitivity", "calibrate", "tune", "probe"),
    "Design": ("simulate", "plant", "place-sensors", "pwm"),
    "Administer": (),  # all the others
}


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        left = dict(self.commands)
        width = max(map(len, left))
        for job, names in _JOBS.items():
            commands = {name: left.pop(name) for name in names or sorted(left) if name in left}
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), one.short_help or "") for name, one in commands.items()])

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            if (text := as_flags(str(error))) == str(error):
                raise
            raise InputError(text) from None


def application() -> typer.Typer:
    app = typer.Typer(
        cls=_ByJob,
        help="Estimates biomass and products from a plant's existing tags, and serves them over OPC UA.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_own_options)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            name, command = module.name.replace("_", "-"), import_module(f"{__name__}.{module.name}").command
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, short_help=_first_sentence(command.info.help))
            else:
                app.command(name, short_help=_first_sentence(command.__doc__))(command)
    return app


def main() -> None:
    # Before NumPy loads. On matrices this small its threads cost more than they give.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows gives pipes and files a code page, which cannot spell every name and unit.
            is_code_page = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if is_code_page else None, errors="replace")
    try:
        application()(prog_name="softsensor")
    except InputError as error:
        _leave(str(error), _BAD_INPUT)
    except (ServiceError, OSError) as error:
        _leave(str(error), _FAILED)
    except SystemExit as leaving:
        if leaving.code == _INTERRUPTED:  # Typer's answer to Ctrl+C, which is not one of our three statuses
            _leave("stopped before the work was done.", _FAILED)
        raise


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"opcua-softsensor {version('opcua-softsensor')}")
        raise typer.Exit


def _own_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the release and exit.")
    ] = False,
) -> None:
    pass


def _first_sentence(description: str | None) -> str:
    """For the list of commands, which would otherwise cut it at the end of a line."""
    return re.split(r"(?<=\.)\s", description or "")[0]


def _leave(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)

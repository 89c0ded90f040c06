"""`softsensor service`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.cli._options import Config, Overrides
from opcua_softsensor.errors import ServiceError

if TYPE_CHECKING:
    from opcua_softsensor.service.installed.plan import Installed

command = typer.Typer(
    help="Install, remove or look at a Windows service or a systemd unit.", no_args_is_help=True, rich_markup_mode=None
)

Name = Annotated[str, typer.Option("--name", metavar="NAME", help="The service's name, if a computer has several.")]

_NAME = "softsensor"
_LOG_LINES = 10


@command.command()
def install(
    config: Config,
    name: Name = _NAME,
    user: Annotated[
        str | None,
        typer.Option("--user", metavar="NAME", help="On Linux, the account that runs it. Default: the files' owner."),
    ] = None,
    no_start: Annotated[bool, typer.Option("--no-start", help="Do not start it before the next boot.")] = False,
    overrides: Overrides = None,
) -> None:
    """Start the service now, at every boot and after a failure. One of the same name is stopped and replaced."""
    from opcua_softsensor.service.installed import installing

    plan = installing.plan_for(name, config, overrides or (), user)
    if (before := installing.find(name)) is not None and before.config != plan.config:
        note(f"Note: this replaces the service for {before.config}. To run both, give each its own --name.")
    for remark in filter(None, (*installing.manager().install(plan), installing.upgrade_warning(plan))):
        note(f"Note: {remark}")
    print(f"Installed the service {name}. It starts at boot, and logs to {plan.log}", flush=True)
    if not no_start:
        installing.start(plan)
        print("It is running.")


@command.command()
def remove(name: Name = _NAME) -> None:
    """Stop the service and remove it. Its configuration and its data stay."""
    from opcua_softsensor.service.installed import installing

    _installed(name)
    installing.manager().remove(name)
    print(f"Removed the service {name}. Its configuration and its data stay.")


@command.command()
def status(name: Name = _NAME) -> None:
    """Show the service's state and the end of its log. The exit status is 0 only while it runs."""
    from opcua_softsensor.service.installed import installing

    found = _installed(name)
    print(f"The service {name} is {found.state}.")
    print(f"  Configuration  {found.config}")
    print(f"  Program        {found.command[0]}")
    print(f"  Account        {found.account}")
    print(f"  Starts at boot {'yes' if found.starts_at_boot else 'no'}")
    print(f"  Log            {found.log}")
    if lines := installing.last_lines(found.log, _LOG_LINES):
        print("", *lines, sep="\n")
    if not found.is_running:
        raise typer.Exit(1)


@command.command()
def run(
    config: Config,
    log: Annotated[Path, typer.Option("--log", metavar="FILE", help="The log file.", show_default=False)],
    overrides: Overrides = None,
) -> None:
    """Run as the service manager does, with the log in a file too."""
    from opcua_softsensor.service.installed.hosting import host

    raise typer.Exit(host(config, overrides or (), log))


def _installed(name: str) -> "Installed":
    from opcua_softsensor.service.installed import installing

    if (found := installing.find(name)) is None:
        raise ServiceError(f"the service {name} is not installed. `softsensor service install CONFIG` installs it.")
    return found

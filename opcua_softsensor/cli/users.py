"""`softsensor users`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note, print_table
from opcua_softsensor.cli._login import PasswordStdin, read_password
from opcua_softsensor.cli._options import Config, Overrides, group
from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.security.roles import Role

if TYPE_CHECKING:
    from opcua_softsensor.security.accounts import Accounts

command = group("Add, list, change and remove accounts. A running service sees each change within seconds.")

_ROLES = {role.name.lower(): role for role in Role}
_ROLE_HELP = "viewer reads; operator also enters readings and results and works the loops; engineer also tunes."

Name = Annotated[str, typer.Argument(metavar="NAME", help="The account.", show_default=False)]


@command.command()
def add(
    config: Config,
    name: Name,
    role: Annotated[str, typer.Option("--role", metavar="ROLE", help=_ROLE_HELP, show_default=False)],
    password_stdin: PasswordStdin = False,
    overrides: Overrides = None,
) -> None:
    """Add an account."""
    chosen, accounts = _role(role), _accounts(config, overrides)
    accounts.check_new(name)
    accounts.add(name, chosen, read_password(password_stdin, is_new=True))
    print(f"Added {name} as {chosen.name.lower()}.")


@command.command("list")
def show(config: Config, overrides: Overrides = None) -> None:
    """List the accounts and their roles."""
    if accounts := _accounts(config, overrides).all().values():
        print_table(("Name", "Role"), ((account.name, account.role.name.lower()) for account in accounts))
    else:
        print("There are no accounts. Add one with `softsensor users add`.")


@command.command()
def password(config: Config, name: Name, password_stdin: PasswordStdin = False, overrides: Overrides = None) -> None:
    """Give an account a new password. Its sessions end."""
    accounts = _accounts(config, overrides)
    accounts.named(name)
    accounts.change(name, password=read_password(password_stdin, is_new=True))
    print(f"Changed the password of {name}.")


@command.command("role")
def change_role(
    config: Config,
    name: Name,
    role: Annotated[str, typer.Argument(metavar="ROLE", help=_ROLE_HELP, show_default=False)],
    overrides: Overrides = None,
) -> None:
    """Give an account another role."""
    _accounts(config, overrides).change(name, role=_role(role))
    print(f"The role of {name} is now {role.lower()}.")


@command.command()
def remove(config: Config, name: Name, overrides: Overrides = None) -> None:
    """Remove an account. Its sessions end."""
    _accounts(config, overrides).remove(name)
    print(f"Removed {name}.")


def _role(name: str) -> Role:
    if name.lower() not in _ROLES:
        raise InputError(unknown("role", name, _ROLES))
    return _ROLES[name.lower()]


def _accounts(config: Path, overrides: list[str] | None) -> "Accounts":
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.security.accounts import Accounts

    configuration = Configuration(config, overrides)
    if configuration.settings.server.security == "none":
        note(f'Note: accounts have no effect while {config} has security = "none" under [server].')
    return Accounts(configuration.data_dir)

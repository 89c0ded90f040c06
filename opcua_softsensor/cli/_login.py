"""Asking for a user and a password. A password is never an argument: other users can see those."""

import sys
from getpass import getpass
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.errors import InputError

if TYPE_CHECKING:
    from opcua_softsensor.configuration.server import ServerSettings
    from opcua_softsensor.opcua.client.connection import Credentials

UserName = Annotated[str | None, typer.Option("--user", metavar="NAME", help="The account to log in with.")]
PasswordStdin = Annotated[
    bool, typer.Option("--password-stdin", help="Read the password from standard input instead of asking for it.")
]

_MOST_BYTES = 2**16


def read_password(from_stdin: bool, is_new: bool = False) -> str:
    from opcua_softsensor.security.passwords import STRAY_SPACE, has_stray_space, password_in

    if sys.stdin.isatty():
        password = getpass("Password: ")
        if is_new and getpass("Again: ") != password:
            raise InputError("the two passwords differ. Nothing was changed.")
        return password
    if not from_stdin:
        raise InputError("there is no terminal to ask for the password. Pipe it in, with --password-stdin.")
    piped = sys.stdin.buffer.read(_MOST_BYTES)
    try:
        password = password_in(piped)
    except ValueError:
        raise InputError("the password on standard input is not UTF-8 text.") from None
    if has_stray_space(piped):
        if is_new:
            raise InputError(f"the password {STRAY_SPACE} Nothing was changed.")
        note(f"Note: the password {STRAY_SPACE}")  # an account may have such a password already
    return password


def credentials_of(user: str | None, from_stdin: bool) -> "Credentials | None":
    from opcua_softsensor.opcua.client.connection import Credentials

    if user is None and from_stdin:
        raise InputError("--password-stdin needs --user NAME.")
    return None if user is None else Credentials(user, read_password(from_stdin))


def credentials_for(server: "ServerSettings", user: str | None, from_stdin: bool, whose: str) -> "Credentials | None":
    """For our own running service."""
    if server.security != "none" and user is None:
        raise InputError(f"the service needs an account. Give --user NAME, of {whose}.")
    if server.security == "none" and user is not None:
        note('Note: --user has no effect with security = "none".')
    return None if server.security == "none" else credentials_of(user, from_stdin)

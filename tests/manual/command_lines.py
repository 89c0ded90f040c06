"""Finding `softsensor` command lines in text, and reading them as the real command does."""

import re
import shlex
from functools import cache

import typer

from opcua_softsensor.cli import application

_CALL = re.compile(r"(?:^ *|bin/|Scripts\\|-m opcua_)softsensor +(.*?)(?= &&| 2>>|</| [|>] |$)", re.MULTILINE)


@cache
def top():
    return typer.main.get_command(application())


def joined(text):
    return text.replace("\\\n", " ")


def calls_in(text):
    """The words after `softsensor`, for each call."""
    return [shlex.split(call, comments=True) for call in _CALL.findall(joined(text))]


def resolve(words):
    """The command that the words name, and the rest of them."""
    command = top()
    while words and not words[0].startswith("-") and hasattr(command, "commands"):
        assert words[0] in command.commands, f"there is no command {words[0]}"
        command, words = command.commands[words[0]], words[1:]
    return command, list(words)


def options_of(command):
    return {"--help", *(name for one in command.params for name in (*one.opts, *one.secondary_opts))}


def every_option(command=None):
    command = command or top()
    return options_of(command).union(*map(every_option, getattr(command, "commands", {}).values()))


def parse(words):
    """Its parameters by name. Raises Typer's own error if the command line is wrong or incomplete."""
    command, rest = resolve(words)
    return command.make_context(command.name, rest).params

"""What an installed service is, whichever manager runs it."""

import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from opcua_softsensor.errors import InputError, ServiceError

LOG_NAME = "softsensor.log"
TITLE = "OPC UA soft sensor"
RESTART_SECONDS = 5

# Isolated (-I), so that no stray file or variable changes what runs. Installed services hold these words for good.
PROGRAM = ("-I", "-m", "opcua_softsensor")
_SUBCOMMAND = ("service", "run")
_TOOL_SECONDS = 600  # handing a whole Python to an account takes minutes on a slow disk


@dataclass(frozen=True)
class Plan:
    """Every path is absolute."""

    name: str
    config: Path
    overrides: Sequence[str]
    data_dir: Path
    files: Sequence[Path]  # that the service reads, with the configuration
    password_variables: Sequence[str]
    user: str | None

    @property
    def log(self) -> Path:
        return self.data_dir / LOG_NAME

    @property
    def settings(self) -> list[str]:
        return [word for override in self.overrides for word in ("--set", override)]

    @property
    def command(self) -> list[str]:
        return [sys.executable, *PROGRAM, *_SUBCOMMAND, str(self.config), "--log", str(self.log), *self.settings]

    def has_own_folder(self) -> bool:
        """Only then may the data folder be taken from others. It could be someone's desktop."""
        if self.config.is_relative_to(self.data_dir):
            return False
        names = {path.name for path in self.data_dir.glob("*")}
        return not names or bool(names & {"journal.sqlite", "accounts.json", "certificates", LOG_NAME})


@dataclass(frozen=True)
class Installed:
    """A service as its manager has it. It may be another program's."""

    command: Sequence[str]
    state: str
    is_running: bool
    starts_at_boot: bool
    account: str

    @property
    def is_ours(self) -> bool:
        return tuple(self.command[1:6]) == (*PROGRAM, *_SUBCOMMAND) and len(self.command) >= 9

    @property
    def config(self) -> Path:
        return Path(self.command[6])

    @property
    def log(self) -> Path:
        return Path(self.command[8])


class Manager(Protocol):
    """The modules `windows` and `systemd`."""

    def find(self, name: str) -> Installed | None: ...

    def install(self, plan: Plan) -> list[str]:
        """Stops and replaces a service of that name. Returns notes for the user."""

    def start(self, name: str) -> None: ...

    def remove(self, name: str) -> None:
        """Stops it first."""


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][\w-]{0,63}", name, re.ASCII):
        raise InputError(f"--name: {name!r} cannot name a service. Use a letter, then letters, digits, _ and -.")


def run_tool(*command: str | Path, **options: Any) -> str:
    """What it printed. If it fails, that is the error."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="oem" if sys.platform == "win32" else None,
            errors="replace",
            timeout=_TOOL_SECONDS,
            check=False,
            **options,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ServiceError(f"{command[0]} failed: {getattr(error, 'strerror', None) or error}.") from None
    if done.returncode:
        words = " ".join(done.stdout.split()).removeprefix("Error: ").rstrip(".") or f"status {done.returncode}"
        raise ServiceError(f"{Path(command[0]).name} failed: {words}.")
    return str(done.stdout)

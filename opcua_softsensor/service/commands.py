"""Keeping the commands that a PLC holds true, or its first scan after a restart would give them again."""

import asyncio
import logging
from functools import partial
from pathlib import Path

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.opcua.server.address_space import Branch
from opcua_softsensor.security.files import write_file

FILE_NAME = "held-commands.txt"

_log = logging.getLogger(__name__)


class HeldCommands:
    """A file with one tag on each line."""

    def __init__(self, data_dir: Path) -> None:
        self._path = path = data_dir / FILE_NAME
        self._writing = asyncio.Lock()
        try:
            self.held = set(path.read_text("utf-8-sig", errors="replace").splitlines())
        except FileNotFoundError:
            self.held = set()
        except OSError as error:
            raise ServiceError(f"cannot read {path}: {error.strerror}. Make it readable, or delete it.") from None

    def restore(self, branch: Branch) -> None:
        for variable in branch.variables:
            if (button := variable.tag.button) is not None:
                name = f"{branch.name}.{variable.tag.path}"
                button.remember = partial(self.remember, name)
                if name in self.held:
                    button.content = True
                    _log.info("%s is still true: it acts again once a client has written false", name)

    async def remember(self, name: str, is_held: bool) -> None:
        """A failure refuses nothing, since the tag has its value. The next scan tries again."""
        if is_held == (name in self.held) and not self._writing.locked():
            return
        async with self._writing:
            held = self.held | {name} if is_held else self.held - {name}
            try:
                if held != self.held:
                    content = "".join(f"{one}\n" for one in sorted(held)).encode()
                    await asyncio.to_thread(write_file, self._path, content)
                    self.held = held
            except ServiceError as error:
                _log.error("the state of %s will not outlive a restart: %s", name, error)

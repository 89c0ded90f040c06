"""`Commands.Reload`. It is the whole service's, and every reactor has it."""

from collections.abc import Awaitable, Callable, Iterator

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.opcua.tag import Argument, Method, Tag, Written, command
from opcua_softsensor.security.roles import Role

_DESCRIPTION = "Reads the configuration file again, for the whole service."


class ReloadCommand:
    """`reload` takes the user's name, and says what it did."""

    def __init__(self, reload: Callable[[str], Awaitable[str]]) -> None:
        self._reload = reload
        self._result = ""
        self._buttons: dict[str, Tag] = {}  # they outlive the reload that they cause, and so act once

    def tags(self, reactor: str) -> Iterator[Tag | Method]:
        if reactor not in self._buttons:
            self._buttons[reactor] = command("Commands.Reload", _DESCRIPTION, Role.ENGINEER, self._press)
        yield self._buttons[reactor]
        yield Tag("Commands.ReloadResult", str, lambda: self._result, "What the last reload did, or why it was refused")
        outputs = Argument("Done", bool, "False if nothing was changed"), Argument("ResultText", str, "In words")
        yield Method("Commands.ReloadConfiguration", _DESCRIPTION, (), outputs, self._call, Role.ENGINEER)

    async def _press(self, written: Written) -> None:
        written.check_intact()
        await self._act(written.user)

    async def _call(self, user: str) -> tuple[bool, str]:
        try:
            await self._act(user)
        except InputError:
            return False, self._result
        return True, self._result

    async def _act(self, user: str) -> None:
        try:
            self._result = f"Reloaded: {await self._reload(user)}."
        except (InputError, ServiceError) as error:
            self._result = f"Refused: {error}"
            raise

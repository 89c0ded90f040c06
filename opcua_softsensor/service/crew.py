"""Parts of the service that start and stop by name while the rest goes on."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any

from opcua_softsensor.service.lifetime import background


class Crew:
    """Each member is a context that is entered and left in a task of its own."""

    def __init__(self) -> None:
        self._members: dict[Hashable, tuple[asyncio.Task[None], asyncio.Event]] = {}
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def __contains__(self, name: Hashable) -> bool:
        return name in self._members

    @asynccontextmanager
    async def working(self) -> AsyncIterator[None]:
        """If a member fails, so does the block. The others then still stop in order."""
        try:
            async with background(self._watch()):
                yield
        finally:
            await self.stop(*self._members)

    async def start(self, name: Hashable, context: AbstractAsyncContextManager[Any]) -> None:
        """Returns once it runs, or raises what kept it from that."""
        entered, dismissed = asyncio.get_running_loop().create_future(), asyncio.Event()

        async def work() -> None:
            try:
                async with context:
                    entered.set_result(None)
                    await dismissed.wait()
            except Exception as error:
                if not (told := self._failure if entered.done() else entered).done():
                    told.set_exception(error)

        self._members[name] = asyncio.create_task(work()), dismissed
        await asyncio.shield(entered)

    async def stop(self, *names: Hashable) -> None:
        """All at once, as each may have to wait for a plant."""
        members = [self._members[name] for name in names if name in self._members]
        for _, dismissed in members:
            dismissed.set()
        if members:
            await asyncio.wait([task for task, _ in members])
        for name in names:
            self._members.pop(name, None)

    async def _watch(self) -> None:
        await self._failure

"""The open journal, which all the reactors of a service share."""

import asyncio
import shutil
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import count
from pathlib import Path
from typing import Any, Self, TypeVar

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.journal import database
from opcua_softsensor.journal.writer import Statement, Writer
from opcua_softsensor.live.store import NotStoredError

_LOOK_AGAIN = 0.5  # seconds

_Found = TypeVar("_Found")


class Journal:
    """Opening and closing wait for the disk. Between them, the event loop never does."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / database.FILE_NAME
        self.damage = ""  # that a reader has met
        with ExitStack() as stack, database.explained(self.path):
            stack.enter_context(closing(database.lock_folder(folder)))
            self.writer = stack.enter_context(closing(Writer(database.open_for_writing(self.path), self.path)))
            self._reading = stack.enter_context(closing(database.open_for_reading(self.path)))
            self._reader = stack.enter_context(ThreadPoolExecutor(1, "journal-reader"))
            self._layouts: dict[str, int] = dict(self._reading.execute("SELECT columns, id FROM layouts"))
            self.batch_numbers = count(1 + (self._reading.execute("SELECT max(id) FROM batches").fetchone()[0] or 0))
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def layout_number(self, columns: str) -> int:
        if columns not in self._layouts:
            self._layouts[columns] = number = 1 + max(self._layouts.values(), default=0)
            self.writer.post([("INSERT OR IGNORE INTO layouts VALUES (?, ?)", (number, columns))])
        return self._layouts[columns]

    async def commit(self, statements: Sequence[Statement]) -> None:
        """A hanging disk is not waited for, unless it has these statements already and so may yet store them."""
        asked = self.writer.commit(statements)
        answer = asyncio.wrap_future(asked)
        try:
            while not (await asyncio.wait([answer], timeout=_LOOK_AGAIN))[0]:
                if (stall := self.writer.stall) and (self.writer.take_back(asked) or not statements):
                    raise NotStoredError(f"{stall}.")
            answer.result()
        finally:
            answer.cancel()  # or asyncio would log a refusal that nobody waits for

    async def flush(self) -> None:
        if not self.writer.idle:
            await self.commit(())

    async def flush_if_possible(self) -> None:
        if not self.writer.trouble:
            with suppress(ServiceError):
                await self.flush()

    async def flushed(self) -> None:
        while True:
            if not self.writer.trouble or self.writer.idle:
                with suppress(NotStoredError):
                    return await self.flush()
            await asyncio.sleep(_LOOK_AGAIN)

    async def read(self, query: Callable[..., _Found], *arguments: Any) -> _Found:
        """`query(connection, *arguments)`, on what has been written so far."""
        return await asyncio.get_running_loop().run_in_executor(self._reader, self._read, query, arguments)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path.parent).free

    def _read(self, query: Callable[..., _Found], arguments: tuple[Any, ...]) -> _Found:
        with database.explained(self.path):
            try:
                with self._reading:
                    self._reading.execute("BEGIN")
                    return query(self._reading, *arguments)
            except (sqlite3.DatabaseError, database.DamageError) as error:
                if not isinstance(error, sqlite3.OperationalError):
                    self.damage = database.explain(self.path, error)
                raise

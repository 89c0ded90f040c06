"""Opening the journal's file safely, and saying what is wrong with it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.journal import schema

FILE_NAME = "journal.sqlite"

_LOCK_NAME = "journal.lock"
_LARGEST_CHECKED = 256 * 2**20  # bytes; in a larger journal, damage shows when its place is read
_LARGEST_IDLE_WAL = 16 * 2**20


class DamageError(Exception):
    """SQLite read it without complaint, but it is not what was written."""


def explain(path: Path, error: Exception) -> str:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if isinstance(error, DamageError) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return (
            f"the journal {path} is damaged ({error}). Stop the service and put back a backup, "
            f"or move {path.name}* to another folder to start with an empty journal"
        )
    if code == sqlite3.SQLITE_FULL:
        return f"the disk of the journal {path} is full. Free some space"
    if code == sqlite3.SQLITE_BUSY:
        return f"another program has locked the journal {path}. Close that program"
    return f"the journal {path} cannot be used ({error}). Check the disk's free space and the folder's permissions"


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError, DamageError) as error:
        raise ServiceError(f"{explain(path, error)}.") from None


def lock_folder(folder: Path) -> sqlite3.Connection:
    """Held until it is closed. It is SQLite's own file lock, which every system releases when the process dies."""
    with explained(folder / FILE_NAME):
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / _LOCK_NAME, timeout=1, isolation_level=None, check_same_thread=False)
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            lock.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise ServiceError(
                f"another softsensor process is using the folder {folder}. "
                "Stop it, or give this one its own server.data_dir."
            ) from None
    return lock


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Of any version up to ours. It cannot change the file, and does not disturb a running service."""
    with explained(path):
        uri = path.absolute().as_uri().replace("file://", "file:////", 1 if path.absolute().drive[:2] == "\\\\" else 0)
        connection = sqlite3.connect(f"{uri}?mode=ro", uri=True, isolation_level=None, check_same_thread=False)
        try:
            _check_format(connection, path)
        except BaseException:
            connection.close()
            raise
    return connection


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Creates or upgrades it. One that is damaged, foreign or too new is refused before a byte of it changes."""
    with explained(path):
        if path.exists() and not path.with_name(f"{path.name}-journal").exists():  # else its creation was cut short
            with closing(open_for_reading(path)) as reader:
                if path.stat().st_size <= _LARGEST_CHECKED:
                    _check_pages(reader)
        connection = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
        try:
            _check_format(connection, path)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA secure_delete = OFF")
            connection.execute(f"PRAGMA journal_size_limit = {_LARGEST_IDLE_WAL}")
            schema.migrate(connection)
        except BaseException:
            connection.close()
            raise
    return connection


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    (owner,), version = connection.execute("PRAGMA application_id").fetchone(), schema.version_of(connection)
    (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if owner != schema.APPLICATION_ID and (owner or version or tables):
        raise ServiceError(f"{path} is another program's database. Move it, or choose another server.data_dir.")
    if version > len(schema.MIGRATIONS):
        raise ServiceError(
            f"the journal {path} was written by a newer release: its format is {version}, and this release reads up "
            f"to {len(schema.MIGRATIONS)}. It has not been changed. Install the newer release, or choose another "
            "server.data_dir."
        )


def _check_pages(connection: sqlite3.Connection) -> None:
    (finding,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        raise DamageError(finding.splitlines()[-1])

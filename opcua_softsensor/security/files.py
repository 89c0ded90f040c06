"""Writing the data folder's small files so that a crash leaves the old one or the new, and keys stay private."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.whole_files import patiently

UNREADABLE = "another program has locked it, or this account may not read it"

_STALE_LOCK = 20.0  # seconds; its holder was killed
_PAUSE = 0.05  # seconds


def write_file(path: Path, content: bytes, private: bool = False) -> None:
    """On Windows a file takes its folder's permissions, whatever `private` says."""
    with _naming(path):
        _make_folder(path.parent)
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
        draft = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.chmod(0o600 if private else 0o644)
            _hand_to_owner_of_folder(draft)
            patiently(lambda: draft.replace(path))  # a running service reads its accounts every second
        finally:
            draft.unlink(missing_ok=True)


def remove_file(path: Path) -> None:
    with _naming(path, "remove"):
        patiently(lambda: path.unlink(missing_ok=True))


@contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """Keeps out other processes that would change the same file."""
    lock = path.with_name(f".{path.name}.lock")
    with _naming(path):
        _make_folder(path.parent)
        while not patiently(lambda: _take(lock)):  # Windows refuses a name whose file is being removed
            time.sleep(_PAUSE)
    try:
        yield
    finally:
        remove_file(lock)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir() and folder != folder.parent:
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _hand_to_owner_of_folder(folder)


def _take(lock: Path) -> bool:
    try:
        lock.touch(exist_ok=False)
    except FileExistsError:
        with suppress(FileNotFoundError):
            if abs(time.time() - lock.stat().st_mtime) > _STALE_LOCK:
                lock.unlink()
        return False
    return True


def _hand_to_owner_of_folder(path: Path) -> None:
    """After `sudo softsensor users` or `trust`, the service must still be able to use its files."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        folder = path.parent.stat()
        with suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid)


@contextmanager
def _naming(path: Path, verb: str = "write") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ServiceError(f"cannot {verb} {path}: {error.strerror or error}.") from None

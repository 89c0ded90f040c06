"""Writing keys and accounts so that a crash leaves the old file or the new one, and no other user can read it."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from opcua_softsensor.errors import ServiceError

_STALE_LOCK = 20.0  # seconds; its holder was killed


def write_file(path: Path, content: bytes, private: bool = False) -> None:
    """On Windows a file takes its folder's permissions, whatever `private` says."""
    with _naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
        draft = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.chmod(0o600 if private else 0o644)
            _hand_to_owner_of_folder(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """Keeps out other processes that would change the same file."""
    lock = path.with_name(f".{path.name}.lock")
    with _naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        while not _take(lock):
            time.sleep(0.05)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)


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
    """After `sudo softsensor users add`, the service must still be able to read its accounts."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        folder = path.parent.stat()
        with suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ServiceError(f"cannot write {path}: {error.strerror or error}.") from None

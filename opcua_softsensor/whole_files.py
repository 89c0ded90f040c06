"""Writing a user's file so that it appears only once it is whole, and a failure leaves the old one."""

import errno
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from opcua_softsensor.errors import InputError, ServiceError

_Result = TypeVar("_Result")
_PAUSE, _RETRIES = 0.05, 10  # seconds, and how many


def check_writable(path: Path) -> None:
    """For a command to call before its long work."""
    with explained(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file in it.")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}. Create it, or choose another.")
        if path.is_file():
            path.open("r+b").close()  # on Windows, nothing else shows a lock
        if not _is_stream(path) and not os.access(path.resolve().parent, os.W_OK):
            raise PermissionError


def refuse_overwriting(out: Path | None, inputs: Iterable[Path | None]) -> None:
    """Raise InputError if `out` is one of the files being read, under whatever name."""
    for path in inputs:
        with suppress(OSError):
            if out is not None and path is not None and Path(out).samefile(path):
                raise InputError(f"{out} is one of the input files, and would be overwritten. Choose another name.")


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as file, explained(path):
        file.write(content)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """The block may do other work, so it puts its own writes under `explained`."""
    check_writable(path)
    is_stream, target = _is_stream(path), path.resolve()
    draft = path if is_stream else target.with_name(draft_name(path))
    with explained(path):
        file = draft.open("wb")
    try:
        yield file
        with explained(path):
            file.flush()
            if not is_stream:
                os.fsync(file.fileno())
            file.close()
    except BaseException:
        with suppress(OSError):
            file.close()
        if not is_stream:
            draft.unlink(missing_ok=True)
        raise
    if not is_stream:
        _replace(target, draft, path)


def patiently(action: Callable[[], _Result]) -> _Result:
    """Windows refuses to replace or remove a file that is open, and a virus scanner opens every new one briefly."""
    for _ in range(_RETRIES):
        with suppress(PermissionError):
            return action()
        time.sleep(_PAUSE)
    return action()


def draft_name(path: Path) -> str:
    return f"{path.name[:50]}.{secrets.token_hex(3)}.part"


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(
            f"cannot write {path}: it is locked or read-only. "
            "Close it if it is open in Excel, or choose another name or folder."
        ) from None
    except OSError as error:
        kind = InputError if error.errno in (errno.EINVAL, errno.ENAMETOOLONG, errno.EROFS) else ServiceError
        raise kind(f"cannot write {path}: {error.strerror or error}.") from None


def _is_stream(path: Path) -> bool:
    """Such as a pipe, which must not be replaced."""
    return path.exists() and not path.is_file()


def _replace(target: Path, draft: Path, path: Path) -> None:
    with suppress(OSError):  # there may be no old file
        draft.chmod(target.stat().st_mode)
    try:
        patiently(lambda: draft.replace(target))
    except OSError as error:
        raise InputError(
            f"cannot replace {path}: {error.strerror}. Close it if it is open in Excel. The results are in {draft}."
        ) from None

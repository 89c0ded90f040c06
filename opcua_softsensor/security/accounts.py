"""Who may log in: `accounts.json` in the data folder. Whoever keeps failing is slowed, but never locked out."""

import asyncio
import hmac
import json
import logging
import re
import secrets
import time
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from opcua_softsensor.errors import InputError, ServiceError, unknown
from opcua_softsensor.security.files import exclusively, write_file
from opcua_softsensor.security.passwords import PasswordHash, encoded
from opcua_softsensor.security.roles import Role

FREE_FAILURES = 3
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 2.0  # seconds; clients give up after about 4, even with the right password

_MEMORY = 900.0  # seconds
_MOST_KEYS = 4096

FORMAT_VERSION = 1
ANONYMOUS = "anonymous"

_LONGEST_NAME = 64
_NAME = re.compile(rf"\w[\w.@\\-]{{0,{_LONGEST_NAME - 1}}}")
_PATIENCE = 10.0  # seconds for which an attempt waits its turn before it is refused unseen

_log = logging.getLogger(__name__)
# One thread, so that a flood of logins takes one core and one hash's memory, and none of the estimators' threads.
# Attempts therefore need no lock.
_hasher = ThreadPoolExecutor(1, "passwords")


class Throttle:
    def __init__(self) -> None:
        self._failures: dict[Hashable, tuple[int, float]] = {}  # how many and the last one's time, oldest first

    def pause(self, key: Hashable) -> float:
        """Seconds until the next attempt may be looked at."""
        count, last = self._recent(key)
        if count < FREE_FAILURES:
            return 0.0
        pause = min(FIRST_PAUSE * 2.0 ** min(count - FREE_FAILURES, 16), LONGEST_PAUSE)
        return max(0.0, last + pause - time.monotonic())

    def record(self, key: Hashable, succeeded: bool) -> None:
        count, _ = self._recent(key)
        self._failures.pop(key, None)
        if not succeeded:
            self._failures[key] = count + 1, time.monotonic()
        if len(self._failures) > _MOST_KEYS:
            del self._failures[next(iter(self._failures))]

    def _recent(self, key: Hashable) -> tuple[int, float]:
        count, last = self._failures.get(key, (0, 0.0))
        return (count, last) if time.monotonic() - last < _MEMORY else (0, 0.0)


@dataclass(frozen=True)
class Account:
    name: str
    role: Role
    password: PasswordHash


class Accounts:
    """Every call sees the file as it is now. Safe to share between threads."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / "accounts.json"
        self._parsed: tuple[bytes, dict[str, Account]] | None = None
        self._throttle = Throttle()
        self._secret = secrets.token_bytes(32)
        self._proven: dict[str, bytes] = {}  # spares a client that reconnects the hash

    def all(self) -> dict[str, Account]:
        try:
            content = self.path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise ServiceError(f"cannot read {self.path}: {error.strerror or error}.") from None
        parsed = self._parsed
        if parsed is None or parsed[0] != content:
            parsed = self._parsed = content, _parse(self.path, content)
        return dict(parsed[1])

    async def log_in(self, name: str, password: str, source: str = "") -> Account | None:
        """Waits for some seconds after repeated failures of this name from this source, but holds no thread."""
        deadline, run = time.monotonic() + _PATIENCE, asyncio.get_running_loop().run_in_executor
        while isinstance(outcome := await run(_hasher, self._attempt, name, password, source), float):
            if time.monotonic() + outcome > deadline:
                return None
            await asyncio.sleep(outcome)
        return outcome

    def add(self, name: str, role: Role, password: str) -> None:
        self.check_new(name)
        account = Account(name, role, PasswordHash.of(password))
        with self._editing() as accounts:
            self.check_new(name)
            accounts[name] = account

    def change(self, name: str, role: Role | None = None, password: str | None = None) -> None:
        hashed = None if password is None else PasswordHash.of(password)
        with self._editing() as accounts:
            old = self.named(name)
            accounts[name] = replace(old, role=old.role if role is None else role, password=hashed or old.password)

    def remove(self, name: str) -> None:
        with self._editing() as accounts:
            del accounts[self.named(name).name]

    def named(self, name: str) -> Account:
        if name not in (accounts := self.all()):
            raise InputError(unknown("account", name, accounts))
        return accounts[name]

    def check_new(self, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot name an account. Use up to {_LONGEST_NAME} letters, digits and . _ - @")
        if name.casefold() == ANONYMOUS:
            raise InputError(f"'{name}' stands for a client that did not log in. Choose another name.")
        for taken in self.all():
            if taken.casefold() == name.casefold():
                raise InputError(f"the account '{taken}' exists already. Use `users password` or `users role` on it.")

    def _attempt(self, name: str, password: str, source: str) -> Account | float | None:
        """The account, None for a refusal, or the seconds to wait before asking again."""
        key = (name[: _LONGEST_NAME + 1], source)
        if pause := self._throttle.pause(key):
            return pause
        account = self._matching(name, password)
        self._throttle.record(key, account is not None)
        return account

    def _matching(self, name: str, password: str) -> Account | None:
        try:
            account = self.all().get(name)
        except ServiceError as error:
            _log.error("no one can log in: %s", error)
            account = None
        hashed = account.password if account else PasswordHash.of_nothing()
        proof = hmac.digest(self._secret, hashed.digest + encoded(password), "sha256")
        if hmac.compare_digest(proof, self._proven.get(name, b"")) or hashed.matches(password):
            self._proven[name] = proof
            return account
        return None

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Account]]:
        with exclusively(self.path):
            accounts = self.all()
            yield accounts
            entries = {
                name: {"role": account.role.name.lower(), "password": str(account.password)}
                for name, account in sorted(accounts.items())
            }
            text = json.dumps({"version": FORMAT_VERSION, "accounts": entries}, indent=2)
            write_file(self.path, f"{text}\n".encode(), private=True)


def _parse(path: Path, content: bytes) -> dict[str, Account]:
    try:
        document = json.loads(content)
        if document["version"] > FORMAT_VERSION:
            raise ServiceError(f"{path} was written by a newer release. Install that release.")
        return {
            name: Account(name, Role[entry["role"].upper()], PasswordHash.parse(entry["password"]))
            for name, entry in document["accounts"].items()
        }
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ServiceError(f"{path} is damaged. Restore it, or move it away and add the accounts again.") from None

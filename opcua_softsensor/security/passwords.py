"""Passwords: our users' as salted scrypt hashes, and our own at a plant.

No message here repeats a setting's value: someone may have put the password there.
"""

import codecs
import hashlib
import hmac
import logging
import os
import secrets
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError, SettingError

SHORTEST, LONGEST = 8, 1024  # characters
COST = (2**15, 8, 3)  # N, r and p: 32 MiB. Each hash records its own, so this may rise.
STRAY_SPACE = "ends with a space. In the Command Prompt, `echo` passes on a space before | or >, so leave none there."

_MOST_MEMORY = 2**28

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PasswordHash:
    cost: tuple[int, int, int]
    salt: bytes
    digest: bytes

    @classmethod
    def of(cls, password: str) -> "PasswordHash":
        if not SHORTEST <= len(password) <= LONGEST:
            raise InputError(f"a password must have {SHORTEST} to {LONGEST} characters; this one has {len(password)}.")
        salt = secrets.token_bytes(16)
        return cls(COST, salt, _scrypt(password, salt, COST))

    @classmethod
    def of_nothing(cls) -> "PasswordHash":
        """Matches no password, and takes as long as any other to say so."""
        return cls(COST, secrets.token_bytes(16), b"")

    @classmethod
    def parse(cls, text: str) -> "PasswordHash":
        scheme, *numbers, salt, digest = text.split("$")
        n, r, p = map(int, numbers)
        if scheme != "scrypt" or n < 2 or n & (n - 1) or not (0 < 256 * n * r <= _MOST_MEMORY and 0 < p <= 64):
            raise ValueError("not a scrypt hash")
        return cls((n, r, p), bytes.fromhex(salt), bytes.fromhex(digest))

    def __str__(self) -> str:
        return "$".join(("scrypt", *map(str, self.cost), self.salt.hex(), self.digest.hex()))

    def matches(self, password: str) -> bool:
        return hmac.compare_digest(_scrypt(password, self.salt, self.cost), self.digest)


def encoded(password: str) -> bytes:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFC", password).encode(errors="surrogatepass")


def _scrypt(password: str, salt: bytes, cost: tuple[int, int, int]) -> bytes:
    n, r, p = cost
    return hashlib.scrypt(encoded(password), salt=salt, n=n, r=r, p=p, maxmem=_MOST_MEMORY, dklen=32)


def plant_password(settings: PlantSettings) -> str | None:
    """Read anew for each connection, so a changed file needs no restart."""
    if settings.password_env is not None:
        if password := os.environ.get(settings.password_env):
            return password
        raise SettingError("password_env", "names an environment variable that is empty or not set. Set it first.")
    if settings.password_file is None:
        return None
    try:
        password = password_in(content := Path(settings.password_file).read_bytes())
    except OSError as error:
        raise SettingError("password_file", f"names a file that cannot be read: {error.strerror}.") from None
    except ValueError:
        raise SettingError("password_file", "must name a file of UTF-8 text.") from None
    if not password:
        raise SettingError("password_file", "names a file whose first line is empty. Write the password there.")
    if has_stray_space(content):
        _log.warning("the password in password_file %s", STRAY_SPACE)
    return password


def has_stray_space(content: bytes) -> bool:
    """Text with a byte order mark does not come from the Command Prompt, so a space in it was meant."""
    is_marked = content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return not is_marked and password_in(content).endswith((" ", "\t"))


def password_in(content: bytes) -> str:
    """The first line. PowerShell writes UTF-16, and Notepad may add a byte order mark."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if wide else "utf-8-sig").partition("\n")[0].removesuffix("\r")

"""Passwords as salted scrypt hashes."""

import hashlib
import hmac
import secrets
import unicodedata
from dataclasses import dataclass

from opcua_softsensor.errors import InputError

SHORTEST, LONGEST = 8, 1024  # characters
COST = (2**15, 8, 3)  # N, r and p: 32 MiB. Each hash records its own, so this may rise.

_MOST_MEMORY = 2**28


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

"""Certificate authorities: the path from a certificate to one that is trusted, and their revocation lists."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import Encoding

from opcua_softsensor.security.certificates import Certificate, printable


class Standing(Enum):
    GOOD = auto()
    REVOKED = auto()
    UNLISTED = auto()  # there is no list to look in


@dataclass(frozen=True)
class RevocationList:
    """One that is overdue still counts: a PC with no internet must not lose its plant over that."""

    content: x509.CertificateRevocationList

    @property
    def der(self) -> bytes:
        return self.content.public_bytes(Encoding.DER)

    @property
    def authority(self) -> str:
        return printable(self.content.issuer.rfc4514_string())

    @property
    def authority_id(self) -> str:
        """Of its name and key, as an authority that is made anew may keep its name."""
        keys = [one.value.public_bytes() for one in self.content.extensions if one.oid == _KEY_ID]
        return hashlib.sha256(b"".join([self.content.issuer.public_bytes(), *keys])).hexdigest()[:40]

    @property
    def issued(self) -> datetime:
        return self.content.last_update_utc

    def __len__(self) -> int:
        return len(self.content)


_KEY_ID = x509.AuthorityKeyIdentifier.oid


def parse_revocation_list(content: bytes) -> RevocationList:
    """DER or PEM. Raises ValueError."""
    return RevocationList((x509.load_der_x509_crl if content[:1] == b"\x30" else x509.load_pem_x509_crl)(content))


def path_to_trust(
    certificate: Certificate, sent: Sequence[Certificate], trusted: Collection[Certificate]
) -> list[Certificate]:
    """The certificate and its issuers, up to the highest that is trusted. Empty if none of its issuers is."""
    path = [certificate]
    # An authority that was renewed is there twice, and the one that is valid now comes first.
    candidates = sorted([*trusted, *sent], key=lambda one: not one.is_current)
    while issuer := next((one for one in candidates if one not in path and _has_issued(one, path)), None):
        path.append(issuer)
        if issuer.parsed.issuer == issuer.parsed.subject:
            break
    while len(path) > 1 and path[-1] not in trusted:
        path.pop()
    return path if len(path) > 1 else []


def standing(subject: Certificate, issuer: Certificate, lists: Iterable[RevocationList]) -> Standing:
    authority = issuer.parsed
    key: Any = authority.public_key()
    own = [one.content for one in lists if one.content.issuer == authority.subject]
    if not (signed := [one for one in own if one.is_signature_valid(key)]):
        return Standing.UNLISTED
    serial = subject.parsed.serial_number
    is_listed = any(one.get_revoked_certificate_by_serial_number(serial) is not None for one in signed)
    return Standing.REVOKED if is_listed else Standing.GOOD


def _has_issued(issuer: Certificate, path: Sequence[Certificate]) -> bool:
    """Many programs mark their own certificate as an authority. Trust in a program must not reach further than it."""
    authority = issuer.parsed
    extensions = {type(one.value): one.value for one in authority.extensions}
    rights, usage = extensions.get(x509.BasicConstraints), extensions.get(x509.KeyUsage)
    if issuer.uri or rights is None or not rights.ca or (usage is not None and not usage.key_cert_sign):
        return False
    if rights.path_length is not None and len(path) - 1 > rights.path_length:
        return False
    try:
        path[-1].parsed.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True

"""Which clients and plants we know: `certificates/trusted` and `certificates/rejected` in the data folder."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from itertools import pairwise
from pathlib import Path

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.security.authorities import (
    RevocationList,
    Standing,
    parse_revocation_list,
    path_to_trust,
    standing,
)
from opcua_softsensor.security.certificates import KEY_BITS, Certificate, parse_certificate
from opcua_softsensor.security.files import UNREADABLE, remove_file, write_file
from opcua_softsensor.security.identity import own_folder

MOST_REJECTED = 100

_SUFFIXES = (".der", ".pem", ".crt", ".cer")
_SHORTEST_THUMBPRINT = 8

_log = logging.getLogger(__name__)
# By folder. On Windows a backup or a virus scanner locks a file for a while, which must not pass for a revocation.
_last_read: dict[Path, dict[Path, Certificate]] = {}


class TrustDecision(Enum):
    TRUSTED = "is trusted"
    UNKNOWN = "is not trusted"
    UNREADABLE = "cannot be checked, since a file of the trust list is locked or may not be read"
    OUT_OF_DATE = "has expired, or is not valid yet"
    WEAK = "has a key that is too short, or not RSA"
    # Only of a plant, as only plants are trusted through an authority.
    REVOKED = "has been revoked by its authority"
    UNLISTED = "comes from a trusted authority whose revocation list is missing"
    MISNAMED = "comes from a trusted authority, but was issued for another host"


class TrustList:
    """A client's certificate is trusted by itself, whoever signed it. Every call sees the folders as they are now."""

    def __init__(self, data_dir: Path) -> None:
        self.own_folder = own_folder(data_dir)
        self.trusted_folder = self.own_folder.with_name("trusted")
        self.rejected_folder = self.own_folder.with_name("rejected")

    def own(self) -> dict[Path, Certificate]:
        """Trusted without asking: whoever has their keys can write the trust list too."""
        return _read(self.own_folder)

    def trusted(self) -> dict[Path, Certificate]:
        return _read(self.trusted_folder)

    def rejected(self) -> dict[Path, Certificate]:
        trusted = set(self.trusted().values())
        return {path: one for path, one in _read(self.rejected_folder).items() if one not in trusted}

    def known(self) -> set[Certificate]:
        return {*self.own().values(), *self.trusted().values()}

    def unreadable(self) -> list[Path]:
        """Files that may hold a known certificate."""
        return [*_scan(self.own_folder)[1], *_scan(self.trusted_folder)[1]]

    def judge(self, certificate: Certificate, least_bits: int = KEY_BITS) -> TrustDecision:
        """Sets an unknown one aside."""
        if certificate.key_bits < least_bits:
            return TrustDecision.WEAK
        if certificate not in self.known():
            self._set_aside(certificate)
            return TrustDecision.UNREADABLE if self.unreadable() else TrustDecision.UNKNOWN
        return TrustDecision.TRUSTED if certificate.is_current else TrustDecision.OUT_OF_DATE

    def judge_plant(self, chain: Sequence[Certificate], host: str, least_bits: int = KEY_BITS) -> TrustDecision:
        """`chain` is the plant's certificate and any issuers that it sent. A trusted authority may vouch for it."""
        certificate, known, lists = chain[0], self.known(), self.revocation_lists().values()
        path = path_to_trust(certificate, chain[1:], set(self.trusted().values()))
        standings = [standing(subject, issuer, lists) for subject, issuer in pairwise(path)]
        if Standing.REVOKED in standings:
            return TrustDecision.REVOKED
        if not path or certificate in known or certificate.key_bits < least_bits:
            return self.judge(certificate, least_bits)
        if not all(one.is_current for one in path):
            return TrustDecision.OUT_OF_DATE
        if Standing.UNLISTED not in standings and certificate.names(host):
            return TrustDecision.TRUSTED
        self._set_aside(certificate)  # so that the user can trust it by itself
        return TrustDecision.UNLISTED if Standing.UNLISTED in standings else TrustDecision.MISNAMED

    def revocation_lists(self) -> dict[Path, RevocationList]:
        lists = {}
        for path in _files(self.trusted_folder, (".crl",)):
            with suppress(OSError, ValueError):  # its authority then has none, and vouches for no one
                lists[path] = parse_revocation_list(path.read_bytes())
        return lists

    def accept_revocation_list(self, revoked: RevocationList) -> None:
        """It replaces an older one of the same authority."""
        path = self.trusted_folder / f"{revoked.authority_id}.crl"
        if (old := self.revocation_lists().get(path)) is not None and old.issued > revoked.issued:
            raise InputError(f"the revocation list of {revoked.authority} that is here already is newer. It stays.")
        write_file(path, revoked.der)

    def accept(self, certificate: Certificate) -> None:
        write_file(self.trusted_folder / _file_name(certificate), certificate.der)
        _remove(certificate, self.rejected_folder)

    def pick(self, thumbprint: str, trusted_only: bool) -> Certificate:
        """By the start of its thumbprint, as any program spells it."""
        start = re.sub(r"[\s:]", "", thumbprint).lower()
        if not re.fullmatch(rf"[0-9a-f]{{{_SHORTEST_THUMBPRINT},40}}", start):
            raise InputError(f"'{thumbprint}' is not a thumbprint. Give at least {_SHORTEST_THUMBPRINT} of its digits.")
        among = (*self.trusted().values(), *(() if trusted_only else self.rejected().values()))
        matches = {certificate for certificate in among if certificate.thumbprint.startswith(start)}
        if len(matches) > 1:
            raise InputError(f"several certificates have a thumbprint that starts with {start}. Give all of it.")
        if not matches:
            self._refuse_unreadable()
            kind = "trusted certificate" if trusted_only else "certificate here"
            raise InputError(f"no {kind} has the thumbprint {start}. `softsensor trust list` shows them.")
        return matches.pop()

    def revoke(self, certificate: Certificate) -> None:
        _remove(certificate, self.trusted_folder)
        self._set_aside(certificate)
        self._refuse_unreadable()  # such a file may be a second copy

    def _refuse_unreadable(self) -> None:
        for path in _scan(self.trusted_folder)[1]:
            raise ServiceError(f"cannot read {path}, which may hold that certificate: {UNREADABLE}.")

    def _set_aside(self, certificate: Certificate) -> None:
        path = self.rejected_folder / _file_name(certificate)
        try:
            if not path.exists():
                write_file(path, certificate.der)
                others = sorted(set(_files(self.rejected_folder)) - {path}, key=lambda file: -file.stat().st_mtime)
                for oldest in others[MOST_REJECTED - 1 :]:
                    oldest.unlink(missing_ok=True)
        except (ServiceError, OSError) as error:
            _log.warning("the certificate %s could not be set aside: %s", certificate, error)


def read_certificate(path: Path) -> Certificate:
    try:
        return parse_certificate(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{path} is not a certificate in DER or PEM form.") from None


def read_revocation_list(path: Path) -> RevocationList | None:
    """None if the file is something else."""
    try:
        return parse_revocation_list(path.read_bytes())
    except (OSError, ValueError):
        return None


def _file_name(certificate: Certificate) -> str:
    return f"{certificate.thumbprint}.der"


def _files(folder: Path, suffixes: Sequence[str] = _SUFFIXES) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.suffix.lower() in suffixes)
    except (FileNotFoundError, NotADirectoryError):
        return []


def _read(folder: Path) -> dict[Path, Certificate]:
    return _scan(folder)[0]


def _scan(folder: Path) -> tuple[dict[Path, Certificate], list[Path]]:
    """Its certificates, and the files that cannot be read now. One damaged file must not shut out everyone else."""
    certificates, unreadable, before = {}, [], _last_read.get(folder, {})
    for path in _files(folder):
        if path.name.endswith(".key.pem") or path.is_dir():
            continue
        try:
            certificates[path] = parse_certificate(path.read_bytes())
        except (FileNotFoundError, ValueError):
            continue
        except OSError:
            unreadable.append(path)
            if path in before:
                certificates[path] = before[path]
    _last_read[folder] = certificates
    return dict(certificates), unreadable


def _remove(certificate: Certificate, folder: Path) -> None:
    for path, found in _read(folder).items():
        if found == certificate:
            remove_file(path)

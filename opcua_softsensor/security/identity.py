"""Our own certificates and their keys, in `certificates/own`. Each is made when it is first needed.

The server and the client have one each, so that giving the server a new host name costs no plant's trust.
"""

import logging
import re
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.security.certificates import KEY_BITS, PRODUCT, Certificate, parse_chain, self_signed
from opcua_softsensor.security.files import UNREADABLE, exclusively, write_file

SERVER, CLIENT, STAND_IN = "server", "client", "stand-in-plant"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Identity:
    certificate: Certificate
    key: rsa.RSAPrivateKey
    issuers: tuple[Certificate, ...] = ()  # those that follow it in its file; a peer may need them to reach its root

    @property
    def x509(self) -> x509.Certificate:
        return self.certificate.parsed


def own_folder(data_dir: Path) -> Path:
    return data_dir / "certificates" / "own"


def certificate_path(data_dir: Path, purpose: str) -> Path:
    return own_folder(data_dir) / f"{purpose}.der"


def identity_for(data_dir: Path, purpose: str, hosts: Sequence[str] = ()) -> Identity:
    """Blocks. A certificate that we made is made again if it lacks one of the hosts."""
    path = certificate_path(data_dir, purpose)
    if not path.exists():
        with exclusively(path):
            if not path.exists():
                _log.info("making the certificate %s", path)
                return _issue(path, _new_key(path), hosts, None)
    identity = _load(path)
    if missing := ", ".join(host for host in hosts if not identity.certificate.names(host)):
        if identity.certificate.is_homemade:
            _log.warning("%s did not name %s, so it is made anew. Clients must trust it again.", path, missing)
            return renew(data_dir, purpose, hosts)
        _log.warning("%s does not name %s. Clients that dial that may refuse it.", path, missing)
    return identity


def renew(data_dir: Path, purpose: str, hosts: Sequence[str] = ()) -> Identity:
    """Keeps the key, so that one file changes and a crash cannot leave a pair that does not match."""
    path = certificate_path(data_dir, purpose)
    with exclusively(path):
        old = _load(path)
        write_file(path.with_suffix(".der.previous"), old.certificate.der)
        return _issue(path, old.key, hosts, old.certificate.uri)


def computer_name() -> str:
    return re.sub(r"[^a-z0-9.-]", "-", socket.gethostname().lower()) or "localhost"


def _issue(path: Path, key: rsa.RSAPrivateKey, hosts: Sequence[str], uri: str | None) -> Identity:
    computer, purpose = computer_name(), path.stem
    every_host = (*hosts, computer, "localhost", "127.0.0.1")
    uri = uri or f"urn:{computer}:{PRODUCT}:{purpose}"
    certificate = self_signed(key, f"{PRODUCT} {purpose}@{computer}", uri, every_host)
    write_file(path, certificate.der)
    return Identity(certificate, key)


def _new_key(path: Path) -> rsa.RSAPrivateKey:
    key = rsa.generate_private_key(65537, KEY_BITS)
    text = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    write_file(_key_path(path), text, private=True)
    return key


def _key_path(path: Path) -> Path:
    return path.with_suffix(".key.pem")


def _load(path: Path) -> Identity:
    remedy = f"Restore it, or move {path.name} away to have a new one made, which its peers must then trust."
    try:
        certificate, *issuers = parse_chain(path.read_bytes())
        # The check takes 50 ms at every connection to a plant, and guards against strangers' keys only.
        key = serialization.load_pem_private_key(
            _key_path(path).read_bytes(), None, unsafe_skip_rsa_key_validation=True
        )
    except PermissionError as error:
        raise ServiceError(f"cannot read {error.filename}: {UNREADABLE}.") from None
    except OSError as error:
        raise ServiceError(f"cannot read {error.filename}: {error.strerror}. {remedy}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ServiceError(f"{path} or its key is damaged, or the key has a password. {remedy}") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.parsed.public_key():
        raise ServiceError(f"{_key_path(path)} is not the RSA key of {path.name}. {remedy}")
    if not certificate.uri:
        raise ServiceError(f"{path} names no application URI, which OPC UA requires. {remedy}")
    return Identity(certificate, key, tuple(issuers))

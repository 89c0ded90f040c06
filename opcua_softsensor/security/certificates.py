"""X.509 certificates: reading them, and making self-signed ones as OPC UA wants them."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from opcua_softsensor.configuration.server import address_of

PRODUCT = "opcua-softsensor"
LIFETIME = timedelta(days=5 * 365)
KEY_BITS = 2048  # the one size that every policy takes

_CLOCK_SKEW = timedelta(days=2)  # a PLC's clock is often on local time, or worse
_LONGEST_NAME = 64
_LONGEST_CHAIN = 8
_UNREADABLE = (x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType, UnsupportedAlgorithm)


@dataclass(frozen=True)
class Certificate:
    """`name` and `uri` are a stranger's text, cut short and made safe to print."""

    der: bytes
    name: str
    uri: str
    hosts: tuple[str, ...]
    valid_from: datetime
    valid_until: datetime
    key_bits: int  # 0 unless it is an RSA key
    is_homemade: bool  # self-signed by this program, which may therefore replace it

    @property
    def thumbprint(self) -> str:
        """SHA-1, because that is what OPC UA programs show. Trust compares the whole certificate."""
        return hashlib.sha1(self.der, usedforsecurity=False).hexdigest()

    @property
    def parsed(self) -> x509.Certificate:
        return x509.load_der_x509_certificate(self.der)

    @property
    def is_current(self) -> bool:
        return self.valid_from <= datetime.now(UTC) <= self.valid_until

    def names(self, host: str) -> bool:
        return str(address_of(host) or host).lower() in self.hosts

    def __str__(self) -> str:
        return f"'{self.name}' ({self.thumbprint[:12]})"


@lru_cache(maxsize=256)
def parse_certificate(content: bytes) -> Certificate:
    """The first one in DER or PEM, which may hold a chain. Raises ValueError."""
    try:
        if content.startswith(b"\x30\x82"):
            return _described(x509.load_der_x509_certificate(content[: 4 + int.from_bytes(content[2:4], "big")]))
        return _described(x509.load_pem_x509_certificate(content))
    except (TypeError, *_UNREADABLE) as error:
        raise ValueError(str(error)) from None


def parse_chain(content: bytes) -> list[Certificate]:
    """All of them, in PEM or in DER one after the other. Raises ValueError."""
    if not content.startswith(b"\x30\x82"):
        found = x509.load_pem_x509_certificates(content)
        return [parse_certificate(one.public_bytes(serialization.Encoding.DER)) for one in found]
    chain: list[Certificate] = []
    while content.startswith(b"\x30\x82") and len(chain) < _LONGEST_CHAIN:
        chain.append(parse_certificate(content))
        content = content[len(chain[-1].der) :]
    return chain


def self_signed(
    key: rsa.RSAPrivateKey, name: str, uri: str, hosts: Iterable[str], lifetime: timedelta = LIFETIME
) -> Certificate:
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name[:_LONGEST_NAME]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, PRODUCT),
        ]
    )
    alternatives: list[x509.GeneralName] = [x509.UniformResourceIdentifier(uri)]
    for host in dict.fromkeys(hosts):
        if address := address_of(host):
            alternatives.append(x509.IPAddress(address))
        alternatives.append(x509.DNSName(host))  # an address too: some clients look for it only among the names
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    now, public = datetime.now(UTC), key.public_key()
    builder = (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + lifetime)
        .add_extension(x509.SubjectAlternativeName(alternatives), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
    )
    return _described(builder.sign(key, hashes.SHA256()))


def printable(text: object, longest: int = 128) -> str:
    """A stranger's text for a log or a terminal."""
    return "".join(character if character.isprintable() else "?" for character in str(text)[:longest])


def _described(certificate: x509.Certificate) -> Certificate:
    try:
        alternatives = list(certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
    except x509.ExtensionNotFound:  # an authority has none, and neither have some PLCs
        alternatives = []
    hosts = [one.value for one in alternatives if isinstance(one, x509.DNSName | x509.IPAddress)]
    uris = [one.value for one in alternatives if isinstance(one, x509.UniformResourceIdentifier)]
    subject, key = certificate.subject, certificate.public_key()
    names = [attribute.value for attribute in subject.get_attributes_for_oid(NameOID.COMMON_NAME)]
    makers = [attribute.value for attribute in subject.get_attributes_for_oid(NameOID.ORGANIZATION_NAME)]
    return Certificate(
        der=certificate.public_bytes(serialization.Encoding.DER),
        name=printable(names[0] if names else subject.rfc4514_string(), _LONGEST_NAME),
        uri=printable(next(iter(uris), ""), 256),
        hosts=tuple(dict.fromkeys(str(host).lower() for host in hosts)),
        valid_from=certificate.not_valid_before_utc,
        valid_until=certificate.not_valid_after_utc,
        key_bits=key.key_size if isinstance(key, rsa.RSAPublicKey) else 0,
        is_homemade=makers == [PRODUCT] and certificate.issuer == subject,
    )

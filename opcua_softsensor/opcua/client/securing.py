"""Choosing a secure channel to a plant, and judging its certificate. It never falls back to a plain channel."""

import asyncio
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.server.stack.limits import fault
from opcua_softsensor.opcua.server.stack.processor import least_key_bits
from opcua_softsensor.security.certificates import Certificate, parse_chain
from opcua_softsensor.security.identity import Identity
from opcua_softsensor.security.trust import TrustDecision, TrustList

_ENCRYPTED, _SIGNED = ua.MessageSecurityMode.SignAndEncrypt, ua.MessageSecurityMode.Sign
_POLICIES: tuple[Any, ...] = (  # the best first
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
_OLD = security_policies.SecurityPolicyBasic256
_NOT_NOW = (
    "BadTcpServerTooBusy",
    "BadTcpNotEnoughResources",
    "BadCommunicationError",
    "BadShutdown",
    "BadServerHalted",
)
_PLAIN = security_policies.SecurityPolicyNone.URI
_MOST_GUESSES = 8  # at the certificate of a plant that will not show it
_REMEDIES = {
    TrustDecision.UNKNOWN: ". If it is the plant's, run `softsensor trust accept CONFIG {}`",
    TrustDecision.UNLISTED: ". Run `softsensor trust accept CONFIG FILE` with the list of each authority above it",
    TrustDecision.MISNAMED: ". Dial a name that it has, or run `softsensor trust accept CONFIG {}`",
    TrustDecision.OUT_OF_DATE: ". Check this computer's clock, or give the plant a new certificate",
    TrustDecision.WEAK: ". Give the plant a certificate with an RSA key of 2048 bits",
    TrustDecision.REVOKED: ". Give the plant a new certificate",
}


class PlantConnection(Client):
    chain: tuple[Certificate, ...] = ()  # the plant's certificate and the issuers that it sent; none without security

    def check_trust(self, trust: TrustList) -> None:
        """Blocks. Raises InputError."""
        theirs, bits = self.chain[0], least_key_bits(self.security_policy.URI)
        verdict = trust.judge_plant(self.chain, self.server_url.hostname or "", bits)
        if verdict != TrustDecision.TRUSTED:
            remedy = _REMEDIES.get(verdict, "").format(theirs.thumbprint[:12])
            raise InputError(f"its certificate {theirs} {verdict.value}{remedy}")

    async def open_secure_channel(self, renew: bool = False) -> None:
        """asyncua trips over a refusal that comes as a ServiceFault, and loses its status."""
        try:
            await super().open_secure_channel(renew)
        except AssertionError:
            raise fault(ua.StatusCodes.BadSecurityChecksFailed) from None

    def _add_user_auth(self, params: ua.ActivateSessionParameters, username: str | None, password: str | None) -> None:
        """On a channel that is only signed, asyncua would send the password in the clear if the server asked it to."""
        is_plain = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri == _PLAIN
        if is_plain and self.security_policy.Mode == _SIGNED:
            raise InputError("it wants the password unencrypted. Switch encryption on there, or connect with no user")
        super()._add_user_auth(params, username, password)


async def secure(client: PlantConnection, identity: Identity, trust: TrustList, settings: PlantSettings) -> None:
    """The server is checked before it is sent a login. Raises InputError with the remedy."""
    client.application_uri = identity.certificate.uri
    policies = (*_POLICIES, *[_OLD] * settings.basic256)
    modes = (_SIGNED, _ENCRYPTED) if settings.security == "signed" else (_ENCRYPTED,)
    try:
        endpoints = await client.connect_and_get_server_endpoints()
    except (ConnectionRefusedError, TimeoutError):
        raise
    except (ua.UaError, ConnectionError) as refusal:
        if type(refusal).__name__ in _NOT_NOW:
            raise
        endpoints = await _discover_securely(client, identity, trust, policies, refusal)
    offered = {(one.SecurityMode, str(one.SecurityPolicyUri)): one for one in endpoints}
    usable = [(mode, policy) for mode, policy in product(modes, policies) if (mode, policy.URI) in offered]
    if not usable:
        raise InputError(_mismatch(set(offered), modes))
    mode, policy = usable[0]
    try:
        client.chain = tuple(parse_chain(offered[mode, policy.URI].ServerCertificate or b""))
        await asyncio.to_thread(_set_policy, client, policy, mode, client.chain[0], identity)
    except (ValueError, AttributeError, TypeError):
        raise InputError("its certificate cannot be read, or has no RSA key") from None
    await asyncio.to_thread(client.check_trust, trust)


def remedy_for_refusal(status: str, identity: Identity, path: Path) -> str:
    """For a plant that refuses our certificate."""
    own = identity.x509
    if status in ("BadCertificateTimeInvalid", "BadCertificateIssuerTimeInvalid"):
        return f"Set the plant's clock, and check the dates of {path}"
    if own.issuer == own.subject:
        return f"Have it trust {path}"
    if not identity.issuers:
        return f"Have it trust the authority of {path}. If that is an intermediate, append its certificate to this file"
    return f"Have it trust the authority of {path}, and give it the revocation list of each authority in that file"


async def _discover_securely(
    client: Client, identity: Identity, trust: TrustList, policies: tuple[Any, ...], refusal: Exception
) -> list[ua.EndpointDescription]:
    """A secure channel needs the server's certificate beforehand, so the trusted ones are tried, likeliest first."""
    host, trusted = client.server_url.hostname or "", await asyncio.to_thread(trust.trusted)
    guesses = sorted((one for one in trusted.values() if one.key_bits), key=lambda one: not one.names(host))
    usual_first = sorted(policies, key=lambda policy: policy is not security_policies.SecurityPolicyBasic256Sha256)
    for policy, theirs, mode in product(usual_first, guesses[:_MOST_GUESSES], (_ENCRYPTED, _SIGNED)):
        _set_policy(client, policy, mode, theirs, identity)
        with suppress(ua.UaError, ConnectionError, TimeoutError, InvalidSignature):
            return await client.connect_and_get_server_endpoints()
    name = ua.StatusCode(refusal.code).name if isinstance(refusal, ua.UaStatusCodeError) else "it hangs up"
    raise InputError(
        f"it will not list its endpoints over a plain channel ({name}). If it is running and wants a secure one, "
        "export its certificate there, run `softsensor trust accept CONFIG FILE`, and have it trust our client.der"
    )


def _set_policy(
    client: Client, policy: Any, mode: ua.MessageSecurityMode, theirs: Certificate, identity: Identity
) -> None:
    peer, *issuers = (x509.load_der_x509_certificate(one.der) for one in (theirs, *identity.issuers))
    client.security_policy = policy(peer, identity.x509, identity.key, mode, host_cert_chain=issuers)
    client.uaclient.set_security(client.security_policy)


def _mismatch(offered: set[tuple[ua.MessageSecurityMode, str]], modes: tuple[ua.MessageSecurityMode, ...]) -> str:
    if any((mode, _OLD.URI) in offered for mode in modes):
        return "its best security policy is the deprecated Basic256. To accept that, set basic256 = true"
    if any((_SIGNED, policy.URI) in offered for policy in (*_POLICIES, _OLD)):
        return 'it offers no encryption, only signing. Switch encryption on there, or set security = "signed" here'
    if (ua.MessageSecurityMode.None_, _PLAIN) in offered:
        return 'it offers no encryption that we accept. Switch it on there, or set security = "none" here'
    return "it offers no security policy that we accept. Switch on Basic256Sha256 there"

"""Who an encrypted server lets in, who may stay, and what must be seen to before it shuts anyone out."""

import asyncio
import hmac
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.security.accounts import ANONYMOUS, Accounts
from opcua_softsensor.security.certificates import Certificate, printable
from opcua_softsensor.security.files import UNREADABLE
from opcua_softsensor.security.identity import CLIENT, SERVER, certificate_path
from opcua_softsensor.security.passwords import PasswordHash, encoded
from opcua_softsensor.security.roles import Role
from opcua_softsensor.security.trust import TrustDecision, TrustList

_QUIET = 60.0  # seconds; a refused client usually tries again every second, for days
_MOST_COMPLAINTS = 30  # in that time

_log = logging.getLogger(__name__)

NOTICE = timedelta(days=60)


@dataclass(frozen=True)
class Login:
    name: str
    role: Role
    password: PasswordHash | None = field(default=None, repr=False)  # as it was at the time


ANYONE = Login(ANONYMOUS, Role.ENGINEER)

Review = Callable[[Certificate, Login], Login | None]


class Refusals:
    """Logs each cause once a minute."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._since = time.monotonic()

    def note(self, source: str, cause: str) -> None:
        if time.monotonic() - self._since > _QUIET:
            self._said, self._since = set(), time.monotonic()
        text = f"refused a client at {source}: {cause}"
        if text not in self._said and len(self._said) < _MOST_COMPLAINTS:
            self._said.add(text)
            _log.warning("%s", text)


class Admission:
    """A client needs a trusted certificate and an account."""

    takes_anonymous = False

    def __init__(self, data_dir: Path) -> None:
        self.trust = TrustList(data_dir)
        self.accounts = Accounts(data_dir)
        self.refusals = Refusals()

    async def judge(self, certificate: Certificate, least_bits: int, source: str) -> TrustDecision:
        verdict = await asyncio.to_thread(self.trust.judge, certificate, least_bits)
        if verdict != TrustDecision.TRUSTED:
            remedy = " If you know it, use `softsensor trust accept`." if verdict == TrustDecision.UNKNOWN else ""
            self.refusals.note(source, f"its certificate {certificate} {verdict.value}.{remedy}")
        return verdict

    async def log_in(self, name: str, password: str, source: str) -> Login | None:
        if account := await self.accounts.log_in(name, password, source):
            return Login(account.name, account.role, account.password)
        # An unknown name is not repeated: it is often a password, typed into the wrong field.
        known = name in await asyncio.to_thread(self._names)
        self.refusals.note(source, f"wrong password for '{printable(name)}'." if known else "no such account.")
        return None

    def reviewer(self) -> Review:
        """Reads the files, and so blocks. Its result gives a login as it now stands, or None if it has ended."""
        known, accounts = self.trust.known(), self.accounts.all()

        def review(certificate: Certificate, login: Login) -> Login | None:
            if certificate not in known or not certificate.is_current:
                return None
            if login.password is None:
                return login
            account = accounts.get(login.name)
            return replace(login, role=account.role) if account and account.password == login.password else None

        return review

    def _names(self) -> set[str]:
        try:
            return set(self.accounts.all())
        except ServiceError:
            return set()


class StandInAdmission(Admission):
    """The stand-in plant has only the account that the configuration names for it, if any."""

    def __init__(self, data_dir: Path, user: str | None, password: str | None) -> None:
        super().__init__(data_dir)
        self.takes_anonymous = user is None
        self._user, self._password = user, encoded(password or "")

    async def log_in(self, name: str, password: str, source: str) -> Login | None:
        matches = hmac.compare_digest(encoded(password), self._password)
        return Login(name, Role.ENGINEER) if matches and name == self._user else None


def troubles(data_dir: Path, served: Certificate, encrypts: bool, has_encrypted_plant: bool) -> list[str]:
    """Blocks. `served` is the server's certificate as it was at the start."""
    trust, found = TrustList(data_dir), []
    try:
        own = trust.own()
        if ending := _ending(served):
            is_renewed = own.get(certificate_path(data_dir, SERVER), served) != served
            remedy = "restart the service" if is_renewed else "run `softsensor trust renew CONFIG server` and restart"
            found.append(f"The server's certificate {ending}: {_remedy(served, remedy)}")
        client = own.get(certificate_path(data_dir, CLIENT))
        if has_encrypted_plant and client and (ending := _ending(client)):
            remedy = _remedy(client, "run `softsensor trust renew CONFIG client`")
            found.append(f"Our certificate for plants {ending}: {remedy}")
        for certificate in trust.trusted().values() if encrypts or has_encrypted_plant else ():
            if ending := _ending(certificate):
                remedy = _remedy(certificate, "trust its successor and revoke it")
                found.append(f"The trusted certificate {certificate} {ending}: {remedy}")
        if encrypts or has_encrypted_plant:
            found += [f"The certificate {path} cannot be read: {UNREADABLE}" for path in trust.unreadable()]
        if encrypts:
            Accounts(data_dir).all()
    except (ServiceError, OSError) as error:
        found.append(f"Clients cannot log in: {error}")
    return found


def _remedy(certificate: Certificate, for_old_age: str) -> str:
    if datetime.now(UTC) < certificate.valid_from:
        return "set this computer's clock right, or else that of the computer that made the certificate"
    return for_old_age


def _ending(certificate: Certificate) -> str | None:
    now, end = datetime.now(UTC), certificate.valid_until
    if now < certificate.valid_from:
        return f"is not valid before {certificate.valid_from:%Y-%m-%d}, by this computer's clock"
    return f"{'expired' if end < now else 'expires'} on {end:%Y-%m-%d}" if end - now < NOTICE else None

"""What someone must see to before it shuts clients or plants out."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.certificates import Certificate
from opcua_softsensor.security.identity import CLIENT, SERVER, certificate_path
from opcua_softsensor.security.trust import TrustList

NOTICE = timedelta(days=60)


def troubles(data_dir: Path, served: Certificate, encrypts: bool, has_encrypted_plant: bool) -> list[str]:
    """Blocks. `served` is the server's certificate as it was at the start."""
    trust, found = TrustList(data_dir), []
    try:
        own = trust.own()
        if ending := _ending(served):
            is_renewed = own.get(certificate_path(data_dir, SERVER), served) != served
            remedy = "restart the service" if is_renewed else "run `softsensor trust renew CONFIG server` and restart"
            found.append(f"The server's certificate {ending}: {remedy}")
        client = own.get(certificate_path(data_dir, CLIENT))
        if has_encrypted_plant and client and (ending := _ending(client)):
            found.append(f"Our certificate for plants {ending}: run `softsensor trust renew CONFIG client`")
        for certificate in trust.trusted().values() if encrypts or has_encrypted_plant else ():
            if ending := _ending(certificate):
                found.append(f"The trusted certificate {certificate} {ending}: trust its successor and revoke it")
        if encrypts:
            Accounts(data_dir).all()
    except (ServiceError, OSError) as error:
        found.append(f"Clients cannot log in: {error}")
    return found


def _ending(certificate: Certificate) -> str | None:
    now, end = datetime.now(UTC), certificate.valid_until
    if now < certificate.valid_from:
        return f"is not valid before {certificate.valid_from:%Y-%m-%d}, by this computer's clock"
    return f"{'expired' if end < now else 'expires'} on {end:%Y-%m-%d}" if end - now < NOTICE else None

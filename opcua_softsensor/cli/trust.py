"""`softsensor trust`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import print_table
from opcua_softsensor.cli._options import Config, Overrides, group
from opcua_softsensor.errors import InputError, unknown

if TYPE_CHECKING:
    from opcua_softsensor.security.certificates import Certificate
    from opcua_softsensor.security.trust import TrustList

command = group("List, accept and revoke certificates. A running service sees each change within seconds.")


@command.command("list")
def show(config: Config, overrides: Overrides = None) -> None:
    """List our own certificates, the trusted ones and those that were set aside."""
    trust = _trust_list(config, overrides)
    for title, folder, certificates in (
        ("Ours", trust.own_folder, trust.own()),
        ("Trusted", trust.trusted_folder, trust.trusted()),
        ("Set aside", trust.rejected_folder, trust.rejected()),
    ):
        if certificates:
            rows = ((one.thumbprint, one.name, _validity(one), one.uri) for one in certificates.values())
            print_table(("Thumbprint", "Name", "Valid until", "Application"), rows, f"{title}, in {folder}")
        else:
            print(f"\n{title}: none")
    if lists := trust.revocation_lists():
        listed = ((one.authority, f"{one.issued:%Y-%m-%d}", len(one)) for one in lists.values())
        print_table(("Authority", "Issued", "Revoked"), listed, "Revocation lists")
    for path in trust.unreadable():
        print(f"\n{path} is left out: it is locked, or this account may not read it.")
    if trust.rejected():
        print(f"\nCompare a thumbprint with its owner's, then run: softsensor trust accept {config} THUMBPRINT")


@command.command()
def accept(
    config: Config,
    certificates: Annotated[
        list[str] | None,
        typer.Argument(metavar="THUMBPRINT|FILE", help="One that was set aside, or a DER or PEM file."),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Everything that was set aside, unchecked.")] = False,
    overrides: Overrides = None,
) -> None:
    """Trust a client's or a plant's certificate, or a plant's authority with its revocation list."""
    from opcua_softsensor.security.trust import read_certificate, read_revocation_list

    trust = _trust_list(config, overrides)
    if bool(certificates) == everything:
        raise InputError("give a thumbprint or a file, or else --all. `softsensor trust list` shows what is waiting.")
    waiting = list(trust.rejected().values())
    lists = {given: found for given in certificates or () if (found := read_revocation_list(Path(given))) is not None}
    chosen = [
        read_certificate(Path(given)) if _is_path(given) else trust.pick(given, trusted_only=False)
        for given in certificates or ()
        if given not in lists
    ]
    for revoked in lists.values():
        trust.accept_revocation_list(revoked)
        print(f"Took the revocation list of {revoked.authority}, with {len(revoked)} certificate(s).")
    for certificate in waiting if everything else chosen:
        trust.accept(certificate)
        print(f"Trusted {certificate}, valid until {_validity(certificate)}.")
    if everything and not waiting:
        print("Nothing was set aside.")


@command.command()
def revoke(
    config: Config,
    certificate: Annotated[str, typer.Argument(metavar="THUMBPRINT|FILE", show_default=False)],
    overrides: Overrides = None,
) -> None:
    """Stop trusting a certificate. Its sessions end."""
    from opcua_softsensor.security.trust import read_certificate

    trust = _trust_list(config, overrides)
    thumbprint = read_certificate(Path(certificate)).thumbprint if _is_path(certificate) else certificate
    chosen = trust.pick(thumbprint, trusted_only=True)
    trust.revoke(chosen)
    print(f"Revoked {chosen}.")


@command.command()
def renew(
    config: Config,
    which: Annotated[
        str, typer.Argument(metavar="server|client", help="The one that clients see, or the one that plants see.")
    ],
    overrides: Overrides = None,
) -> None:
    """Make one of our own certificates, or make it anew. Its peers must then trust the new one."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.security import identity

    if which not in (purposes := (identity.SERVER, identity.CLIENT)):
        raise InputError(unknown("certificate", which, purposes))
    configuration = Configuration(config, overrides)
    hosts = configuration.settings.server.dialled_hosts if which == identity.SERVER else []
    path = identity.certificate_path(configuration.data_dir, which)
    make = identity.renew if path.exists() else identity.identity_for
    certificate = make(configuration.data_dir, which, hosts).certificate
    print(f"Made {path}: {certificate}, valid until {_validity(certificate)}.")
    if which == identity.SERVER:
        print("The service uses it from its next start. Its clients must trust it.")
    else:
        print("The service uses it from its next connection. Have each plant trust it now.")


def _is_path(text: str) -> bool:
    return any(character in text for character in "./\\") or Path(text).is_file()


def _validity(certificate: "Certificate") -> str:
    return f"{certificate.valid_until:%Y-%m-%d}{'' if certificate.is_current else ' (not valid now, so refused)'}"


def _trust_list(config: Path, overrides: list[str] | None) -> "TrustList":
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.security.trust import TrustList

    return TrustList(Configuration(config, overrides).data_dir)

"""`users`, `trust`, `sample` and `browse`, beside a running service."""

import asyncio
import io
import sys
from datetime import UTC, datetime, timedelta

import pytest

from opcua_softsensor.cli import main
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.security import passwords
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.roles import Role
from opcua_softsensor.service.service import serving
from validation.rigs.processes import until
from validation.rigs.security import CHEAP, PASSWORD, Program, add_accounts
from validation.rigs.services import write_configuration

STEADY = {"model": "stirred-tank", "cycle": "100 ms", "signals": {"irradiance": {"value": 200}}}


@pytest.fixture
def softsensor(monkeypatch, capsys):
    """Runs a command in a thread, and gives its exit status and all that it printed."""
    monkeypatch.setattr(passwords, "COST", CHEAP)

    def run(arguments, stdin):
        monkeypatch.setattr(sys, "argv", ["softsensor", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, "".join(capsys.readouterr())

    return lambda *arguments, stdin=f"{PASSWORD}\n": asyncio.to_thread(run, arguments, stdin)


async def expect(running, status, text):
    code, output = await running
    assert (code, text in output) == (status, True), output
    return output


async def test_users(softsensor, tmp_path):
    path, _ = write_configuration(tmp_path, server={"security": "encrypted"})
    accounts, add = Accounts(tmp_path / "softsensor-data"), ("users", "add", path, "ada", "--password-stdin", "--role")
    await expect(softsensor(*add, "enginer"), 2, "Did you mean 'engineer'")
    await expect(softsensor(*add, "operator", stdin=""), 2, "8 to 1024")
    await expect(softsensor("users", "add", path, "ada", "--role", "viewer"), 2, "--password-stdin")
    await expect(softsensor(*add, "operator", stdin="from the prompt \r\n"), 2, "ends with a space")
    await expect(softsensor(*add, "operator", stdin="\ufeff two spaces \r\n"), 0, "Added ada")
    assert (await accounts.log_in("ada", " two spaces ")).role is Role.OPERATOR
    await expect(softsensor(*add, "engineer"), 2, "exists already")
    await expect(softsensor("users", "password", path, "ada", "--password-stdin"), 0, "Changed")
    await expect(softsensor("users", "role", path, "ada", "viewer"), 0, "now viewer")
    assert (await accounts.log_in("ada", PASSWORD)).role is Role.VIEWER
    await expect(softsensor("users", "list", path), 0, "ada   viewer")
    await expect(softsensor("users", "remove", path, "ada"), 0, "Removed")
    await expect(softsensor("users", "remove", path, "ada"), 2, "unknown account")


async def test_trust_browse_and_sample_with_an_encrypted_service(softsensor, tmp_path):
    path, endpoint = write_configuration(tmp_path, STEADY, server={"security": "encrypted"})
    screen, sample = Program("screen"), ("sample", path, "biomass=0.2", "--password-stdin", "--user")
    thumbprint = screen.certificate.thumbprint
    async with serving(Configuration(path)) as service:
        add_accounts(tmp_path / "softsensor-data")
        with pytest.raises(Exception, match="BadCertificateUntrusted"):
            await (await screen.client(endpoint, "viewer")).connect()
        listing = await expect(softsensor("trust", path), 0, "Trusted: none")
        assert thumbprint in listing.partition("Set aside")[2]
        await expect(softsensor("trust", "accept", path, thumbprint[:8].upper()), 0, "Trusted 'screen'")
        async with screen.session(endpoint, "viewer"):
            pass
        await expect(softsensor("trust", "revoke", path, thumbprint), 0, "Revoked")
        await expect(softsensor("trust", "revoke", path, thumbprint), 2, "no trusted certificate")
        await expect(softsensor("trust", "accept", path, path), 2, "not a certificate")
        (tmp_path / "screen.der").write_bytes(screen.der)
        await expect(softsensor("trust", "accept", path, tmp_path / "screen.der"), 0, "Trusted 'screen'")
        await expect(softsensor("trust", "renew", path, "client"), 0, "client.der")

        await expect(softsensor("browse", endpoint), 1, "Add --config")
        login = ("--config", path, "--user", "viewer", "--password-stdin")
        await expect(softsensor("browse", endpoint, "--limit", 3, *login), 0, 'tag = "nsu=urn:opcua-softsensor;s=R.')

        await until(lambda: service.reactors["R"].snapshot)
        await expect(softsensor(*sample[:3]), 2, "needs an account")
        await expect(softsensor(*sample, "operator", stdin="a wrong one"), 2, "wrong user name or password")
        await expect(softsensor(*sample, "viewer"), 2, "role operator")
        await expect(softsensor(*sample, "operator"), 0, "Sample 1 of")


async def test_sample_without_security(softsensor, tmp_path, monkeypatch):
    path, _ = write_configuration(tmp_path, STEADY)
    await expect(softsensor("sample", path, "biomass=0.2"), 1, "nothing listens there. Start the service")
    async with serving(Configuration(path)) as service:
        reactor, entered = service.reactors["R"], []
        enter = reactor.enter
        monkeypatch.setattr(reactor, "enter", lambda *given: (entered.append(given), enter(*given))[1])
        await until(lambda: reactor.cycle_count > 3)
        taken = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=1)
        await expect(softsensor("sample", path, "biomass=250 mg/L", "do=5", "--time", taken.isoformat()), 0, "accepted")
        assert entered[-1][:2] == (Sample({"biomass": pytest.approx(0.25), "do": 5}), taken.timestamp() * 1000)
        await expect(softsensor("sample", path, "--withdraw", 1), 0, "withdrawn")
        await expect(softsensor("sample", path, "--event", "harvest", "amount=20", "--age", "50 ms"), 0, "Event 2")
        assert entered[-1][0] == Jump("harvest", 20)
        await expect(softsensor("sample", path, "--event", "harvest", "--withdraw", 2), 0, "withdrawn")
        for arguments, cause in (
            (("biomass=0.2", "--age", "3 h"), "before the start of the batch"),
            (("biomass=0.2", "--time", "2999-01-01T00:00Z"), "in the future"),
            (("biomass=-1",), "Refused: biomass"),
            (("--withdraw", 99), "Refused"),
            (("biomas=1",), "Did you mean 'biomass'"),
            (("biomass=0,2",), "not a number"),
            (("biomass=2 h",), "biomass:"),
            (("biomass=1", "--age", "30"), "give its unit"),
            (("biomass=1", "--time", "2030-01-31"), "not a date and a time"),
        ):
            await expect(softsensor("sample", path, *arguments), 2, cause)

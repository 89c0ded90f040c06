"""`softsensor service` against a stand-in for systemctl, which starts the unit's command as it is written."""

import os
import shutil
import subprocess
import sys

import pytest

if sys.platform == "win32":
    pytest.skip("systemd is Linux's; tests/windows has the Windows service", allow_module_level=True)

import pwd

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.service.installed import plan, systemd
from opcua_softsensor.service.installed.installing import plan_for
from tests.support.commands import softsensor
from validation.rigs.services import write_configuration

ME = pwd.getpwuid(os.geteuid()).pw_name


class Systemctl:
    def __init__(self):
        self.calls, self.process, self.enabled = [], None, False

    def __call__(self, *command, **options):
        if command[0] != "systemctl":
            return plan.run_tool(*command, **options)
        verb = command[1]
        if verb == "show":
            active = "active" if self.process and self.process.poll() is None else "inactive"
            return f"LoadState=not-found\nActiveState={active}\nUnitFileState={'enabled' * self.enabled}\n"
        self.calls.append(verb)
        self.enabled = {"enable": True, "disable": False}.get(verb, self.enabled)
        if verb == "start":
            command = systemd.find("softsensor").command
            command.remove("-I")  # so that it is this checkout that runs
            self.process = subprocess.Popen(command)
        elif verb in ("stop", "disable") and self.process:
            self.process.terminate()
            self.process.wait(60)
        return ""


@pytest.fixture
def systemctl(tmp_path, monkeypatch):
    stand_in = Systemctl()
    (tmp_path / "units").mkdir()
    monkeypatch.setattr(systemd, "UNITS", tmp_path / "units")
    monkeypatch.setattr(systemd, "run_tool", stand_in)
    yield stand_in
    stand_in("systemctl", "stop")


@pytest.fixture
def config(tmp_path):
    folder = tmp_path / 'Anlage "Süd" 100% $HOME'
    folder.mkdir()
    return write_configuration(folder)[0]


def test_install_status_and_remove(systemctl, config):
    log = config.parent / "softsensor-data" / "softsensor.log"
    assert "It is running." in softsensor("service", "install", config, "--user", ME, "--set", 'reactors.R.cycle="1 s"')
    assert systemctl.calls == ["daemon-reload", "enable", "start"]
    assert systemctl.process.args[-2:] == ["--set", 'reactors.R.cycle="1 s"']
    status = softsensor("service", "status")
    assert all(text in status for text in ("is running", str(config), "Starts at boot yes", "serving 1 reactor"))

    softsensor("service", "remove")
    assert (systemctl.process.returncode, list(systemd.UNITS.iterdir())) == (0, [])
    assert log.read_text().endswith("the service has stopped\n")
    assert log.with_name("journal.sqlite").exists()
    with pytest.raises(ServiceError, match="is not installed"):
        softsensor("service", "status")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_finds_no_fault_in_the_unit(config, tmp_path):
    unit = tmp_path / "softsensor.service"
    unit.write_text(systemd.unit_text(plan_for("softsensor", config, [], None), "softsensor"))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False, timeout=60)
    assert (done.returncode, [line for line in done.stderr.splitlines() if unit.name in line]) == (0, [])


def test_a_refusal_changes_nothing(systemctl, config, monkeypatch):
    (systemd.UNITS / "web.service").write_text("[Service]\nExecStart=/usr/sbin/web --name 'it\n")
    for arguments, message in {
        ("install", config, "--set", "reactors.R.cycle=true"): "cycle",
        ("install", config, "--name", "../x"): "cannot name a service",
        ("install", config, "--user", "no-such-account"): "there is no account",
        ("install", config, "--name", "web"): "was not made by",
        ("remove", "--name", "web"): "was not made by",
    }.items():
        with pytest.raises(InputError, match=message):
            softsensor("service", *arguments)
    monkeypatch.setattr(os, "access", lambda path, _: path != systemd.UNITS)
    with pytest.raises(ServiceError, match="Run it again with sudo"):
        softsensor("service", "install", config)
    assert (systemctl.calls, [path.name for path in systemd.UNITS.iterdir()]) == ([], ["web.service"])
    assert list(config.parent.iterdir()) == [config]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another account")
def test_an_account_that_cannot_read_the_configuration_is_named(systemctl, config):
    config.chmod(0o600)
    with pytest.raises(ServiceError, match=r"the account nobody cannot read .*test\.toml"):
        softsensor("service", "install", config, "--user", "nobody", "--set", 'server.data_dir="."')
    assert (systemctl.calls, config.stat().st_uid, config.parent.stat().st_uid) == ([], 0, 0)

"""Installing, finding and removing a systemd unit."""

import os
import pwd
import re
import shlex
import shutil
import sys
from pathlib import Path

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.service.installed.plan import PROGRAM, RESTART_SECONDS, TITLE, Installed, Plan, run_tool
from opcua_softsensor.service.lifetime import LONGEST_STOP
from opcua_softsensor.whole_files import explained, write_whole

assert sys.platform != "win32"

UNITS = Path("/etc/systemd/system")
ACCOUNT = "softsensor"  # made if the files belong to root

_UNIT = """\
# Written by `softsensor service install`. Keep your own changes apart, with `systemctl edit {name}`.
[Unit]
Description={title} ({name})
Wants=network-online.target
After=network-online.target time-sync.target
StartLimitIntervalSec=0

[Service]
User={user}
ExecStart={command}
EnvironmentFile=-/etc/{name}.env
Restart=on-failure
RestartSec={restart}
RestartPreventExitStatus=2
TimeoutStopSec={stop}
NoNewPrivileges=true
ProtectSystem=strict
ProtectHome=read-only
ReadWritePaths={data_dir} /tmp

[Install]
WantedBy=multi-user.target
"""


def find(name: str) -> Installed | None:
    facts = _facts(name)
    if facts.get("LoadState", "not-found") == "not-found" and not _path(name).exists():
        return None
    text = _path(name).read_text("utf-8", "replace") if _path(name).is_file() else ""
    own = dict(re.findall(r"^(User|ExecStart)=(.*)$", text, re.MULTILINE))
    try:
        command = shlex.split(own.get("ExecStart", "").replace("%%", "%").replace("$$", "$"))
    except ValueError:
        command = []
    states = {"active": "running", "inactive": "stopped", "activating": "starting", "deactivating": "stopping"}
    state = states.get(facts.get("ActiveState", "inactive"), "stopped after a failure")
    if facts.get("SubState") == "auto-restart":
        state = "waiting to start again after a failure"
    is_enabled = facts.get("UnitFileState") == "enabled"
    return Installed(command, state, state in ("running", "starting"), is_enabled, own.get("User", "root"))


def install(plan: Plan) -> list[str]:
    _need_root()
    account = _account(plan)
    _hand_over_data(plan, account)
    _check_access(plan, account)
    if _path(plan.name).exists():
        run_tool("systemctl", "stop", _unit(plan.name))
    write_whole(_path(plan.name), unit_text(plan, account.pw_name).encode())
    run_tool("systemctl", "daemon-reload")
    run_tool("systemctl", "enable", _unit(plan.name))
    if plan.password_variables:
        return [f"the service takes password_env from lines NAME=PASSWORD in /etc/{plan.name}.env. Keep that private."]
    return []


def start(name: str) -> None:
    run_tool("systemctl", "start", _unit(name))


def remove(name: str) -> None:
    _need_root()
    run_tool("systemctl", "disable", "--now", _unit(name))
    _path(name).unlink()
    run_tool("systemctl", "daemon-reload")


def unit_text(plan: Plan, user: str) -> str:
    return _UNIT.format(
        name=plan.name,
        title=TITLE,
        user=user,
        command=" ".join(_quoted(word).replace("$", "$$") for word in plan.command),
        data_dir=_quoted(str(plan.data_dir)),
        restart=RESTART_SECONDS,
        stop=LONGEST_STOP,
    )


def _quoted(word: str) -> str:
    escaped = word.translate({ord("\\"): "\\\\", ord('"'): '\\"', ord("%"): "%%", ord("\n"): "\\n", ord("\r"): "\\r"})
    return word if re.fullmatch(r"[\w./=-]+", word, re.ASCII) else f'"{escaped}"'


def _facts(name: str) -> dict[str, str]:
    try:
        shown = run_tool("systemctl", "show", "--property=LoadState,ActiveState,SubState,UnitFileState", _unit(name))
    except ServiceError as error:
        raise ServiceError(
            f"systemd does not answer on this computer ({str(error).rstrip('.')}). "
            "Have its own service manager start `softsensor run CONFIG`."
        ) from None
    return dict(re.findall(r"^(\w+)=(.*)$", shown, re.MULTILINE))


def _need_root() -> None:
    if not os.access(UNITS, os.W_OK):
        raise ServiceError(f"this needs root, to write in {UNITS}. Run it again with sudo.")


def _account(plan: Plan) -> pwd.struct_passwd:
    """The one that was asked for, or else the owner of the data or of the configuration, but not root."""
    try:
        if plan.user is not None:
            return pwd.getpwnam(plan.user)
    except KeyError:
        raise InputError(f"--user: there is no account '{plan.user}'. Leave it out to have one made.") from None
    for path in (plan.data_dir, plan.config):
        if path.exists() and (owner := path.stat().st_uid):
            try:
                return pwd.getpwuid(owner)
            except KeyError:  # copied from another computer
                continue
    if ACCOUNT not in {account.pw_name for account in pwd.getpwall()}:
        shell = shutil.which("nologin") or "/bin/false"
        run_tool("useradd", "--system", "--no-create-home", "--home-dir", "/nonexistent", "--shell", shell, ACCOUNT)
    return pwd.getpwnam(ACCOUNT)


def _hand_over_data(plan: Plan, account: pwd.struct_passwd) -> None:
    with explained(plan.data_dir):
        plan.data_dir.mkdir(parents=True, exist_ok=True)
        if plan.has_own_folder():
            for path in (plan.data_dir, *plan.data_dir.rglob("*")):
                if path.lstat().st_uid != account.pw_uid:
                    os.chown(path, account.pw_uid, account.pw_gid, follow_symlinks=False)


def _check_access(plan: Plan, account: pwd.struct_passwd) -> None:
    """By trying it as that account, so that the cause shows here and not in a service that will not start."""
    move = "Keep such files outside home folders, as under /opt and /var/lib, or choose the account with --user."
    trials: dict[str, tuple[str | Path, ...]] = {
        **{f"read {file}": ("test", "-r", file) for file in plan.files},
        f"write in {plan.data_dir}": ("test", "-w", plan.data_dir),
        f"run {sys.executable} with this package": (sys.executable, *PROGRAM, "--version"),
    }
    groups = os.getgrouplist(account.pw_name, account.pw_gid)
    identity = {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": groups}
    for action, command in trials.items():
        try:
            run_tool(*command, cwd="/", **(identity if os.geteuid() != account.pw_uid else {}))
        except ServiceError:
            raise ServiceError(f"the account {account.pw_name} cannot {action}. {move}") from None


def _unit(name: str) -> str:
    return f"{name}.service"


def _path(name: str) -> Path:
    return UNITS / _unit(name)

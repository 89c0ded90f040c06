"""Letting the Windows service's account reach its files, and keeping other users from its keys."""

import ctypes
import os
import sys
import winreg
from pathlib import Path

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.service.installed.plan import Plan, run_tool
from opcua_softsensor.whole_files import explained

assert sys.platform == "win32"

# By SID, since their names are translated: a German Windows has no "Administrators".
_SERVICE, _SYSTEM, _ADMINISTRATORS = "*S-1-5-19", "*S-1-5-18", "*S-1-5-32-544"
_ALL_BELOW, _ITS_FILES = "(OI)(CI)", "(OI)(NP)"
_NETWORK_DRIVE = 4
_SYSTEM_VARIABLES = r"SYSTEM\CurrentControlSet\Control\Session Manager\Environment"


def check_reachable(plan: Plan) -> None:
    """A service has neither its installer's network drives nor that person's environment."""
    if "WindowsApps" in Path(sys.base_prefix).parts:
        raise InputError("a service cannot run the Microsoft Store's Python. Use the zip, or Python from python.org.")
    for path in (Path(sys.executable), plan.data_dir, *plan.files):
        if ctypes.WinDLL("kernel32").GetDriveTypeW(path.anchor) == _NETWORK_DRIVE:
            raise InputError(f"{path} is on the network, where a service cannot reach it. Move it to a local disk.")
    for name in plan.password_variables:
        try:
            with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, _SYSTEM_VARIABLES) as variables:
                winreg.QueryValueEx(variables, name)
        except FileNotFoundError:
            raise InputError(
                f"{plan.config}: password_env: a service does not see your environment. Use password_file instead."
            ) from None


def grant(plan: Plan) -> list[str]:
    """Returns notes for the user."""
    with explained(plan.data_dir):
        plan.data_dir.mkdir(parents=True, exist_ok=True)
    programs = {Path(sys.prefix), Path(sys.base_prefix), Path(__file__).parents[2]}
    for folder in programs:
        if not any(folder != other and folder.is_relative_to(other) for other in programs):
            _icacls(folder, "/grant", f"{_SERVICE}:{_ALL_BELOW}RX")
    for folder in {file.parent for file in plan.files}:  # not the file alone, which an editor replaces when it saves
        _icacls(folder, "/grant", f"{_SERVICE}:{_ITS_FILES}RX")
    _icacls(plan.data_dir, "/grant", f"{_SERVICE}:{_ALL_BELOW}M")
    if not plan.has_own_folder():
        return [f"other users may read the keys in {plan.data_dir}. Give server.data_dir a folder of its own."]
    _icacls(plan.data_dir, "/grant", *(f"{owner}:{_ALL_BELOW}F" for owner in (_SYSTEM, _ADMINISTRATORS)))
    notes = []
    try:
        _icacls(plan.data_dir, "/grant", rf"{os.environ['USERDOMAIN']}\{os.environ['USERNAME']}:{_ALL_BELOW}M")
    except (KeyError, ServiceError):
        notes.append("commands that use the data folder, such as `users` and `export`, now need an elevated prompt.")
    _icacls(plan.data_dir, "/inheritance:r")  # last, so that a failure above locks no one out
    return notes


def _icacls(path: Path, *arguments: str) -> None:
    try:
        run_tool(Path(os.environ["SYSTEMROOT"]) / "System32" / "icacls.exe", path, *arguments, "/Q")
    except ServiceError as error:
        raise ServiceError(f"cannot set the permissions of {path}: {error} Choose a folder on a local disk.") from None

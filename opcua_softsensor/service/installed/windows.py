"""Installing, finding and removing a Windows service."""

import ctypes
import subprocess
import sys
import time
import winreg
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import wintypes

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.service.installed import windows_access
from opcua_softsensor.service.installed import windows_api as api
from opcua_softsensor.service.installed.plan import RESTART_SECONDS, TITLE, Installed, Plan
from opcua_softsensor.service.lifetime import LONGEST_STOP

assert sys.platform == "win32"

_ACCOUNT = r"NT AUTHORITY\LocalService"  # the service manager takes this spelling in every language
_CONNECT, _CREATE, _QUERY, _EVERYTHING = 0x1, 0x2, 0x4, 0xF01FF
_AT_BOOT, _LOG_ERRORS, _RESTART = 2, 1, 1
_DESCRIPTION, _FAILURE_ACTIONS, _ERRORS_ARE_FAILURES, _PRESHUTDOWN_TIME = 1, 2, 4, 7
_DENIED, _ALREADY_RUNNING, _NO_SUCH_SERVICE, _BEING_REMOVED = 5, 1056, 1060, 1072
_STATES = {api.STOPPED: "stopped", api.START_PENDING: "starting", api.STOP_PENDING: "stopping", api.RUNNING: "running"}
_REMEDIES = {
    _DENIED: "this needs an elevated prompt. Right-click Command Prompt, choose Run as administrator, and run it there",
    _BEING_REMOVED: "the service is still being removed. Close the Services window and the Task Manager, and try again",
}


def find(name: str) -> Installed | None:
    with _explained(), _handle(api.open_manager(None, None, _CONNECT)) as manager:
        if not _exists(manager, name):
            return None
        with _handle(api.open_service(manager, name, _QUERY)) as service:
            status = _status(service)
        command, start, account = (_setting(name, key) for key in ("ImagePath", "Start", "ObjectName"))
    state = _STATES.get(status.state, "paused")
    if status.state == api.STOPPED and status.own_error:
        state = f"stopped after a failure, with status {status.own_error}"
    is_running = status.state in (api.START_PENDING, api.RUNNING)
    return Installed(_split(str(command)), state, is_running, start == _AT_BOOT, str(account))


def install(plan: Plan) -> list[str]:
    if plan.user is not None:
        raise InputError(f"--user is for Linux. On Windows the service runs as {_ACCOUNT}, so leave it out.")
    windows_access.check_reachable(plan)
    configuration = (
        *(api.OWN_PROCESS, _AT_BOOT, _LOG_ERRORS, subprocess.list2cmdline(plan.command)),
        *(None, None, None, _ACCOUNT, ""),
    )
    title = f"{TITLE} ({plan.name})"
    with _explained(), _handle(api.open_manager(None, None, _CONNECT | _CREATE)) as manager:
        notes = windows_access.grant(plan)
        if _exists(manager, plan.name):
            with _handle(api.open_service(manager, plan.name, _EVERYTHING)) as service:
                _stop(service)
                api.change_service(service, *configuration, title)
                _set_options(service, plan)
        else:
            with _handle(api.create_service(manager, plan.name, title, _EVERYTHING, *configuration)) as service:
                _set_options(service, plan)
    return notes


def start(name: str) -> None:
    with _opened(name) as service:
        try:
            api.start_service(service, 0, None)
        except OSError as error:
            if error.winerror != _ALREADY_RUNNING:
                raise ServiceError(
                    f"the service is installed, but Windows cannot start it: {_words(error)}. "
                    f"See that {_ACCOUNT} may run {sys.executable}, and that no virus scanner blocks it."
                ) from None


def remove(name: str) -> None:
    with _opened(name) as service:
        _stop(service)
        api.delete_service(service)


def _set_options(service: int, plan: Plan) -> None:
    pauses = (RESTART_SECONDS, RESTART_SECONDS, 60)  # Windows repeats the last for ever
    restarts = (api.Action * len(pauses))(*(api.Action(_RESTART, 1000 * seconds) for seconds in pauses))
    options = {
        _DESCRIPTION: wintypes.LPCWSTR(f"Serves the estimates of {plan.config} over OPC UA."),
        _FAILURE_ACTIONS: api.FailureActions(3600, None, None, len(pauses), restarts),
        _ERRORS_ARE_FAILURES: wintypes.BOOL(True),  # or else only a crash would count
        _PRESHUTDOWN_TIME: wintypes.DWORD(1000 * LONGEST_STOP),
    }
    for level, option in options.items():
        try:
            api.change_option(service, level, ctypes.byref(option))
        except OSError:
            if not hasattr(ctypes.WinDLL("ntdll"), "wine_get_version"):  # Wine lacks some of these
                raise


def _stop(service: int) -> None:
    deadline = time.monotonic() + 2 * LONGEST_STOP
    while (state := _status(service).state) != api.STOPPED:
        if time.monotonic() > deadline:
            raise ServiceError("the service does not stop. See its log, or end its python.exe in the Task Manager.")
        if state == api.RUNNING:
            with suppress(OSError):  # it may have stopped just now
                api.control_service(service, api.CONTROL_STOP, api.Status())
        time.sleep(0.2)


def _exists(manager: int, name: str) -> bool:
    try:
        api.close_handle(api.open_service(manager, name, _QUERY))
    except OSError as error:
        if error.winerror != _NO_SUCH_SERVICE:
            raise
        return False
    return True


def _status(service: int) -> api.Status:
    status = api.Status()
    api.query_status(service, status)
    return status


def _setting(name: str, key: str) -> object:
    try:
        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, rf"SYSTEM\CurrentControlSet\Services\{name}") as settings:
            return winreg.QueryValueEx(settings, key)[0]
    except FileNotFoundError:
        return ""


def _split(command: str) -> list[str]:
    split, count = ctypes.WinDLL("shell32").CommandLineToArgvW, ctypes.c_int()
    split.restype = ctypes.POINTER(wintypes.LPWSTR)
    words = split(command, ctypes.byref(count))
    try:
        return list(words[: count.value])
    finally:
        ctypes.WinDLL("kernel32").LocalFree(words)


@contextmanager
def _opened(name: str) -> Iterator[int]:
    with (
        _explained(),
        _handle(api.open_manager(None, None, _CONNECT)) as manager,
        _handle(api.open_service(manager, name, _EVERYTHING)) as service,
    ):
        yield service


@contextmanager
def _handle(handle: int) -> Iterator[int]:
    try:
        yield handle
    finally:
        api.close_handle(handle)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = _REMEDIES.get(error.winerror) or f"Windows' service manager refuses: {_words(error)}"
        raise ServiceError(f"{cause}.") from None


def _words(error: OSError) -> str:
    return f"{(error.strerror or '').rstrip('. ')} (error {error.winerror})"

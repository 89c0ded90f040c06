"""The calls of Windows' Service Control Manager that we use. Each raises OSError when it fails."""

import ctypes
import sys
from ctypes import POINTER, Structure
from ctypes.wintypes import BOOL, DWORD, HANDLE, LPCWSTR, LPVOID
from typing import Any

assert sys.platform == "win32"

OWN_PROCESS = 0x10
STOPPED, START_PENDING, STOP_PENDING, RUNNING = 1, 2, 3, 4
CONTROL_STOP, CONTROL_INTERROGATE, CONTROL_SHUTDOWN, CONTROL_PRESHUTDOWN = 1, 4, 5, 15

ServiceMain = ctypes.WINFUNCTYPE(None, DWORD, LPVOID)
ControlHandler = ctypes.WINFUNCTYPE(DWORD, DWORD, DWORD, LPVOID, LPVOID)


class Status(Structure):
    _fields_ = tuple(
        (name, DWORD) for name in ("kind", "state", "accepts", "error", "own_error", "check_point", "wait_hint")
    )


class TableEntry(Structure):
    _fields_ = (("name", LPCWSTR), ("main", ServiceMain))


class Action(Structure):
    _fields_ = (("kind", DWORD), ("milliseconds", DWORD))


class FailureActions(Structure):
    _fields_ = (
        ("forget_seconds", DWORD),
        ("reboot_message", LPCWSTR),
        ("command", LPCWSTR),
        ("count", DWORD),
        ("actions", POINTER(Action)),
    )


_advapi32 = ctypes.WinDLL("advapi32", use_last_error=True)


def _function(name: str, result: Any, *arguments: Any) -> Any:
    def check(returned: Any, *_: Any) -> Any:
        if not returned:
            raise ctypes.WinError(ctypes.get_last_error())
        return returned

    function = getattr(_advapi32, name)
    function.restype, function.argtypes, function.errcheck = result, arguments, check
    return function


# Kind, start, error control; command, group, tag, dependencies, account and password.
_CONFIGURATION = (DWORD, DWORD, DWORD, LPCWSTR, LPCWSTR, LPVOID, LPCWSTR, LPCWSTR, LPCWSTR)

open_manager = _function("OpenSCManagerW", HANDLE, LPCWSTR, LPCWSTR, DWORD)
open_service = _function("OpenServiceW", HANDLE, HANDLE, LPCWSTR, DWORD)
close_handle = _function("CloseServiceHandle", BOOL, HANDLE)
create_service = _function("CreateServiceW", HANDLE, HANDLE, LPCWSTR, LPCWSTR, DWORD, *_CONFIGURATION)
change_service = _function("ChangeServiceConfigW", BOOL, HANDLE, *_CONFIGURATION, LPCWSTR)
change_option = _function("ChangeServiceConfig2W", BOOL, HANDLE, DWORD, LPVOID)
delete_service = _function("DeleteService", BOOL, HANDLE)
start_service = _function("StartServiceW", BOOL, HANDLE, DWORD, LPVOID)
control_service = _function("ControlService", BOOL, HANDLE, DWORD, POINTER(Status))
query_status = _function("QueryServiceStatus", BOOL, HANDLE, POINTER(Status))

start_dispatcher = _function("StartServiceCtrlDispatcherW", BOOL, POINTER(TableEntry))
register_handler = _function("RegisterServiceCtrlHandlerExW", HANDLE, LPCWSTR, ControlHandler, LPVOID)
set_status = _function("SetServiceStatus", BOOL, HANDLE, POINTER(Status))

"""Getting a word in before Windows ends a program: its console is closed, its user logs off, or the PC shuts down."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

assert sys.platform == "win32"

_CTRL_CLOSE, _CTRL_LOGOFF, _CTRL_SHUTDOWN = 2, 5, 6
_WM_CLOSE, _WM_QUIT, _WM_ENDSESSION = 0x10, 0x12, 0x16
_WINDOW_PROCEDURE = -4
_FIRST_OF_THE_APPLICATIONS = 0x3FF

_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)

_kernel32, _user32 = ctypes.WinDLL("kernel32"), ctypes.WinDLL("user32")
_user32.CreateWindowExW.restype = wintypes.HWND
_user32.DefWindowProcW.argtypes, _user32.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM
_user32.SetWindowLongPtrW.argtypes = (wintypes.HWND, ctypes.c_int, _WindowProcedure)


@contextmanager
def before_session_ends(finish: Callable[[], None]) -> Iterator[None]:
    """`finish` is called from another thread. The process ends when it returns, or after about 5 s."""

    def on_console_event(event: int) -> bool:
        is_the_end = event in (_CTRL_CLOSE, _CTRL_LOGOFF, _CTRL_SHUTDOWN)
        if is_the_end:
            finish()
        return is_the_end  # Ctrl+C and Ctrl+Break go on to Python's own handler

    handler = _ConsoleHandler(on_console_event)
    _kernel32.SetConsoleCtrlHandler(handler, True)
    _kernel32.SetProcessShutdownParameters(_FIRST_OF_THE_APPLICATIONS, 0)  # while LabVIEW can still take the outputs
    window = threading.Thread(target=_keep_a_window, args=(finish,), name="session", daemon=True)
    window.start()
    try:
        yield
    finally:
        _kernel32.SetConsoleCtrlHandler(handler, False)
        _user32.PostThreadMessageW(window.native_id, _WM_QUIT, 0, 0)
        window.join(1)


def _keep_a_window(finish: Callable[[], None]) -> None:
    """A hidden one. A program that has loaded user32.dll, as Python has, hears of a log-off only through a window."""

    def on_message(window: int, message: int, is_ending: int, reason: int) -> int:
        if message == _WM_CLOSE or (message == _WM_ENDSESSION and is_ending):  # the first is from taskkill
            finish()
        return int(_user32.DefWindowProcW(window, message, is_ending, reason))

    procedure, message = _WindowProcedure(on_message), wintypes.MSG()
    window = _user32.CreateWindowExW(0, "STATIC", "softsensor", 0, 0, 0, 0, 0, None, None, None, None)
    if window:
        _user32.SetWindowLongPtrW(window, _WINDOW_PROCEDURE, procedure)
        while _user32.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
            _user32.DispatchMessageW(ctypes.byref(message))
        _user32.DestroyWindow(wintypes.HWND(window))  # while its procedure still exists

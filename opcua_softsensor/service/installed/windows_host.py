"""Answering Windows' Service Control Manager from inside the service."""

import sys
import threading
from collections.abc import Callable

from opcua_softsensor.service.installed import windows_api as api
from opcua_softsensor.service.lifetime import LONGEST_STOP, Stop

assert sys.platform == "win32"

# Stop, shutdown and pre-shutdown. The last comes before other services end, so the plant's server is still there.
_ACCEPTS = 0x1 | 0x4 | 0x100
_NOT_IMPLEMENTED, _NOT_STARTED_AS_A_SERVICE, _OWN_ERROR = 120, 1063, 1066


def as_service(work: Callable[[Stop], int]) -> int | None:
    """The exit status of `work`, which runs in a thread of Windows'. None if a person started this process."""
    host = _Host(work)
    table = (api.TableEntry * 2)(api.TableEntry("", api.ServiceMain(host.main)))  # an empty entry ends it
    try:
        api.start_dispatcher(table)
    except OSError as error:
        if error.winerror == _NOT_STARTED_AS_A_SERVICE:
            return None
        raise
    host.stop.ask_and_wait()  # it has finished, unless the manager itself has gone
    return host.status


class _Host:
    def __init__(self, work: Callable[[Stop], int]) -> None:
        self.status, self.stop = 1, Stop()
        self._work = work
        self._handler = api.ControlHandler(self._control)
        self._handle, self._state = None, api.START_PENDING
        self._reporting = threading.Lock()

    def main(self, *_: object) -> None:
        self._handle = api.register_handler("", self._handler, None)
        # At once: Windows restarts a service that fails while it runs, but not one that fails while it starts.
        self._report(api.RUNNING)
        try:
            self.status = self._work(self.stop)
        finally:
            self._report(api.STOPPED)
            self.stop.finished.set()

    def _control(self, control: int, *_: object) -> int:
        if control in (api.CONTROL_STOP, api.CONTROL_SHUTDOWN, api.CONTROL_PRESHUTDOWN):
            self._report(api.STOP_PENDING)
            self.stop.ask()
        elif control != api.CONTROL_INTERROGATE:
            return _NOT_IMPLEMENTED
        return 0

    def _report(self, state: int) -> None:
        status = api.Status(api.OWN_PROCESS, state, _ACCEPTS if state == api.RUNNING else 0)
        if state == api.STOP_PENDING:
            status.check_point, status.wait_hint = 1, 1000 * LONGEST_STOP
        elif state == api.STOPPED and self.status:
            status.error, status.own_error = _OWN_ERROR, self.status
        with self._reporting:
            if self._state != api.STOPPED:  # after which the handle is void
                self._state = state
                api.set_status(self._handle, status)

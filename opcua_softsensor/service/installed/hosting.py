"""The process that a service manager starts. No one sees its console, so whatever ends it goes into its log."""

import logging
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.service.lifetime import Stop, run_until, stop_requests
from opcua_softsensor.service.log import logging_to
from opcua_softsensor.whole_files import check_writable

# `service install` looks for these in the log.
STARTED, FAILED = "the service has started", "it cannot run: "

_log = logging.getLogger(__name__)


def host(config: Path, overrides: Sequence[str], log: Path) -> int:
    """Returns the exit status."""

    def work(stop: Stop) -> int:
        with logging_to(sys.stderr, log):
            return _serve(config, overrides, stop)

    if sys.platform == "win32":
        from opcua_softsensor.service.installed.windows_host import as_service

        if (status := as_service(work)) is not None:
            return status
    check_writable(log)
    with stop_requests() as stop:
        return work(stop)


def _serve(config: Path, overrides: Sequence[str], stop: Stop) -> int:
    try:
        run_until(stop, _running(config, overrides))
    except (InputError, ServiceError, OSError) as error:
        _log.error("%s%s", FAILED, error)
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        _log.exception("%s%r.", FAILED, error)
        return 1
    _log.info("the service has stopped")
    return 0


@asynccontextmanager
async def _running(config: Path, overrides: Sequence[str]) -> AsyncIterator[None]:
    # Only now, as Windows gives a service 30 s to answer, and loading these can take longer at boot.
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.service.service import serving

    async with serving(Configuration(config, overrides)):
        _log.info(STARTED)
        yield

"""The `softsensor` command as a user runs it."""

import asyncio
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from asyncua import Client

PATIENCE = 180  # seconds
CHECKOUT = Path(__file__).parents[1]


def command(*arguments: str | Path) -> list[str]:
    return [sys.executable, "-m", "opcua_softsensor", *map(str, arguments)]


def run(*arguments: str | Path) -> tuple[float, float]:
    """Seconds on the wall, and the most memory in MB that any look at it saw."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command(*arguments), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
    if process.returncode:
        raise RuntimeError(f"softsensor {arguments[0]} failed")
    return time.perf_counter() - started, peak / 1e6


@contextmanager
def started(*arguments: str | Path, checkout: Path = CHECKOUT) -> Iterator[psutil.Popen]:
    """The package of that checkout. What it prints is shown only if something fails."""
    with (
        tempfile.TemporaryFile() as log,
        psutil.Popen(command(*arguments), cwd=checkout, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        except Exception as error:
            log.seek(0)
            error.add_note(log.read().decode(errors="replace")[-500:])
            raise
        finally:
            with suppress(psutil.NoSuchProcess):
                process.terminate()


def patient_client(endpoint: str) -> Client:
    client = Client(endpoint, timeout=PATIENCE, watchdog_intervall=PATIENCE)
    client.session_timeout = 1000 * PATIENCE
    return client


async def connect(endpoint: str, server: psutil.Popen) -> Client:
    """Waits for the server to come up."""
    async with asyncio.timeout(PATIENCE):
        while server.poll() is None:
            client = patient_client(endpoint)
            with suppress(OSError):
                await client.connect()
                return client
            await asyncio.sleep(0.1)
    raise RuntimeError("the service has stopped")

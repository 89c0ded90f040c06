import gc
import os
import sys
from pathlib import Path

# Before NumPy loads: its threads only slow down matrices this small, and tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

# Dozens of tests start Python, which takes three times as long if it must compile every module each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

if sys.platform == "win32":
    from tests.support import wine

    wine.work_around_its_faults()
    # There machine code rounds otherwise, and many tests compare two runs bit for bit. Its own tests switch it on.
    os.environ.setdefault("SOFTSENSOR_MACHINE_CODE", "0")


def pytest_runtest_setup():
    """Left alone, the collector stops a running service for a second, and blames a leak on a test picked by chance."""
    gc.collect()
    gc.freeze()  # so the next collection need not walk through this again


@pytest.fixture(scope="session", autouse=True)
def _patience_with_plants():
    """A service in the tests' own process would take a pause of that process for its plant's silence."""
    from opcua_softsensor.opcua.client import subscriber, subscription

    with pytest.MonkeyPatch.context() as patch:
        for module in (subscriber, subscription):
            patch.setattr(module, "SILENCE", 20.0)
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("SOFTSENSOR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real measurements: set SOFTSENSOR_DATA to their folder")
    return Path(folder).resolve()

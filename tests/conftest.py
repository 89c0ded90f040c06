import os
import sys
from pathlib import Path

# Before NumPy loads: its threads only slow down matrices this small, and tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

if sys.platform == "win32":
    from tests.support import wine

    wine.work_around_its_faults()
    # There machine code rounds otherwise, and many tests compare two runs bit for bit. Its own tests switch it on.
    os.environ.setdefault("SOFTSENSOR_MACHINE_CODE", "0")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("SOFTSENSOR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real measurements: set SOFTSENSOR_DATA to their folder")
    return Path(folder).resolve()

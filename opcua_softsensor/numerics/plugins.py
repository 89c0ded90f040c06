"""Letting CasADi find its plug-ins, such as the one for a look-up table in a user's model."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def show_casadi_its_folder() -> None:
    """On Windows it garbles its own path if that has an umlaut. It reads the same path rightly from the environment."""
    if sys.platform == "win32" and "CASADIPATH" not in os.environ and (spec := find_spec("casadi")) and spec.origin:
        import ctypes

        # Its C runtime is not Python's, and keeps a copy of the environment.
        ctypes.cdll.msvcrt._wputenv(f"CASADIPATH={Path(spec.origin).parent}")

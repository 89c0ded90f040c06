"""Removing what a plant PC does not need."""

import shutil
from collections.abc import Iterable
from pathlib import Path

_OF_PYTHON = (
    *("lib", "bin"),  # micromamba's, in Linux's layout. On Windows, lib and Lib would be one folder.
    *("Library", "Scripts", "Tools", "conda-meta", "etc", "include", "libs", "share", "*.pdb", "pythonw.exe"),
    *("Lib/test", "Lib/idlelib", "Lib/tkinter", "Lib/turtledemo", "Lib/ensurepip", "Lib/venv", "Lib/site-packages/*"),
    *("DLLs/_tkinter.pyd", "DLLs/*test*.pyd", "DLLs/xx*.pyd", "DLLs/*.ico", "**/__pycache__"),
)
_OF_PACKAGES = (
    *("bin", "share", ".lock", "*.dist-info/direct_url.json"),  # the last names a path on the computer that builds
    *("**/tests", "**/*.pyi", "**/*.a", "**/*.la", "**/*.lib", "**/*.pdb"),
    *("casadi/*.exe", "casadi/include", "casadi/cmake", "casadi/pkgconfig"),
    *("plotly/labextension", "plotly/package_data/datasets", "plotly/package_data/widgetbundle.js"),  # for notebooks
)


def trim_python(home: Path) -> None:
    for library in (home / "Library" / "bin").glob("*.dll"):
        if not (home / library.name).exists():
            library.replace(home / "DLLs" / library.name)  # where Python finds it, whatever the PATH says
    _remove(home, _OF_PYTHON)


def trim_packages(packages: Path) -> None:
    _remove(packages, _OF_PACKAGES)


def _remove(folder: Path, patterns: Iterable[str]) -> None:
    for pattern in patterns:
        for path in sorted(folder.glob(pattern), reverse=True):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

"""Keeping the DLLs that something loads, and making sure that none is missing.

Wine has its own copies of Microsoft's runtimes, so a trial there would not show that a fresh Windows lacks one.
"""

import sys
from fnmatch import fnmatch
from pathlib import Path

import pefile

# Loaded by name while the program runs, so that no import table shows them.
_LOADED_BY_NAME = (
    *("llvmlite.dll", "python3.dll", "ucrtbase.dll", "api-ms-win-*.dll"),
    # What a user's model may call for. CasADi's optimisers, the bulk of it, cannot be part of a model.
    *("libcasadi_interpolant_*", "libcasadi_rootfinder_*newton.dll", "libcasadi_rootfinder_bisection.dll"),
    *(f"libcasadi_linsol_{name}.dll" for name in ("qr", "ldl", "symbolicqr", "tridiag", "lsqr", "csparse*")),
    *("libcasadi_integrator_*", "libcasadi_rootfinder_kinsol.dll"),
)
_OF_WINDOWS = {
    *("advapi32", "bcrypt", "bcryptprimitives", "combase", "crypt32", "dbghelp", "gdi32", "iphlpapi", "kernel32"),
    *("msvcrt", "ncrypt", "netapi32", "ntdll", "ole32", "oleaut32", "pdh", "powrprof", "propsys", "psapi", "rpcrt4"),
    *("secur32", "shell32", "shlwapi", "user32", "userenv", "version", "winmm", "ws2_32", "wsock32"),
}


def keep_those_in_use(home: Path) -> None:
    by_name: dict[str, list[Path]] = {}
    for library in home.rglob("*.dll"):
        by_name.setdefault(library.name.lower(), []).append(library)
    used = {name for name in by_name if any(fnmatch(name, pattern) for pattern in _LOADED_BY_NAME)}
    waiting = [*home.glob("*.exe"), *home.rglob("*.pyd"), *(path for name in used for path in by_name[name])]
    while waiting:
        user = waiting.pop()
        for name in _imports(user) - used:
            if name in by_name:
                used.add(name)
                waiting += by_name[name]
            elif name.removesuffix(".dll") not in _OF_WINDOWS and not name.startswith("api-ms-win-"):
                sys.exit(f"Error: {user.name} needs {name}. Add it to the folder, or if Windows has it, to {__file__}.")
    for name in by_name.keys() - used:
        for library in by_name[name]:
            library.unlink()


def _imports(path: Path) -> set[str]:
    with pefile.PE(path, fast_load=True) as image:
        image.parse_data_directories(
            [pefile.DIRECTORY_ENTRY["IMAGE_DIRECTORY_ENTRY_IMPORT"]], import_dllnames_only=True
        )
        return {entry.dll.decode().lower() for entry in getattr(image, "DIRECTORY_ENTRY_IMPORT", ())}

"""`python -m bundle` builds the zip for a Windows PC. It needs micromamba, and the extra `bundle`."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from bundle import PYTHON, libraries, licences, trimming

PROJECT = Path(__file__).resolve().parent.parent

# Isolated (-I), so that no other Python on the PC, and no file in the current folder, can get in its way.
_LAUNCHER = '@"%~dp0python\\python.exe" -I -m opcua_softsensor %*\n'
_READ_ME = """\
opcua-softsensor {version}, for 64-bit Windows 10 and later

Open a Command Prompt in this folder, and run:

    softsensor demo

Then open http://127.0.0.1:8050 in a browser. Nothing has to be installed.

Keep your configuration and its data in another folder: an upgrade replaces this one.
The manual starts at manual\\README.md, and the licences at licences\\README.txt.
"""
# filterpy needs matplotlib only for plots of its own. Of Polars' two builds, the one without AVX2 runs everywhere.
_LEFT_OUT = ("matplotlib", "polars-runtime-32")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bundle", description=__doc__)
    parser.add_argument("--out", type=Path, default=PROJECT / "dist", help="the folder for the zip (default: dist)")
    out = parser.parse_args().out
    if not shutil.which("micromamba"):
        sys.exit("Error: micromamba fetches Python for Windows, and is not on the PATH. Install it first.")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="softsensor-bundle-") as work:
        folder = Path(work) / "softsensor"
        version = assemble(folder, Path(work))
        archive = out / f"softsensor-{version}-windows.zip"
        pack(folder, archive)
        unpacked = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    print(f"Wrote {archive}: {archive.stat().st_size / 1e6:.0f} MB, and {unpacked / 1e6:.0f} MB once unzipped.")


def assemble(folder: Path, work: Path) -> str:
    """Returns the release's number."""
    home = folder / "python"
    _run(
        *("micromamba", "create", "--quiet", "--yes", "--always-copy", "--prefix", home, "--platform", "win-64"),
        *("--override-channels", "--channel", "conda-forge", f"python={PYTHON}"),
    )
    notices = licences.of_python(home, folder / "licences")
    trimming.trim_python(home)

    _run(sys.executable, "-m", "uv", "build", "--quiet", "--wheel", "--out-dir", work / "wheel", PROJECT)
    (wheel,) = (work / "wheel").glob("*.whl")
    packages = home / "Lib" / "site-packages"
    _install(wheel, packages, work)
    notices += licences.of_packages(packages, folder / "licences")
    trimming.trim_packages(packages)
    libraries.keep_those_in_use(home)

    version = wheel.name.split("-")[1]
    for name, text in {
        "softsensor.cmd": _LAUNCHER,
        "README.txt": _READ_ME.format(version=version),
        "licences/README.txt": licences.overview(notices),
    }.items():
        (folder / name).write_text(text, "utf-8", newline="\r\n")
    shutil.copytree(PROJECT / "docs", folder / "manual" / "docs", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    for name in ("README.md", "LICENSE"):
        shutil.copy(PROJECT / name, folder / "manual")
    return version


def pack(folder: Path, archive: Path) -> None:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    if len({str(path).lower() for path in files}) < len(files):
        sys.exit("Error: two files' names differ only in case, so Windows could not unzip them.")
    draft = archive.with_suffix(".part")
    with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
        for path in files:
            packed.write(path, path.relative_to(folder.parent))
    draft.replace(archive)


def _install(wheel: Path, packages: Path, work: Path) -> None:
    """With uv, as pip would decide what a package needs by the computer that it runs on."""
    overrides = work / "overrides.txt"
    overrides.write_text("".join(f"{name}; sys_platform == 'never'\n" for name in _LEFT_OUT))
    _run(
        *(sys.executable, "-m", "uv", "pip", "install", "--quiet", "--link-mode", "copy", "--only-binary", ":all:"),
        *("--python", sys.executable, "--python-platform", "x86_64-pc-windows-msvc", "--python-version", PYTHON),
        *("--overrides", overrides, "--target", packages, wheel),
    )


def _run(*command: str | Path) -> None:
    if subprocess.run(command, check=False).returncode:
        sys.exit(f"Error: this failed, for the reason above: {' '.join(map(str, command))}")


if __name__ == "__main__":
    main()

"""Runs the benchmarks, each in a fresh process on one thread of BLAS, and prints their table.

The peers come with `pip install -e ".[benchmark]"`. The exit status is 1 if a benchmark could not be completed,
as when two sides' results disagree.
"""

import argparse
import multiprocessing
import os
import platform
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

from benchmarks.measuring import Lengths, measure

NAMES = ("tank", "raceway", "doubts", "cells", "unscented", "replay", "startup", "reactors")
PACKAGES = ("casadi", "llvmlite", "numpy", "asyncua", "filterpy", "do-mpc", "dynamax", "jax")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument("--frames", type=int, default=Lengths.frames, help="frames of the tank")
    parser.add_argument("--years", type=int, nargs="+", default=Lengths.years, help="lengths of the replayed logs")
    parser.add_argument("--reactors", type=int, nargs="+", default=Lengths.reactors, help="reactors in the service")
    parser.add_argument("--seconds", type=int, default=Lengths.seconds, help="how long they are watched")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, as the service's peer")
    options = vars(parser.parse_args())
    names = options.pop("names") or NAMES
    if strangers := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(strangers)}; choose from {', '.join(NAMES)}")

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"{hardware()}\n{software()}\n\n| Work | Against | Measured |\n|---|---|---|")
    status = 0
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            try:
                for figure in pool.submit(measure, name, Lengths(**options)).result():
                    print(figure.as_row(), flush=True)
            except Exception:
                traceback.print_exc()
                status = 1
    return status


def hardware() -> str:
    processor, listing = platform.processor(), Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    memory, busy = psutil.virtual_memory().total / 2**30, psutil.cpu_percent(1)
    return (
        f"{processor}, {os.cpu_count()} cores ({busy:.0f} % busy at the start), {memory:.0f} GiB, {platform.system()}"
    )


def software() -> str:
    return ", ".join([f"Python {platform.python_version()}", *(f"{name} {_version(name)}" for name in PACKAGES)])


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "missing"


if __name__ == "__main__":
    sys.exit(main())

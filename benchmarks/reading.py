"""How long a year of one-minute data with 10 columns takes to read, and ten years, beside Polars alone.

Each reading runs in a fresh process. Polars is told the dialect and does none of the checks.
A plate of 48 wells, with a row for each well and time, shows whether splitting grows in proportion to the rows.
Run: python -m benchmarks.reading [--years 1 10]
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.formats import LARGEST_FILE
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.times import MINUTE, SECOND

MINUTES_A_YEAR = 525_600
WELLS = [f"{row}{column:02}" for row in "ABCDEF" for column in range(1, 9)]
DIALECTS = {  # time format, delimiter, decimal comma, zone
    "ISO, commas": ("%Y-%m-%d %H:%M:%S", ",", False, "UTC"),
    "day first, decimal commas, local time": ("%d.%m.%Y %H:%M:%S", ";", True, "Europe/Madrid"),
}


def write(path: Path, years: int, dialect: str) -> None:
    form, delimiter, decimal_comma, zone = DIALECTS[dialect]
    random, rows = np.random.default_rng(0), years * MINUTES_A_YEAR
    times = pl.Series(1_420_070_400_000 + np.arange(rows) * MINUTE).cast(pl.Datetime("ms", "UTC"))
    columns = {f"signal {number} [g/L]": random.normal(50, 10, rows).round(4) for number in range(10)}
    frame = pl.DataFrame({"time": times.dt.convert_time_zone(zone).dt.to_string(form), **columns})
    frame.write_csv(path, separator=delimiter, decimal_comma=decimal_comma)


def write_plate(path: Path, rounds: int) -> None:
    random, rows = np.random.default_rng(0), rounds * len(WELLS)
    times = pl.Series(1_420_070_400_000 + np.arange(rows) * SECOND).cast(pl.Datetime("ms"))
    columns = {f"signal {number}": random.normal(50, 10, rows).round(4) for number in range(3)}
    pl.DataFrame({"time": times, "position": WELLS * rounds, **columns}).write_csv(path)


def measure_plate(path: Path) -> tuple[int, float]:
    """Signals, and seconds of CPU."""
    started = time.process_time()
    return len(read_logs([path], LogSettings()).series), time.process_time() - started


def measure(path: Path, dialect: str, use_polars: bool) -> tuple[int, float, float, float]:
    """Rows, seconds on the wall and of CPU, and the peak of memory in MB."""
    form, delimiter, decimal_comma, zone = DIALECTS[dialect]
    wall, processor = time.perf_counter(), time.process_time()
    if use_polars:
        rows = len(pl.read_csv(path, separator=delimiter, decimal_comma=decimal_comma)["time"].str.to_datetime(form))
    else:
        rows = len(read_logs([path], LogSettings(zone=zone)).series[-1].values)
    return rows, time.perf_counter() - wall, time.process_time() - processor, peak_memory() / 1e6


def peak_memory() -> int:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[1, 10])
    lengths = parser.parse_args().years
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        path = Path(folder) / "log.csv"
        for years in lengths:
            for dialect in DIALECTS:
                pool.apply(write, (path, years, dialect))
                rows, wall, processor, memory = pool.apply(measure, (path, dialect, False))
                assert rows == years * MINUTES_A_YEAR
                peer = pool.apply(measure, (path, dialect, True))[2]
                print(
                    f"{years:2} y, {path.stat().st_size / 1e6:3.0f} MB, {dialect}: {wall:.2f} s, {processor:.2f} s of "
                    f"CPU ({processor / peer:.1f} times Polars alone), peak {memory:.0f} MB",
                    flush=True,
                )
        for rounds in (2_000, 8_000, 32_000):
            pool.apply(write_plate, (path, rounds))
            signals, processor = pool.apply(measure_plate, (path,))
            assert signals == 3 * len(WELLS)
            rows = rounds * len(WELLS)
            print(
                f"48 wells, {rows:9,} rows: {processor:.2f} s of CPU, {1e6 * processor / rows:.2f} us a row", flush=True
            )
        with path.open("wb") as file:
            file.truncate(LARGEST_FILE + 1)
        started = time.perf_counter()
        try:
            read_logs([path], LogSettings())
        except InputError as error:
            print(f"Refused in {1000 * (time.perf_counter() - started):.1f} ms: {error}")


if __name__ == "__main__":
    main()

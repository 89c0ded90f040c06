"""`softsensor replay` of years at one minute, of `stirred-tank` with dilution, from a file to a file."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.examples import CONFIG
from benchmarks.measuring import Figure, Lengths
from benchmarks.processes import run

DAYS, MINUTES_A_YEAR = 73, 525_600


def figures(lengths: Lengths) -> Iterator[Figure]:
    config = CONFIG / "stirred-tank.toml"
    with tempfile.TemporaryDirectory() as folder:
        simulated, log, out = (Path(folder) / f"{name}.csv" for name in ("simulated", "log", "out"))
        run("simulate", config, "--hours", str(24 * DAYS), "--out", simulated)
        for years in lengths.years:
            rows = years * MINUTES_A_YEAR
            _lengthen(simulated, log, rows)
            seconds, memory = run("replay", config, log, "--out", out)
            written, empty = pl.scan_csv(out).select(pl.len(), pl.nth(1).null_count()).collect().row(0)
            if (written, empty) != (rows, 0):
                raise AssertionError(f"{rows} rows gave {written} of results, {empty} of them empty")
            sizes = f"{log.stat().st_size / 1e6:.0f} MB in, {out.stat().st_size / 1e6:.0f} MB out"
            yield Figure(f"Replay of {years} y, {sizes}", "", f"{seconds:.1f} s, {memory:.0f} MB")


def _lengthen(simulated: Path, log: Path, rows: int) -> None:
    """The run from its start, then its last 30 days over and over: by then the culture has settled."""
    run = pl.read_csv(simulated).head(DAYS * 1440)
    signals = run.select(name for name in run.columns[1:] if not name.startswith("true"))
    settled = signals.tail(30 * 1440)
    whole = pl.concat([signals, *[settled] * (rows // len(settled))]).head(rows)
    times = (pl.int_range(rows) * 60_000 + 1_420_070_400_000).cast(pl.Datetime("ms")).dt.to_string("%FT%TZ")
    whole.select(times.alias("time"), pl.all()).write_csv(log)

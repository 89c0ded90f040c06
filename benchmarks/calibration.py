"""Times `softsensor calibrate` on the paper's ten parameters of the 100-cell raceway, from one simulated day.

The plant shares the model's equations and start, and has other values of all ten.
"""

import argparse
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.processes import command, run
from opcua_softsensor.resources import EXAMPLES

# Inside the limits of the paper's search, and 11 to 73 % from its result, where the calibration starts.
TRUTH = {
    "ka": 95.0,
    "ki": 200.0,
    "m": 0.004,
    "n": 1.35,
    "k_o2": 0.8,
    "z": 4.0,
    "pmax": 3.3e-5,
    "r_o2": 1.2e-6,
    "r_co2": 7e-6,
    "biomass_yield": 0.28,
}
_SETTINGS = (
    "tuning.x0.biomass=0.4",
    "simulation.start_hour=0",
    "simulation.process_noise=false",
    "simulation.lab.biomass={every=6, delay=0, noise=0.01}",
    *(f"simulation.parameters.{name}={value}" for name, value in TRUTH.items()),
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--workers", type=int, default=2, help="processes of the search")
    parser.add_argument("--seed", type=int, default=0, help="of the weather, the noise and the search")
    options = parser.parse_args()
    example = str(EXAMPLES / "raceway.toml")
    shared = [example, f"--seed={options.seed}", *(f"--set=reactors.Raceway.{s}" for s in _SETTINGS)]
    with tempfile.TemporaryDirectory() as folder:
        log, samples = Path(folder, "day.csv"), Path(folder, "samples.csv")
        run("simulate", *shared, "--hours=24", "--out", log, "--samples-out", samples)
        fitting = (f"--fit={','.join(TRUTH)}", "--hold-out=0", f"--workers={options.workers}")
        printed, wall, cpu = timed("calibrate", *shared, log, "--samples", samples, *fitting)
    print(f"\n{next(line for line in printed.splitlines() if line.startswith('Fitted in'))}\n")
    print("| Parameter | Start | Truth | Found | 95 % interval | Holds the truth |\n|---|---|---|---|---|---|")
    inside = 0
    for name, (start, found, lower, upper) in entries_in(printed).items():
        inside += (holds := lower <= TRUTH[name] <= upper)
        cells = (name, start, TRUTH[name], found, f"{lower:g} to {upper:g}", "yes" if holds else "no")
        print(f"| {' | '.join(map(str, cells))} |")
    print(f"\nThe truth is inside {inside} of {len(TRUTH)} intervals.")
    print(f"With --workers {options.workers}: {wall:.0f} s on the wall, {cpu:.0f} s of CPU.")


def timed(*arguments: str | Path) -> tuple[str, float, float]:
    """What the command prints, and its seconds on the wall and of CPU, those of its workers included."""
    started, used = time.perf_counter(), {}
    with tempfile.TemporaryFile("w+") as output, psutil.Popen(command(*arguments), stdout=output) as process:
        # Windows does not add a child's time to its parent's, so each process is watched.
        while process.poll() is None:
            with suppress(psutil.Error):
                for member in (process, *process.children(recursive=True)):
                    used[member.pid] = sum(member.cpu_times()[:2])
            time.sleep(0.25)
        if process.returncode:
            raise RuntimeError(f"softsensor {arguments[0]} failed")
        output.seek(0)
        return output.read(), time.perf_counter() - started, sum(used.values())


def entries_in(printed: str) -> dict[str, list[float]]:
    """Each parameter's start, result and interval."""
    rows = {cells[0]: cells[1:5] for cells in map(str.split, printed.splitlines()) if cells}
    return {name: [float(cell) for cell in rows[name]] for name in TRUTH}


if __name__ == "__main__":
    main()

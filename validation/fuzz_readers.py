"""Damage sample files at random, and check that each is read or is refused with a clear error.

Anything else is a fault: another exception, a warning, a file that takes longer than the limit, or more memory than
the cap. Each such file is kept. Workbooks are also damaged inside their archives. Needs Linux.
Run: python -m validation.fuzz_readers FILE-OR-FOLDER... [--minutes 20] [--seed 0] [--keep FOLDER]
"""

import argparse
import faulthandler
import io
import random
import re
import resource
import signal
import sys
import time
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.inspection import inspect_file
from opcua_softsensor.logs.labels import own_log
from opcua_softsensor.logs.own_samples import own_samples
from opcua_softsensor.logs.samples import read_samples

MOST_MEMORY = 3 * 10**9  # bytes
MOST_SECONDS = 10  # of CPU, for one file
LARGEST_SAMPLE = 60_000  # bytes

WORDS = [
    *",;\t\n\"-:./ []()±%#",
    *("", "0", "1", "2", "-1", "1e308", "99999999999", "2,5", "15.30", "10am", "24:00", "nan", "inf", "1900-01-01"),
    *("2199-12-31 23:59", "2025-10-26 02:30", "1/2/24", "time", "Date", "time [h]", "received", "Value", "Tag", "Unit"),
    *("Reactor", "PBR1", "A", "B", "g/L", "°C", "(PDT)", "[Data]", "Quality", "biomass", "\n\n", "\0", "٣", "²", "{}"),
]  # fmt: skip
SETTINGS = [
    LogSettings(),
    LogSettings(zone="Europe/Madrid", date_order="day-first", time_unit="h"),
    LogSettings(select=["east", "PBR1"], averaged_over="1 h", clock_offset="-7 min", units={"biomass": "mg/L"}),
    LogSettings(split_by=["Reactor", "vessel", "tube", "Value"], header_line=1),
]


def damaged(data: bytes, others: list[bytes], chance: random.Random) -> bytes:
    if data.startswith(b"PK") and chance.random() < 0.8:
        packed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
            victim = chance.choice([name for name in old.namelist() if re.search("sheet|content|Strings", name)])
            for name in old.namelist():
                new.writestr(name, damaged_markup(old.read(name), chance) if name == victim else old.read(name))
        return packed.getvalue()
    for _ in range(chance.choice([1, 1, 2, 3, 6])):
        data = damaged_once(data, chance.choice(others), chance)
    return data


def damaged_markup(text: bytes, chance: random.Random) -> bytes:
    """Mostly between the tags or within quotes, so that the XML stays whole and the cells are reached."""
    for _ in range(chance.randint(1, 3)):
        place = chance.choice(list(re.finditer(rb'(?<=>)[^<>]+(?=<)|(?<==")[^"]*|^', text)))
        text = text[: place.start()] + chance.choice(WORDS).encode() + text[place.end() :]
    return text


def damaged_once(data: bytes, other: bytes, chance: random.Random) -> bytes:
    lines, word = data.split(b"\n"), chance.choice(WORDS).encode()
    row, place = chance.randrange(len(lines)), chance.randrange(len(data) + 1)
    match chance.randrange(10):
        case 0:
            return data[:place]
        case 1:
            return data[:place] + chance.randbytes(1) + data[place + 1 :]
        case 2:
            return data[:place] + word + data[place:]
        case 3:
            return data + other
        case 4:
            del lines[row : row + chance.randint(1, 3)]
        case 5:
            lines[row:row] = [chance.choice(lines + other.split(b"\n")[:5])] * chance.choice([1, 1, 2, 50])
        case 6:
            lines[row:] = chance.sample(lines[row:], len(lines) - row)
        case kind:  # a cell, or a whole column
            column = 2 * chance.randrange(6)
            for index in range(row, len(lines) if kind == 9 else row + 1):
                cells = re.split(rb"([,;\t])", lines[index])
                cells[column : column + 1] = [word]
                lines[index] = b"".join(cells)
    return b"\n".join(lines)


def read(path: Path, settings: LogSettings) -> None:
    inspection = inspect_file(path, settings)
    log = own_log(inspection.log, "PBR1")
    log.spell(log.start), log.spell(log.end), inspection.gaps()
    for series in log.series:
        assert np.isfinite(series.values).all()
        assert (np.diff(series.times) > 0).all()
    inspection.write(path.with_name("clean.csv"))
    with suppress(InputError):
        own_samples(read_samples(path, settings, log, "PBR1"), ["biomass"], "PBR1", "PBR1")


def out_of_time(*_: object) -> None:
    raise TimeoutError(f"over {MOST_SECONDS} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path, nargs="+")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, default=Path("fuzzed"))
    arguments = parser.parse_args()
    files = [file for path in arguments.samples for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    samples = [file.read_bytes()[:LARGEST_SAMPLE] for file in files if file.is_file()]
    arguments.keep.mkdir(exist_ok=True)
    path, chance, outcomes = arguments.keep / "current", random.Random(arguments.seed), Counter()
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    signal.signal(signal.SIGPROF, out_of_time)
    warnings.simplefilter("error")
    end = time.monotonic() + 60 * arguments.minutes
    while time.monotonic() < end:
        path.write_bytes(damaged(chance.choice(samples), samples, chance))
        settings = chance.choices(range(len(SETTINGS)), [4, 3, 1, 1])[0]
        # A signal cannot stop a library's own loop, so a watchdog ends the run, and `current` is the file.
        faulthandler.dump_traceback_later(30 * MOST_SECONDS, exit=True)
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        try:
            read(path, SETTINGS[settings])
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
        except KeyboardInterrupt:
            raise
        except BaseException:  # a panic in a library is no Exception
            outcomes["faults"] += 1
            print(path.replace(path.with_name(f"fault-{outcomes['faults']}")), "with settings", settings)
            print(traceback.format_exc(limit=-4), flush=True)
        signal.setitimer(signal.ITIMER_PROF, 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{dict(outcomes)} from {len(samples)} samples, in {time.process_time():.0f} s of CPU; peak {peak:.0f} MB")
    sys.exit(bool(outcomes["faults"]))


if __name__ == "__main__":
    main()

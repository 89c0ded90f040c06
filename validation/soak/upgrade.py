"""Data folders that the release e4a2f3e writes, for each of its examples, opened and resumed by today's code.

python -m validation.soak.upgrade [EXAMPLE ...] [--released FOLDER]

The released service runs as a process, encrypted and with an account, and gets results, events and tuning. Its folder
is copied while it runs, as a power cut would leave it, and it then goes on unbroken for comparison. Today's service
resumes the copy twice: under the released file as it is, and with full uncertainty turned on. Only the addresses, the
clock and the security are set from outside the file.
"""

import argparse
import asyncio
import csv
import io
import logging
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, redirect_stdout
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from opcua_softsensor.cli import export
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.server.tags.tuning import tuning_path
from opcua_softsensor.service.service import serving
from opcua_softsensor.service.stand_in import StandIn
from opcua_softsensor.simulation.plant import SimulatedPlant
from opcua_softsensor.times import SECOND, from_datetime, to_datetime
from validation.rigs.processes import Tags, command_line, free_endpoint, until
from validation.rigs.security import PASSWORD, Program

RELEASE = "e4a2f3e"
EXPORTS = {"out": "history.csv", "lab": "lab.csv", "audit": "audit.csv", "tuning": "tuned.toml"}

_START = 1_800_000_000_000
_BEFORE, _AFTER = 135, 30  # cycles; a belief is stored after the 120th
_CYCLES_A_SECOND = 100


def export_to(folder: Path, configuration: Configuration) -> Path:
    folder.mkdir()
    with redirect_stdout(io.StringIO()):
        files = {option: folder / name for option, name in EXPORTS.items()}
        export.command(configuration.path, **files, overrides=list(configuration.override_texts))
    return folder


def cells_unlike(released: Path, today: Path) -> int:
    """Of the released exports. Today's may have more columns, and more rows at the end."""
    count = 0
    for name in ("history.csv", "lab.csv", "audit.csv"):
        old, new = (list(csv.DictReader(io.StringIO((one / name).read_text("utf-8-sig")))) for one in (released, today))
        assert old, name
        pairs = zip(old, new + [{}] * len(old), strict=False)
        count += sum(not _has(now, column, cell) for before, now in pairs for column, cell in before.items())
    old, new = (tomllib.loads((one / "tuned.toml").read_text("utf-8"))["reactors"] for one in (released, today))
    return count + sum(new[name].get(key) != old[name].get(key) for name in old for key in ("tuning", "parameters"))


def _has(row: dict[str, str], column: str, cell: str) -> bool:
    """An input's `_signal` is now its mean over the cycle. The last value, which the release gave, is its `_final`."""
    return cell in (row.get(column), row.get(column.replace("_signal", "_signal_final")))


class Example:
    def __init__(self, release: Path, name: str, folder: Path) -> None:
        self.release, self.folder, self.program = release, folder, Program("screen")
        self.path = Path(shutil.copytree(release / "config", folder)) / f"{name}.toml"
        ((self.reactor, table),) = tomllib.loads(self.path.read_text("utf-8"))["reactors"].items()
        self.endpoint, own = free_endpoint(), f"reactors.{self.reactor}"
        pushed = [name for name, signal in table["signals"].items() if not signal.keys() & {"tag", "value"}]
        self.overrides = [
            f"server.endpoint={self.endpoint}",
            "server.security=encrypted",
            f"plants.scada.endpoint={free_endpoint()}",
            "plants.scada.security=none",
            f"{own}.clock=plant",
            *(f'{own}.signals.{name}.tag="nsu=urn:plant;s={name}"' for name in pushed),
        ]
        self.configuration = Configuration(self.path, self.overrides)
        self.design = design = self.configuration.design()
        last = _START + (_BEFORE + _AFTER) * design.cycle
        self.instants = list(takewhile(lambda one: one.time <= last, SimulatedPlant(design, 0).run(_START)))
        self.quantity = design.estimator.laboratory[0].name if design.estimator.laboratory else None
        self.lead = f"Estimates.{self.quantity or design.estimator.estimates[0].name}"
        stated = [entry for entry in design.estimator.tunables if design.tuning[entry.key] > 0]
        self.tuned = tuning_path(next(one for one in stated if one.key.startswith(("R.", "bound.", "parameters."))))

    def released(self, *arguments: object, **options) -> subprocess.Popen:
        overrides = (part for override in self.overrides for part in ("--set", override))
        environment = {**os.environ, "PYTHONPATH": str(self.release), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.Popen(command_line(*arguments, *overrides), cwd=self.folder, env=environment, **options)

    def command(self, *arguments: object) -> None:
        process = self.released(*arguments, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)
        process.communicate(PASSWORD)
        assert process.returncode == 0

    def at(self, cycle: int) -> int:
        return _START + cycle * self.design.cycle

    @asynccontextmanager
    async def plant(self, first: int, stop: int) -> AsyncIterator[asyncio.Event]:
        """It plays from the cycle `first`, and waits at `stop` until the event is set."""
        instants, going_on = (one for one in self.instants if one.time >= self.at(first)), asyncio.Event()

        async def pause(_, instant) -> None:
            if instant.time == next((one.time for one in self.instants if one.time > self.at(stop)), None):
                await going_on.wait()

        speed = _CYCLES_A_SECOND * self.design.cycle / SECOND
        stand_in = StandIn(self.configuration, {self.design: instants}, speed, patient=True)
        stand_in.watchers.append(pause)
        async with stand_in.serving():
            yield going_on

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Tags]:
        async def attempt():
            try:
                return await self.program.client(self.endpoint, "ada")
            except OSError:
                return None

        async with await until(attempt, 300) as client:
            yield Tags(client, self.reactor)

    async def state_at(self, tags: Tags, cycle: int) -> tuple[float, float, float]:
        """The lead estimate and its band, once they stand at that cycle."""
        await tags.wait("Status.CycleEnd", lambda end: from_datetime(end) == self.at(cycle), 600)
        await tags.wait("Status.Rewinding", lambda rewinding: not rewinding, 600)
        return tuple([await tags.read(f"{self.lead}.{leaf}") for leaf in ("Value", "Lower", "Upper")])

    async def history(self, tags: Tags, until: int = _BEFORE) -> list[tuple[object, ...]]:
        node = tags.node(f"{self.lead}.Value")
        values = await node.read_raw_history(to_datetime(_START), to_datetime(self.at(until) + 1), return_bounds=False)
        return [(one.SourceTimestamp, one.Value.Value, one.StatusCode) for one in values]

    async def enter(self, tags: Tags, cycle: int, share: float) -> int:
        value = share * (await self.history(tags, cycle))[-1][1]
        return await _call(tags, "Lab.SubmitSample", [self.quantity], [value], 0.0, to_datetime(self.at(cycle)))

    async def write(self) -> None:
        (self.folder / "screen.der").write_bytes(self.program.der)
        self.command("users", "add", self.path, "ada", "--role", "engineer", "--password-stdin")
        self.command("trust", "accept", self.path, "screen.der")
        with (self.folder / "run.log").open("w") as log, self.released("run", self.path, stderr=log) as service:
            try:
                async with self.plant(0, _BEFORE) as going_on, self.session() as tags:
                    await self._use(tags)
                    shutil.copytree(self.configuration.data_dir, self.folder / "left")
                    (exports := self.folder / "released-exports").mkdir()
                    files = (part for key, name in EXPORTS.items() for part in (f"--{key}", exports / name))
                    await asyncio.to_thread(self.command, "export", self.path, *files)
                    going_on.set()
                    self.unbroken = await self.state_at(tags, _BEFORE + _AFTER)
            finally:
                service.kill()

    async def _use(self, tags: Tags) -> None:
        await self.state_at(tags, _BEFORE)
        if self.quantity:
            await self.enter(tags, 60, 1.03)
            await _call(tags, "Lab.WithdrawSample", await self.enter(tags, 70, 1.1))
            await self.enter(tags, 125, 0.99)
        for event in self.design.estimator.events[:1]:
            await _call(tags, "Events.SubmitEvent", event.name, 0.001, 0.0, to_datetime(self.at(90)))
        assert await tags.write(self.tuned, 1.02 * await tags.read(self.tuned)) == "Good"
        self.left = await self.state_at(tags, _BEFORE)
        self.past, self.settings = await self.history(tags), await self._settings(tags)  # which also flushes

    async def _settings(self, tags: Tags) -> list[object]:
        return [await tags.read(path) for path in (self.tuned, "Status.BatchStart")]

    async def resume(self, name: str, *keys: str) -> dict[str, float]:
        """Shifts are in half widths of the released band."""
        configuration = Configuration(self.path, [*self.overrides, f"server.data_dir={name}", *keys])
        configuration.design()
        left, data = self.folder / "left", shutil.copytree(self.folder / "left", configuration.data_dir)
        exports = self.folder / "released-exports"
        unlike = cells_unlike(exports, export_to(self.folder / f"{name}-before", configuration))
        async with self.plant(_BEFORE, _BEFORE) as going_on, serving(configuration), self.session() as tags:
            resumed = await self.state_at(tags, _BEFORE)
            unlike += (await self.history(tags) != self.past) + (await self._settings(tags) != self.settings)
            going_on.set()
            later, health = await self.state_at(tags, _BEFORE + _AFTER), await tags.read("Status.Health")
            unlike += cells_unlike(exports, export_to(self.folder / f"{name}-after", configuration))
            if self.quantity:  # today's code then runs the release's cycles again, with the same entries
                await _call(tags, "Lab.WithdrawSample", await self.enter(tags, 30, 1))
            rewound, worst = await self.state_at(tags, _BEFORE + _AFTER), await tags.read("Status.Health")
            message = await tags.read("Status.Message")
        kept = [file for file in left.rglob("*") if file.is_file() and not file.name.startswith("journal.")]
        assert len(kept) >= 4, "the accounts, our certificate with its key, and the client's"
        return {
            "unlike": unlike + sum(file.read_bytes() != (data / file.relative_to(left)).read_bytes() for file in kept),
            "failed": health == 1 or worst == 1 or "not been applied" in message,
            "shift at once": _shift(resumed, self.left),
            "shift later": _shift(later, self.unbroken),
            "shift after a rewind": _shift(rewound, self.unbroken),
            "width": (later[2] - later[1]) / (self.unbroken[2] - self.unbroken[1]),
        }


async def _call(tags: Tags, method: str, *arguments: object) -> int:
    code, text, number = await tags.node(method.partition(".")[0]).call_method(tags.node(method), *arguments)
    assert code == 1, text
    return number


def _shift(today: tuple[float, ...], released: tuple[float, ...]) -> float:
    return 2 * abs(today[0] - released[0]) / (released[2] - released[1])


async def upgrade(release: Path, name: str, folder: Path) -> bool:
    example, is_sound = Example(release, name, folder), True
    await example.write()
    for title, keys in {"unchanged": (), "full": (f"reactors.{example.reactor}.uncertainty=full",)}.items():
        try:
            figures = await example.resume(title, *keys)
        except InputError as error:
            print(f"{name}, {title}: refused: {error}")
            is_sound &= bool(keys)
            continue
        print(f"{name}, {title}: {', '.join(f'{key} {figure:.2g}' for key, figure in figures.items())}", flush=True)
        is_near = np.max([figure for key, figure in figures.items() if key.startswith("shift")]) < 1
        is_sound &= is_near and not (figures["unlike"] or figures["failed"])
    return is_sound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", nargs="*", help="by default all")
    parser.add_argument("--released", type=Path, help="a copy of that commit; by default git gives one")
    parser.add_argument("--folder", type=Path, help="an empty one, in which all files are kept")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as scratch:
        if (release := options.released) is None:
            archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASE])
            zipfile.ZipFile(io.BytesIO(archive)).extractall(release := Path(scratch) / "release")
        names = options.examples or sorted(path.stem for path in (release / "config").glob("*.toml"))
        folder = (options.folder or Path(scratch)).absolute()
        sound = [asyncio.run(upgrade(release.absolute(), name, folder / name)) for name in names]
    return int(not all(sound))


if __name__ == "__main__":
    sys.exit(main())

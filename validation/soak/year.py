"""The real service for a simulated year on the plant's clock, with its journal, its page and a subscribed client.

python -m validation.soak.year [--days 365] [--cycle 15] [--folder KEPT]

A result comes each day, 2 to 8 hours late. The link is lost about every ninth day. The service is restarted five times
in the first third, and then runs unbroken, because a restart would hide a leak. The plant waits for the service, so the
machine's load does not change the estimates. It does change the CPU time, so for the last days a new service runs
beside the old one, on the same plant and with the same work, and the two are compared.
"""

import argparse
import asyncio
import logging
import sys
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import aiohttp
import numpy as np

from opcua_softsensor.times import DAY, HOUR, MINUTE, from_datetime, to_datetime
from validation.gauntlet.chance import STEP, Chance
from validation.gauntlet.trials import LABORATORY_NOISE
from validation.rigs.plants import Plant
from validation.rigs.processes import connected, free_port, until
from validation.rigs.services import write_configuration
from validation.rigs.sites import Site
from validation.scoring import Row, print_table
from validation.soak.seasons import pond

START = 1_803_859_200_000  # 1 March 2027
PERIODS = 12  # of the table; months, in a year
RESTARTS = 5
TWIN_DAYS = 12

_LEAD = 4 * HOUR  # by which the plant may be ahead of the subscriber
_PATIENCE = 600  # seconds
_BAND = ("Value", "Lower", "Upper")
_ALSO_SUBSCRIBED = ("Status.Health", "Status.Message", "Estimates.biomass.Forecast.Value", "Signals.do.Value")


class Vitals(NamedTuple):
    """The service's, at the end of a day."""

    memory: float  # MB resident
    handles: int
    threads: int
    cpu: float  # seconds since the process started
    disk: float  # MB in the data folder
    pid: int


class Screen:
    """A subscriber. It keeps what it was shown first for each cycle, before any late result could improve it."""

    def __init__(self) -> None:
        self.shown: dict[str, dict[int, float]] = defaultdict(dict)
        self.good: set[int] = set()
        self.newest = 0
        self.news = asyncio.Event()

    def datachange_notification(self, node, value, data) -> None:
        leaf, data = node.nodeid.Identifier.removeprefix("R.Estimates.biomass."), data.monitored_item.Value
        if leaf in _BAND and value is not None:
            time = from_datetime(data.SourceTimestamp)
            if leaf == "Value" and time not in self.shown[leaf] and data.StatusCode.name == "Good":
                self.good.add(time)
            self.shown[leaf].setdefault(time, value)
            self.newest = max(self.newest, time)
            self.news.set()

    def event_notification(self, event) -> None:
        pass

    async def reaches(self, time: int) -> None:
        while self.newest < time:
            self.news.clear()
            await asyncio.wait_for(self.news.wait(), _PATIENCE)


class Station:
    """A service on the plant, with its subscriber."""

    def __init__(self, folder: Path, reactor: dict[str, object], **tables: object) -> None:
        folder.mkdir(exist_ok=True)
        self._port, self.screen, self.life = free_port(), Screen(), AsyncExitStack()
        self.site = Site(*write_configuration(folder, reactor, web={"port": self._port}, **tables))
        self.vitals: list[Vitals] = []

    async def start(self, now: int) -> None:
        self.service = self.life.enter_context(self.site.running("run"))
        self.tags = await self.life.enter_async_context(connected(self.site.endpoint, patience=_PATIENCE))
        subscription = await self.tags.client.create_subscription(20, self.screen)
        paths = (*(f"Estimates.biomass.{leaf}" for leaf in _BAND), *_ALSO_SUBSCRIBED)
        await subscription.subscribe_data_change([self.tags.node(path) for path in paths], queuesize=1000)
        await subscription.subscribe_events()
        await self.screen.reaches(now)

    async def stop(self, in_order: bool) -> None:
        if in_order:
            await self.tags.client.disconnect()
            self.service.terminate()
            await until(lambda: self.service.poll() is not None, _PATIENCE)
        await self.life.aclose()

    async def enter(self, value: float, taken: int) -> None:
        method, arguments = self.tags.node("Lab.SubmitSample"), (["biomass"], [value], 0.0, to_datetime(taken))
        code, text, _ = await self.tags.node("Lab").call_method(method, *arguments)
        assert code == 1, text
        await self.tags.wait("Status.Rewinding", lambda rewinding: not rewinding, _PATIENCE)

    async def visit(self, now: int, target: float) -> None:
        """Someone opens the page, and another client comes for the day's history and writes a target."""
        window = f"reactor=R&last={DAY}"
        pages = "metrics", "api/state", f"api/figures?{window}&cards=estimate.0", f"api/table/entries?{window}"
        async with aiohttp.ClientSession(f"http://127.0.0.1:{self._port}", raise_for_status=True) as browser:
            for page in pages:
                async with browser.get(f"/{page}") as response:
                    await response.read()
        async with connected(self.site.endpoint) as visitor:
            span = to_datetime(now - DAY), to_datetime(now)
            assert await visitor.node("Estimates.biomass.Value").read_raw_history(*span)
            assert await visitor.write("Estimates.biomass.Target", target) == "Good"

    def take_vitals(self) -> None:
        service, files = self.service, self.site.configuration.data_dir.rglob("*")
        handles = service.num_handles() if sys.platform == "win32" else service.num_fds()
        disk = sum(file.stat().st_size for file in files if file.is_file())
        cpu = sum(service.cpu_times()[:2])
        self.vitals.append(
            Vitals(service.memory_info().rss / 1e6, handles, service.num_threads(), cpu, disk / 1e6, service.pid)
        )


class Year:
    def __init__(self, folder: Path, days: int, cycle: int, seed: int) -> None:
        chance = Chance(seed, days + 4)
        campaign, every = pond(chance), round(cycle / (STEP * HOUR))
        self.days, self.cycle, self.random = days, cycle, chance.random
        self.truth = campaign.truth["biomass"][::every]
        self.signals = {name: values[::every].tolist() for name, values in campaign.signals.items()}
        self.plant, self.now = Plant(**dict.fromkeys(self.signals, 0.0)), START - cycle
        self.plant.keep_history()
        reactor = {
            "model": "pond",
            "uncertainty": "full",
            "clock": "plant",
            "cycle": cycle / 1000,
            "horizon": f"{min(14, max(days // 12, 2))} d",
            "look_ahead": "2 d",
            "signals": {name: {"tag": self.plant.tag(name)} for name in self.signals},
            "estimates": {"biomass": {"high_alarm": float(np.median(self.truth))}},
        }
        tables = {
            "journal": {"retention": f"{max(days // 6, 3)} d"},
            "plants": self.plant.table(publishing_interval="20 ms"),
        }
        self.old, self.twin = (Station(folder / name, reactor, **tables) for name in ("old", "twin"))
        self.results: list[tuple[int, float]] = []  # when each was received
        self.tally = Counter[str]()
        self._running = [self.old]

    async def run(self) -> None:
        restarts = {self.days * number // (3 * RESTARTS) for number in range(1, RESTARTS + 1)}
        async with self.plant.running(), self.old.life, self.twin.life:
            await self._play(START, is_heard=False)
            await self.old.start(self.now)
            for day in range(self.days):
                if day == self.days - TWIN_DAYS:
                    await self.twin.start(self.now)
                    self._running.append(self.twin)
                midnight = START + day * DAY
                await self._play(midnight + 10 * HOUR)
                await self._sample()
                if day in restarts:
                    await self._restart()
                if day % 9 == 4 and day < self.days - TWIN_DAYS:
                    await self._lose_link(self.random.uniform(1, 14) * HOUR)
                await self._play(midnight + DAY)
                for station in self._running:
                    station.take_vitals()
                print(f"day {day + 1}: {self.old.vitals[-1]}", file=sys.stderr, flush=True)
            self.tally["results stored"] = self.old.site.ask("SELECT count(*) FROM notes")

    async def _play(self, until: int, is_heard: bool = True) -> None:
        while self.now + self.cycle <= until:
            self.now += self.cycle
            for name, values in self.signals.items():
                await self.plant.show(name, values[(self.now - START) // self.cycle], stamp=self.now)
            await self.plant.show("Clock", self.now / 1000, stamp=self.now)
            for station in self._running if is_heard else ():
                await station.screen.reaches(self.now - _LEAD)
        for station in self._running if is_heard else ():
            await station.screen.reaches(self.now)

    async def _sample(self) -> None:
        taken = self.now
        value = float(self.truth[(taken - START) // self.cycle] * self.random.normal(1, LABORATORY_NOISE))
        await self._play(taken + round(self.random.uniform(2, 8) * HOUR))
        self.results.append((self.now, value))
        await asyncio.gather(*(station.enter(value, taken) for station in self._running))
        await asyncio.gather(*(station.visit(self.now, 1.2 * value) for station in self._running))

    async def _restart(self) -> None:
        """By turns in order and by a kill. It is away for two hours."""
        self.tally["restarts"] += 1
        await self.old.stop(in_order=self.tally["restarts"] % 2 == 1)
        await self._play(self.now + 2 * HOUR, is_heard=False)
        await self.old.start(self.now)
        await self._filled()

    async def _lose_link(self, length: float) -> None:
        self.tally["lost links"] += 1
        self.plant.cable.pull()
        await self.old.tags.wait("Signals.do.Quality", bool, _PATIENCE)
        await self._play(self.now + round(length), is_heard=False)
        self.plant.cable.is_pulled = False
        await self._filled()

    async def _filled(self) -> None:
        expected = self.tally["restarts"] + self.tally["lost links"]
        query = "SELECT count(*) FROM audit WHERE detail LIKE '%was filled from%'"
        await until(lambda: self.old.site.ask(query) >= expected, _PATIENCE)

    def cpu_over_the_twins(self) -> float:
        """The twin's first two days, in which it warms up, are left out."""
        old, twin = (station.vitals[-1].cpu - station.vitals[1 - TWIN_DAYS].cpu for station in (self.old, self.twin))
        return old / twin

    def period(self, number: int) -> dict[str, float]:
        """Errors are root mean squares of the share of the true biomass, over all cycles that the subscriber got."""
        first, last = (self.days * edge // PERIODS for edge in (number, number + 1))
        screen = self.old.screen
        times = np.array(sorted(set.intersection(*(set(screen.shown[leaf]) for leaf in _BAND))))
        times = times[(times > max(START + first * DAY, self.results[0][0])) & (times <= START + last * DAY)]
        value, lower, upper = (np.array([screen.shown[leaf][time] for time in times]) for leaf in _BAND)
        true, good = self.truth[(times - START) // self.cycle], np.isin(times, list(screen.good))
        received, results = np.array(self.results).T
        held = results[np.searchsorted(received, times) - 1]
        vitals = np.array(self.old.vitals[max(first - 1, 0) : last])
        memory, handles, threads, _, disk, _ = np.median(vitals[1:], axis=0)
        spent = np.diff(vitals[:, 3])[np.diff(vitals[:, 5]) == 0]
        return {
            "last day": last,
            "memory, MB": memory,
            "handles": handles,
            "threads": threads,
            "CPU, ms a cycle": 1000 * np.median(spent) * self.cycle / DAY if len(spent) else np.nan,
            "disk, MB": disk,
            "error, %": 100 * np.sqrt(np.mean((value / true - 1) ** 2)),
            "holding, %": 100 * np.sqrt(np.mean((held / true - 1) ** 2)),
            "coverage, %": 100 * np.mean((lower <= true) & (true <= upper)),
            "half width, %": 100 * np.mean((upper - lower) / 2 / true),
            "Good, %": 100 * np.mean(good),
            "Good and wrong, %": 100 * np.mean(good & (np.abs(value - true) > upper - lower)),
        }


def verdict(year: Year, periods: list[dict[str, float]]) -> list[Row]:
    """The last period beside the sixth, which is the second of the unbroken stretch."""
    settled, last = periods[5], periods[-1]
    limits = {"memory, MB": 1.03, "handles": 1, "disk, MB": 1.05}
    return [
        *(
            Row(f"{name}: last over sixth", last[name] / settled[name], None, (0, most))
            for name, most in limits.items()
        ),
        Row("CPU time over that of the new twin", year.cpu_over_the_twins(), None, (0, 1.25)),
        Row("last period: coverage of the 90 % band", last["coverage, %"] / 100, None, (0.8, 1)),
        Row("last period: error over that of holding", last["error, %"] / last["holding, %"], None, (0, 1)),
        Row("results entered but not stored", len(year.results) - year.tally["results stored"], None, (0, 0)),
        Row("errors in the log", len(year.old.site.errors_logged()), None, (0, 0)),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=365, help="at least 24; the disk needs 90 to level off")
    parser.add_argument("--cycle", type=int, default=15, help="minutes: 5, 10, 15, 20, 30 or 60")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="an empty one, in which the log and the journal are kept")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    with TemporaryDirectory() as scratch:
        year = Year(options.folder or Path(scratch), options.days, options.cycle * MINUTE, options.seed)
        asyncio.run(year.run())
        periods = [year.period(number) for number in range(PERIODS)]
        print(" | ".join(periods[0]))
        for period in periods:
            print(" | ".join(f"{figure:{len(name)}.4g}" for name, figure in period.items()))
        print(", ".join(f"{count} {name}" for name, count in year.tally.items()))
        return print_table(verdict(year, periods))


if __name__ == "__main__":
    sys.exit(main())

"""How long the live page takes to open a month in Chromium, beside an hour.

python -m benchmarks.page [EXAMPLE]...

The service is a process of its own. Its journal holds one simulated day thirty times over, and it has no plant. Each
round starts a new browser, with nothing in its cache, and is timed from asking for the address until every plot on a
full-HD screen has been painted.
"""

import asyncio
import statistics
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
import tomlkit

from benchmarks.journal import begun, later, simulated_leg
from benchmarks.processes import started
from opcua_softsensor import times
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.journal.journal import Journal
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import DAY
from validation.rigs.browser import browsing
from validation.rigs.processes import free_endpoint, free_port, until

ROUNDS = 5
SETTLING = 2  # seconds for a new browser to finish starting itself
SCREEN = {"width": 1920, "height": 1080}

# The number of plots on screen, once each has its lines and spans so many hours. A forecast may triple that.
_DRAWN = """(hours) => {
    const seen = (one) => one.getBoundingClientRect().top < innerHeight;
    const plots = [...document.querySelectorAll(".plot")].filter(seen);
    const spans = (one) => (one._fullLayout.xaxis._rl[1] - one._fullLayout.xaxis._rl[0]) / 3.6e6 / hours;
    return plots.every((one) => one.querySelector(".trace path") && Math.abs(spans(one) - 2) < 1.05) && plots.length;
}"""
_PAINTED = "() => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))"


def without_plant(example: str, folder: Path, port: int) -> Configuration:
    ((name, reactor),) = tomllib.loads((EXAMPLES / f"{example}.toml").read_text("utf-8"))["reactors"].items()
    reactor.pop("loops", None)
    reactor["uncertainty"] = "declared"  # or the copied days pass for stuck probes, and the service reruns the month
    for signal in reactor["signals"].values():
        signal.pop("tag", None)
    server = {"endpoint": free_endpoint(), "security": "none"}
    path = folder / "page.toml"
    path.write_text(tomlkit.dumps({"server": server, "web": {"port": port}, "reactors": {name: reactor}}), "utf-8")
    return Configuration(path)


async def fill(configuration: Configuration) -> None:
    design = configuration.design()
    day = simulated_leg(design, DAY // design.cycle)
    end = times.cycle_end(times.now(), design.cycle) - 2 * design.cycle
    with Journal(configuration.data_dir) as journal:
        store = await begun(journal, design, end - 30 * DAY)
        for days in range(30, 0, -1):
            store.append(later(day, end - days * DAY), True)
        store.append(later(simulated_leg(design, 1), end), False)  # a restart computes what follows the last belief


async def is_up(url: str) -> bool:
    try:
        async with aiohttp.request("GET", f"{url}api/state") as response:
            return (await response.json())["reactor"]["cycleEnd"] is not None
    except aiohttp.ClientError:
        return False


async def timed(page, url: str, name: str, hours: int) -> tuple[float, int]:
    began = time.perf_counter()
    await page.goto(f"{url}#range={name.replace(' ', '+')}", wait_until="commit")
    plots = await page.wait_for_function(_DRAWN, arg=hours)
    await page.evaluate(_PAINTED)
    return time.perf_counter() - began, await plots.json_value()


async def measure(example: str) -> None:
    port, found = free_port(), {"an hour, opened": [], "a month, opened": [], "a month, chosen on the open page": []}
    url = f"http://127.0.0.1:{port}/"
    with TemporaryDirectory() as folder:
        configuration = without_plant(example, Path(folder), port)
        await fill(configuration)
        with started("run", configuration.path):
            await until(lambda: is_up(url))
            hour, month, chosen = found.values()
            for _ in range(ROUNDS):
                async with browsing(url, viewport=SCREEN) as page:
                    await asyncio.sleep(SETTLING)
                    month.append(await timed(page, url, "30 d", 720))
                async with browsing(url, viewport=SCREEN) as page:
                    await asyncio.sleep(SETTLING)
                    hour.append(await timed(page, url, "1 h", 1))
                    chosen.append(await timed(page, url, "30 d", 720))
    for what, rounds in found.items():
        seconds = [taken for taken, _ in rounds]
        spread = f"{statistics.median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})"
        print(f"{example}, {what}: {rounds[0][1]} plots in {spread}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("stirred-tank", "raceway"):
        asyncio.run(measure(name))

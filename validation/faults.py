"""Real processes on loopback: a plant that restarts, and one that freezes. `validation.soak` has the service's faults.

python -m validation.faults
"""

import asyncio
import logging
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from validation.rigs.processes import connected, free_endpoint, until
from validation.rigs.sites import Site

CONFIGURATION = """
[server]
endpoint = "{ours}"
security = "none"

[plants.scada]
endpoint = "{plant}"
security = "none"

[reactors.R]
model = "stirred-tank"
cycle = "1 s"
adapt = ["mu_max"]
signals.do.tag = "nsu=urn:plant;s=DO"
signals.irradiance.tag = "nsu=urn:plant;s=Light"
signals.dilution_rate.value = 0.015
loops.air = {{ controller = "pid", process_value = "do", modulator = "none" }}
"""
_ESTIMATE = "Estimates.biomass.Value"


def tank_site(folder: Path) -> Site:
    path, endpoint = folder / "site.toml", free_endpoint()
    path.write_text(CONFIGURATION.format(ours=endpoint, plant=free_endpoint()))
    return Site(path, endpoint)


async def plant_faults(folder: Path, restarts: int, freezes: int) -> dict[str, float]:
    """The longest times, in seconds, until the estimate is no longer Good, and until it is Good again."""
    site, longest = tank_site(folder), dict[str, float]()

    async def timed(name: str, good: bool) -> None:
        async def reached() -> bool:
            return (await tags.status(_ESTIMATE) == "Good") == good

        began = time.monotonic()
        await until(reached)
        longest[name] = max(longest.get(name, 0), time.monotonic() - began)

    with site.running("run"):
        async with connected(site.endpoint) as tags:
            batch = await tags.read("Status.BatchStart")
            for round_ in range(restarts + 1):
                with site.running("plant") as plant:
                    await timed("Good after the plant's launch", True)
                    for _ in range(freezes if round_ == restarts else 0):
                        plant.suspend()
                        await timed("frozen plant shown", False)
                        await tags.cycles(2)
                        plant.resume()
                        await timed("Good after the thaw", True)
                await timed("killed plant shown", False)
            assert await tags.read("Status.BatchStart") == batch
    return longest


def main() -> None:
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    with TemporaryDirectory() as folder:
        for name, seconds in asyncio.run(plant_faults(Path(folder), 5, 3)).items():
            print(f"{name:35} {seconds:.1f} s")


if __name__ == "__main__":
    main()

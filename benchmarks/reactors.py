"""Many `stirred-tank` reactors at a cycle of 1 s in one service, with the journal on.

The stand-in plant feeds them over OPC UA. One client subscribes to every estimate's value. Another, in a process of
its own so that the first cannot delay it, reads one of them every 50 ms or so.
"""

import asyncio
import multiprocessing
import tempfile
import time
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomlkit
from asyncua import Client

from benchmarks.examples import CONFIG
from benchmarks.measuring import Figure, Lengths
from benchmarks.processes import connect, patient_client, started
from opcua_softsensor.configuration.loading import Configuration
from validation.rigs.processes import free_endpoint

SETTLING_SECONDS = 15


class Arrivals:
    """For each node, the cycles whose Good or Uncertain value has come, and how long after their end it was served."""

    def __init__(self) -> None:
        self.delays: dict[Any, dict[int, float]] = defaultdict(dict)

    def datachange_notification(self, node: Any, value: Any, change: Any) -> None:
        data = change.monitored_item.Value
        if data.SourceTimestamp and not data.StatusCode.is_bad():
            end = data.SourceTimestamp.timestamp()
            self.delays[node.nodeid].setdefault(round(end), data.ServerTimestamp.timestamp() - end)


def figures(lengths: Lengths) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        config, endpoint = Path(folder) / "many.toml", free_endpoint()
        _configure(config, endpoint, lengths.reactors)
        names = [estimate.name for estimate in Configuration(config, None).design("R0").estimator.estimates]
        nodes = [f"ns=2;s=R{number}.Estimates.{name}.Value" for number in range(lengths.reactors) for name in names]
        with started("plant", config), started("run", config) as service:
            delays, reads, memory, load = asyncio.run(_watch(endpoint, nodes, service, lengths.seconds))

    work = f"{lengths.reactors} reactors for {lengths.seconds} s"
    missed = int((~(delays < 1)).reshape(lengths.reactors, len(names), -1).any(axis=1).sum())
    cycles = f"{missed} of {lengths.reactors * lengths.seconds:,} missed; latest value {delays.max():.2f} s"
    yield Figure(f"{work}: cycles", "", f"{cycles} after its cycle; {load:.0%} of a core", "none missed", not missed)
    usual, slow, prompt = *(1000 * np.percentile(reads, [50, 99])), np.mean(reads < 0.1)
    answered = f"{prompt:.2%} within 100 ms; median {usual:.1f} ms, 99th percentile {slow:.0f} ms"
    yield Figure(f"{work}: {len(reads):,} reads", "", answered, "99 %", bool(prompt >= 0.99))
    later = memory[len(memory) // 2 :]
    growth = 60 * np.polyfit(np.arange(len(later)), later, 1)[0]
    course = ", ".join(f"{memory[index]:.1f}" for index in np.linspace(0, len(memory) - 1, 6).astype(int))
    used = f"{course} MB; {growth:+.2f} MB a minute in the second half"
    yield Figure(f"{work}: memory", "", used, "500 MB, flat", bool(memory.max() < 500 and growth < 0.5))


def _configure(path: Path, endpoint: str, count: int) -> None:
    example = tomllib.loads((CONFIG / "stirred-tank.toml").read_text(encoding="utf-8"))
    reactor = tomlkit.dumps(example["reactors"]["PBR1"] | {"cycle": "1 s"})
    example["reactors"] = {f"R{n}": tomllib.loads(reactor.replace("PBR1", f"R{n}")) for n in range(count)}
    example["server"]["endpoint"], example["plants"]["scada"]["endpoint"] = endpoint, free_endpoint()
    path.write_text(tomlkit.dumps(example), encoding="utf-8")


async def _watch(endpoint: str, nodes: list[str], service: psutil.Popen, seconds: int) -> tuple[Any, ...]:
    """The delay of each node's value in each cycle, the seconds of each read, the MB each second, and the load."""
    client, arrivals, memory = await connect(endpoint, service), Arrivals(), []
    subscription = await client.create_subscription(500, arrivals)
    subscribed = [client.get_node(node) for node in nodes]
    for start in range(0, len(nodes), 500):
        await subscription.subscribe_data_change(subscribed[start : start + 500], queuesize=10, sampling_interval=0)
    first = round(time.time()) + SETTLING_SECONDS
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        reading = pool.submit(_read, endpoint, nodes, first, first + seconds)
        await asyncio.sleep(first - time.time())
        service.cpu_percent()
        for second in range(first + 1, first + seconds + 1):
            await asyncio.sleep(second - time.time())
            memory.append(service.memory_info().rss / 1e6)
        load = service.cpu_percent() / 100
        await asyncio.sleep(3)  # for the last values
        await client.disconnect()
    delays = [[arrivals.delays[node.nodeid].get(first + n, np.inf) for n in range(seconds)] for node in subscribed]
    return np.array(delays), np.array(reading.result()), np.array(memory), load


def _read(endpoint: str, nodes: list[str], start: float, end: float) -> list[float]:
    """Reads are sent at random times, whether or not the last has been answered, so that a stall counts in full."""

    async def timed(client: Client, node: str, due: float) -> float:
        await client.get_node(node).read_data_value(raise_on_bad_status=False)
        return time.time() - due

    async def all_of_them() -> list[float]:
        random, tasks = np.random.default_rng(0), []
        async with patient_client(endpoint) as client:
            for due in np.sort(random.uniform(start, end, round(20 * (end - start)))).tolist():
                await asyncio.sleep(due - time.time())
                tasks.append(asyncio.create_task(timed(client, nodes[random.integers(len(nodes))], due)))
            return await asyncio.gather(*tasks)

    return asyncio.run(all_of_them())

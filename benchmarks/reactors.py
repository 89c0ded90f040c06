"""Many `stirred-tank` reactors at a cycle of 1 s in one service, with the journal on.

The stand-in plant feeds them over OPC UA. One client subscribes to every biomass. Another, in a process of its own so
that the first cannot delay it, reads one of them every 50 ms or so. With `--release`, the peer is a checkout of an
earlier release, which serves 200 of its own example to the same clients.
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
from typing import Any, NamedTuple

import numpy as np
import psutil
import tomlkit
from asyncua import Client

from benchmarks.measuring import Figure, Lengths
from benchmarks.processes import CHECKOUT, connect, patient_client, started
from opcua_softsensor.arrays import Floats
from validation.rigs.processes import free_endpoint

SETTLING_SECONDS = 30  # for the first look at the plant's history, and for compiling
REACTORS_OF_THE_PEER = 200


class Watched(NamedTuple):
    delays: Floats  # for each reactor and cycle, the seconds from its end until it was served; infinite if never
    reads: Floats  # the seconds that each took
    memory: Floats  # MB, each second
    load: float  # the service's share of a core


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
    peer = None
    if lengths.release:
        peer = serve(lengths.release, REACTORS_OF_THE_PEER, lengths.seconds)
        yield from _figures(f"The earlier release, {REACTORS_OF_THE_PEER} reactors", peer, None)
    for count in lengths.reactors:
        yield from _figures(f"{count:,} reactors", serve(CHECKOUT, count, lengths.seconds), peer)


def _figures(work: str, found: Watched, peer: Watched | None) -> Iterator[Figure]:
    delays, reads, memory, load = found
    latest = delays[np.isfinite(delays)].max()
    missed = f"{(delays >= 1).sum()} of {delays.size:,} missed; the latest came {latest:.2f} s after its end"
    yield Figure(f"{work}: cycles", "", missed)
    usual, slow = 1000 * np.percentile(reads, [50, 99])
    answered = f"{np.mean(reads < 0.1):.2%} within 100 ms; median {usual:.1f} ms, 99th percentile {slow:.0f} ms"
    yield Figure(f"{work}: {len(reads):,} reads", "", answered)
    later = memory[len(memory) // 2 :]
    growth = 60 * np.polyfit(np.arange(len(later)), later, 1)[0]
    yield Figure(f"{work}: memory", "", f"{memory.max():.0f} MB; {growth:+.2f} MB a minute in the second half")
    used = f"{load:.1%} of a core, {1e6 * load / len(delays):.0f} us a cycle"
    if peer is None:
        yield Figure(f"{work}: CPU", "", used)
    else:
        yield Figure(f"{work}: CPU", f"the earlier release: {peer.load:.1%}", f"{used}; {load / peer.load:.2f} of that")


def serve(checkout: Path, count: int, seconds: int) -> Watched:
    with tempfile.TemporaryDirectory() as folder:
        config, endpoint = Path(folder) / "many.toml", free_endpoint()
        _configure(checkout / "config" / "stirred-tank.toml", config, endpoint, count)
        nodes = [f"ns=2;s=R{number}.Estimates.biomass.Value" for number in range(count)]
        with started("plant", config, checkout=checkout), started("run", config, checkout=checkout) as service:
            return asyncio.run(_watch(endpoint, nodes, service, seconds))


def _configure(original: Path, path: Path, endpoint: str, count: int) -> None:
    example = tomllib.loads(original.read_text(encoding="utf-8"))
    reactor = tomlkit.dumps(example["reactors"]["PBR1"] | {"cycle": "1 s"})
    example["reactors"] = {f"R{n}": tomllib.loads(reactor.replace("PBR1", f"R{n}")) for n in range(count)}
    example["server"]["endpoint"], example["plants"]["scada"]["endpoint"] = endpoint, free_endpoint()
    path.write_text(tomlkit.dumps(example), encoding="utf-8")


async def _watch(endpoint: str, nodes: list[str], service: psutil.Popen, seconds: int) -> Watched:
    client, arrivals, memory = await connect(endpoint, service), Arrivals(), []
    subscription = await client.create_subscription(500, arrivals)
    subscribed = [client.get_node(node) for node in nodes]
    for start in range(0, len(nodes), 500):
        await subscription.subscribe_data_change(subscribed[start : start + 500], queuesize=10, sampling_interval=0)
    while len(arrivals.delays) < len(nodes) and service.poll() is None:  # the plant may start after the service
        await asyncio.sleep(0.5)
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
    return Watched(np.array(delays), np.array(reading.result()), np.array(memory), load)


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

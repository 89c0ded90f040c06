"""How long the command takes to answer, and the largest example to show its first estimate."""

import asyncio
import statistics
import time
from collections.abc import Iterator

import psutil

from benchmarks.measuring import Figure, Lengths
from benchmarks.processes import PATIENCE, connect, run, started
from validation.rigs.processes import free_port


def figures(lengths: Lengths) -> Iterator[Figure]:
    seconds = statistics.median(run("--help")[0] for _ in range(11))
    yield Figure("`softsensor --help`", "", f"{seconds:.2f} s")

    port, begun = free_port(), time.perf_counter()
    with started("demo", "raceway", "--port", str(port), "--web-port", str(free_port())) as demo:
        seconds = asyncio.run(_first_estimate(f"opc.tcp://127.0.0.1:{port}", demo)) - begun
    yield Figure("`softsensor demo raceway`, until an estimate is served", "", f"{seconds:.1f} s")


async def _first_estimate(endpoint: str, demo: psutil.Popen) -> float:
    client = await connect(endpoint, demo)
    try:
        node = client.get_node("ns=2;s=Raceway.Estimates.biomass.Value")
        async with asyncio.timeout(PATIENCE):
            while (await node.read_data_value(raise_on_bad_status=False)).StatusCode.is_bad():
                await asyncio.sleep(0.05)
        return time.perf_counter()
    finally:
        await client.disconnect()

"""Memory under connections that are opened and abandoned, and the largest client that the limits must allow.

Each run starts its own service on loopback.

    python -m validation.connections churn [--count 1000] [--encrypted]
    python -m validation.connections size
"""

import argparse
import asyncio
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from asyncua import Client, ua

from validation.rigs.processes import Tags, started, until
from validation.rigs.security import Program, abandon, add_accounts, new_subscription, plain_client
from validation.rigs.services import PUSHED, write_configuration

NewClient = Callable[[], Awaitable[Client]]

WARM_UP = 200  # connections; fills the bounded lists
MOST_GROWTH = 3.0  # MiB
STAGES = 5


async def churn(new_client: NewClient, nodes: Sequence[ua.NodeId], count: int) -> None:
    """In turn they stop after the greeting, the channel, an inactive session, and twice after subscribing."""
    for index in range(count):
        client, stage = await new_client(), index % STAGES
        if stage >= 3:
            await client.connect()
            await new_subscription(client, *nodes, queue=1000)
        else:
            await client.connect_socket()
            for step in (client.send_hello, client.open_secure_channel, client.create_session)[: stage + 1]:
                await step()
        await abandon(client)


async def measure_churn(folder: Path, count: int, encrypted: bool) -> bool:
    # At the usual cycle, so that the frames kept for late results do not pass for a leak.
    path, endpoint = write_configuration(
        folder, {**PUSHED, "cycle": "60 s"}, server={"security": "encrypted" if encrypted else "none"}
    )
    add_accounts(folder / "softsensor-data")
    program = Program("screen").trusted_in(folder / "softsensor-data")
    paths = ("Status.Heartbeat", "Status.Cycles", "Status.Message", "Estimates.biomass.Value", "State.Covariance")
    nodes = [ua.NodeId(f"R.{path}", 2) for path in paths] * 4

    async def new_client() -> Client:
        return await program.client(endpoint, "viewer") if encrypted else plain_client(endpoint)

    with started("run", path) as process:
        await _wait_for(endpoint)
        sizes = [psutil.Process(process.pid).memory_info().rss / 2**20]
        for portion in (WARM_UP, *[count // 5] * 5):
            await churn(new_client, nodes, portion)
            sizes.append(psutil.Process(process.pid).memory_info().rss / 2**20)
        async with await new_client() as client:
            await client.get_node(nodes[0]).read_value()
    print(
        f"resident MiB at first, after {WARM_UP} connections, and after each fifth of {count} more:",
        *(f"{s:.1f}" for s in sizes),
    )
    return sizes[-1] - sizes[1] < MOST_GROWTH


async def measure_size(folder: Path) -> bool:
    tanks = {f"T{number}": {**PUSHED, "cycle": "60 s"} for number in range(199)}
    raceway = {
        "model": "raceway",
        "cycle": "5 s",
        "parameters": {"cells": 400},
        "signals": {"irradiance": {"value": 9}},
    }
    path, endpoint = write_configuration(folder, raceway, reactors=tanks)
    with started("run", path):
        await _wait_for(endpoint)
        async with plain_client(endpoint) as client:
            nodes = []
            for reactor in ("R", *tanks):
                for estimate in await client.get_node(f"ns=2;s={reactor}.Estimates").get_children():
                    nodes += [child.nodeid for child in await estimate.get_children()]
            _, seen = await new_subscription(client, *nodes)
            await until(lambda: len({item.ClientHandle for item in seen}) == len(nodes))
            print(f"one subscription delivered {len(nodes)} tags of {len(tanks) + 1} reactors")
            await Tags(client, "R").wait("Estimates.biomass.Value", bool)
            flat, start = client.get_node("ns=2;s=R.State.CovarianceFlat"), time.monotonic()
            data = await flat.read_data_value(raise_on_bad_status=False)
            cells = len(data.Value.Value or ())
            print(
                f"read a {cells**0.5:.0f}-square covariance ({data.StatusCode.name}), {time.monotonic() - start:.1f} s"
            )
    return cells >= 1206**2


async def _wait_for(endpoint: str) -> None:
    async def answers() -> bool:
        try:
            return bool(await plain_client(endpoint).connect_and_get_server_endpoints())
        except OSError:
            return False

    await until(answers, patience=300)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=("churn", "size"), nargs="?", default="churn")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--encrypted", action="store_true")
    given = parser.parse_args()
    with TemporaryDirectory() as name:
        folder = Path(name)
        run = measure_size(folder) if given.what == "size" else measure_churn(folder, given.count, given.encrypted)
        sys.exit(0 if asyncio.run(run) else "FAILED")


if __name__ == "__main__":
    main()

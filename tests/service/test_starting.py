import asyncio
import os
import re
import socket
import subprocess
import sys
from contextlib import asynccontextmanager
from urllib.parse import urlparse

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.numerics.machine.promotion import SWITCH
from opcua_softsensor.opcua.client.subscriber import PlantClient
from opcua_softsensor.service import page
from opcua_softsensor.service.service import serving
from validation.rigs.processes import free_endpoint
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, write_configuration


async def test_a_service_that_cannot_have_its_port_leaves_the_plant_alone(tmp_path, monkeypatch, caplog):
    dialled = []

    async def run(plant):
        dialled.append(plant.name)

    @asynccontextmanager
    async def slow_page(service):
        await asyncio.sleep(0.05)
        yield

    monkeypatch.setattr(PlantClient, "run", run)
    monkeypatch.setattr(page, "attached", slow_page)
    reactor = merged(PUSHED, {"loops": {"air": {"output_tag": "ns=2;s=Valve", "heartbeat_tag": False}}})
    plants = {"plc": {"endpoint": free_endpoint(), "security": "none"}}
    path, endpoint = write_configuration(tmp_path, reactor, plants=plants)
    with socket.create_server(("127.0.0.1", urlparse(endpoint).port)), pytest.raises(ServiceError, match="in use"):
        async with serving(Configuration(path)):
            pass
    assert not dialled
    assert "safe output" not in caplog.text


def test_a_service_compiles_only_what_many_reactors_share():
    script = (
        "import contextlib, os, signal\n"
        "from opcua_softsensor.service.lifetime import run_until_stopped\n"
        "@contextlib.asynccontextmanager\n"
        "async def running():\n"
        f"    print(os.environ['{SWITCH}'])\n"
        "    signal.raise_signal(signal.SIGINT)\n"
        "    yield\n"
        "run_until_stopped(running())\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != SWITCH}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout == "shared\n"
    assert done.stderr.endswith("INFO stopping, as asked\n")


def test_a_service_in_another_thread_logs_why_it_cannot_run(tmp_path):
    script = (
        "import concurrent.futures, pathlib, sys\n"
        "from opcua_softsensor.service.installed.hosting import host\n"
        "config, log = map(pathlib.Path, sys.argv[1:])\n"
        "sys.exit(concurrent.futures.ThreadPoolExecutor().submit(host, config, [], log).result())\n"
    )
    assert subprocess.call([sys.executable, "-c", script, tmp_path / "absent.toml", tmp_path / "log"]) == 2
    assert re.search(r"ERROR it cannot run: .*absent\.toml", (tmp_path / "log").read_text("utf-8"))

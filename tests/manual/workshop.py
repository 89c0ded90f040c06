"""The files that the manual takes a reader to have, all simulated and small."""

import asyncio
import math
import shutil
from datetime import UTC, datetime

import numpy as np
import tomlkit

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.security.trust import TrustList
from opcua_softsensor.times import from_datetime
from tests.support.commands import softsensor
from tests.support.journal import reactor_on_journal, run_tank
from validation.rigs.security import Program

HOURS = 12


def furnish(folder):
    """Returns the thumbprint of a certificate that waits to be trusted."""
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    plant = tomlkit.parse((EXAMPLES / "stirred-tank.toml").read_text("utf-8"))
    del plant["server"]["security"], plant["plants"]["scada"]["security"]
    (folder / "plant.toml").write_text(tomlkit.dumps(plant), "utf-8")
    _write_logs(folder)
    _write_bench_tests(folder)
    configuration = Configuration(folder / "plant.toml", ["reactors.PBR1.clock=plant"])
    asyncio.run(_fill_journal(configuration))
    client = Program("labview")
    (folder / "labview.der").write_bytes(client.der)
    TrustList(configuration.data_dir).judge(client.certificate)
    return client.certificate.thumbprint


def _write_logs(folder):
    sampling = "--set", "reactors.PBR1.simulation.lab.biomass={every=2, delay=1, noise=0.015}"
    for seed, (log, samples) in enumerate([("log.csv", "lab.csv"), ("next-week.csv", "next-lab.csv")]):
        files = "--out", folder / log, "--samples-out", folder / samples
        softsensor("simulate", folder / "plant.toml", "--hours", HOURS, "--seed", seed, *sampling, *files)
    shutil.copy(folder / "log.csv", folder / "online.CSV")
    (folder / "results.csv").write_text("time,biomass [g/L]\n")  # a watched file that has no result yet


def _write_bench_tests(folder):
    random = np.random.default_rng(0)
    tables = {
        "buffers.csv": ("buffer [pH],reading", [(ph, ph) for ph in (4, 4, 7, 7, 10, 10)]),
        "step.csv": ("time [s],reading", [(t, 7 - 3 * math.exp(-max(t - 60, 0) / 130)) for t in range(0, 900, 5)]),
        "night.csv": ("time [min],reading", [(t, 7 + t / 4000) for t in range(0, 600, 5)]),
        "pairs.csv": (
            "biomass [g/L],local_irradiance",
            [(x / 10, 150 * -math.expm1(-0.4 * x) * 10 / x) for x in range(1, 13)],
        ),
    }
    for name, (header, rows) in tables.items():
        (folder / name).write_text("\n".join([header, *(f"{x},{y * random.normal(1, 0.002)}" for x, y in rows), ""]))


async def _fill_journal(configuration):
    start = from_datetime(datetime(2027, 3, 10, tzinfo=UTC))
    async with reactor_on_journal(configuration.design(), configuration.data_dir, start + 1) as reactor:
        await run_tank(reactor, 5)

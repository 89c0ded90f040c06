"""A tank on the plant's clock, run through an outage, and the same readings with none."""

import time
from contextlib import AsyncExitStack
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.service.service import serving
from opcua_softsensor.times import DAY, HOUR, MINUTE
from validation.rigs.plants import Plant, tank_on
from validation.rigs.processes import until
from validation.rigs.reactors import design_of, merged, replay, simulate
from validation.rigs.services import write_configuration

START = 1_800_000_000_000


# The example's tank, in daylight and with other constants than the estimator starts from.
TANK = {
    "adapt": ["mu_max", "ro_max"],
    "parameters": {"kla": 6.9},
    "signals": {"dilution_rate": {"value": 0.015}},
    "tuning": {
        "x0": {"biomass": 0.2, "do": 5.4},
        "P0": {"biomass": 0.01, "do": 0.05, "mu_max": 9e-4, "ro_max": 900},
        "Q": {"biomass": 1e-7, "do": 1e-3, "mu_max": 1e-9, "ro_max": 1e-2},
        "R": {"do": 0.06},
    },
    "simulation": {
        "inputs": {"irradiance": {"daylight": 600}},
        "start_hour": 8,
        "x0": {"biomass": 0.12},
        "parameters": {"mu_max": 0.105, "ro_max": 305},
    },
}


@dataclass
class Outcome:
    history: object
    unbroken: object
    seconds: float  # from the plant's return until the estimates are Good again
    status: object

    @property
    def distance(self):
        """The greatest difference from the unbroken run, in its standard deviations."""
        results = self.unbroken.results[np.isin(self.unbroken.times, self.history.times)]
        return float(np.nanmax(np.abs(self.history.value - results.value) / np.maximum(results.sd, 1e-12)))


async def is_done_with_gaps(reactor):
    """Status.Message cannot tell, as it is silent too before a filling begins."""
    await reactor.store.flushed()
    return not (await reactor.store.owed_fills("plc") or reactor.batch.rewinding)


async def through_outage(folder, gap, restart=False, has_history=True, hole=None, **keys):
    """An hour, the gap, and five minutes more. `hole` is a range of minutes that the history lacks."""
    plant, before, missed = Plant(), HOUR // MINUTE, gap // MINUTE
    plant.page = 1000 if gap > DAY else 100
    if has_history:
        plant.keep_history()
    table, last = merged(tank_on(plant, "1 min", clock="plant"), TANK), before + missed + 6
    design = design_of(table)
    columns, _ = simulate(design, (last - 1) * MINUTE / HOUR)

    def readings(minute):
        return {"DO": float(columns["do"][minute]), "Light": float(columns["irradiance"][minute])}

    path, _ = write_configuration(folder, table, plants=plant.table(**keys))

    async def play(minutes):
        for minute in minutes:
            moment = START + minute * MINUTE
            for name, value in {**readings(minute), "Clock": moment / 1000}.items():
                await plant.show(name, value, stamp=moment)

    async def reached(minute):
        await until(lambda: reactor.snapshot and reactor.snapshot.time == START + minute * MINUTE, 300)

    async with plant.running(), AsyncExitStack() as stack:
        await play([0])
        reactor = (await stack.enter_async_context(serving(Configuration(path)))).reactors["R"]
        await reached(0)
        await play(range(1, before))
        await reached(before - 1)
        plant.cable.pull()
        await until(lambda: reactor.reading("do").quality)
        if restart:
            await stack.aclose()
        for minute in range(before, before + missed) if has_history else ():
            for name, value in readings(minute).items() if minute not in (hole or ()) else ():
                plant.record(name, START + minute * MINUTE, value)
        await play([before + missed])
        plant.cable.is_pulled, started = False, time.monotonic()
        if restart:
            reactor = (await stack.enter_async_context(serving(Configuration(path)))).reactors["R"]
        await reached(before + missed)
        await play(range(before + missed + 1, last))
        await reached(last - 1)
        await until(lambda: is_done_with_gaps(reactor), 300)
        seconds, status = time.monotonic() - started, reactor.status
        await reactor.batch.settled()
        history = await reactor.store.history(0, 2**60, 10**6)
    unbroken = replay(design, {**columns, "time": START + columns["time"]})
    return Outcome(history, unbroken, seconds, status)

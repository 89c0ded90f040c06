"""Importing this runs a service once, so that each one that is forked afterwards is spared the slow part of a start."""

import asyncio
import gc
import logging
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.numerics.machine.promotion import keep_interpreting
from opcua_softsensor.service.service import serving
from validation.rigs.processes import connected, until
from validation.rigs.services import write_configuration
from validation.soak import victim
from validation.soak.clients import Clients, reactor_on
from validation.soak.playback import Playback


async def _rehearse(folder: Path) -> None:
    plant, clients = Playback(1_800_000_000_000), Clients(random.Random(0))
    path, endpoint = write_configuration(folder, reactor_on(plant), plants=plant.table())
    async with plant.running(), serving(Configuration(path)) as service, connected(endpoint) as tags:
        await plant.play(3)
        await tags.wait("Estimates.biomass.Forecast.Value", bool, 300)
        await clients.write(tags, "Estimates.biomass.Target")
        await clients.enter(tags, "Lab")
        await until(lambda: not service.reactors["R"].batch.rewinding)
        victim.BUILT.append(service.configuration.design())


keep_interpreting()
logging.disable()
with TemporaryDirectory() as _scratch:
    asyncio.run(_rehearse(Path(_scratch)))
logging.disable(logging.NOTSET)
gc.unfreeze()
for _pool in [one for one in gc.get_objects() if type(one) is ThreadPoolExecutor]:  # no thread outlives a fork
    _pool.shutdown()
    _pool.__init__(_pool._max_workers, _pool._thread_name_prefix)
gc.collect()
gc.freeze()  # a collection in the child would copy every page

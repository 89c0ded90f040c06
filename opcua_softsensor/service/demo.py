"""An example with its stand-in plant, in one process on loopback."""

import json
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.settings import WebSettings
from opcua_softsensor.engine.schedule import RefusalError
from opcua_softsensor.presentation.page.subject import Truth
from opcua_softsensor.service.page import showing
from opcua_softsensor.service.parts import Service
from opcua_softsensor.service.service import serving
from opcua_softsensor.service.stand_in import StandIn, simulate
from opcua_softsensor.simulation.plant import Instant, LaboratoryReport
from opcua_softsensor.simulation.scenario import scenario_of

_log = logging.getLogger(__name__)


@asynccontextmanager
async def demonstrating(
    example: Path, port: int, web_port: int, speed: float | None, announce: Callable[[Service, str], None]
) -> AsyncIterator[None]:
    with TemporaryDirectory(prefix="softsensor-demo-", ignore_cleanup_errors=True) as folder:
        configuration = Configuration(example, _overrides(example, port, folder))
        # The demo serves the page itself: on loopback whatever the example says, and with the truth.
        configuration.settings = configuration.settings.model_copy(update={"web": None})
        designs = configuration.designs()
        speed = speed or scenario_of(designs[0]).settings.speed
        plant = StandIn(configuration, simulate(configuration, designs, seed=0), speed, patient=True)
        truths = {design.name: Truth([e.name for e in design.estimator.estimates]) for design in designs}

        async def keep_truth(design: Design, instant: Instant) -> None:
            truths[design.name].add(instant.time, instant.truth)

        plant.watchers.append(keep_truth)
        page = WebSettings(port=web_port)
        async with plant.serving(), serving(configuration) as service, showing(service, page, truths):
            plant.watchers.append(_Operator(service).watch)
            announce(service, page.url)
            yield


def _overrides(example: Path, port: int, folder: str) -> list[str]:
    """Every signal comes from the one stand-in plant, even in an example that is meant for files."""
    settings = Configuration(example).settings
    plant = next(iter(settings.plants), "plant")
    values: dict[str, object] = {
        "server.endpoint": f"opc.tcp://127.0.0.1:{port}",
        "server.security": "none",
        "server.data_dir": folder,
        f"plants.{plant}.endpoint": f"opc.tcp://127.0.0.1:{port + 1}",
        f"plants.{plant}.security": "none",
    }
    for name, reactor in settings.reactors.items():
        values[f"reactors.{name}.clock"] = "plant"
        for signal, own in reactor.signals.items():
            if own.tag is None and own.value is None:
                values[f"reactors.{name}.signals.{signal}.tag"] = f"nsu=urn:plant;s={name}.{signal}"
    return [f"{key}={json.dumps(value)}" for key, value in values.items()]


class _Operator:
    """Enters the simulated laboratory results and events as they arrive."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._waiting: dict[str, list[LaboratoryReport]] = {name: [] for name in service.reactors}

    async def watch(self, design: Design, instant: Instant) -> None:
        reactor, waiting = self._service.reactors[design.name], self._waiting[design.name]
        waiting += instant.reports
        for report in [report for report in waiting if report.received <= (reactor.now() or -1)]:
            waiting.remove(report)
            try:
                await reactor.enter(report.entry, report.taken, "demo")
            except RefusalError as error:
                _log.warning("%s: a simulated entry was refused: %s", design.name, error)

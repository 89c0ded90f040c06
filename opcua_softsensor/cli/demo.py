"""`softsensor demo`."""

from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._options import example_path, positive
from opcua_softsensor.errors import InputError, ServiceError

if TYPE_CHECKING:
    from opcua_softsensor.service.parts import Service


def command(
    example: Annotated[str, typer.Argument(help="One of the examples that `init` writes.")] = "raceway",
    port: Annotated[int, typer.Option(min=1, max=65534, help="Ours. The plant listens on the next.")] = 4840,
    web_port: Annotated[int, typer.Option(min=1, max=65535, help="The live page's port.")] = 8050,
    speed: Annotated[float | None, typer.Option(callback=positive, help="Times faster than real time.")] = None,
) -> None:
    """Run a simulated plant and the soft sensor together, on this computer alone."""
    path = example_path(example)
    if web_port in (port, port + 1):
        raise InputError(f"--web-port: {port} and {port + 1} are taken by OPC UA and the plant. Choose another.")
    from opcua_softsensor.opcua.server.endpoint import CannotListenError
    from opcua_softsensor.service.demo import demonstrating
    from opcua_softsensor.service.lifetime import run_until_stopped

    try:
        run_until_stopped(demonstrating(path, port, web_port, speed, _announce))
    except CannotListenError as error:
        raise ServiceError(f"{error.cause}. The demo needs {port} and {port + 1}: choose others with --port.") from None


def _announce(service: "Service", page: str) -> None:
    from opcua_softsensor.diagnostics.verdict import ranked_estimates

    design = next(iter(service.reactors.values())).design
    leading = design.estimator.estimates[ranked_estimates(design)[0][0]]
    print("The plant is simulated. Stop with Ctrl+C.")
    print(f"  Live page        {page}")
    print(f"  OPC UA endpoint  {service.configuration.settings.server.endpoint}  (no security)")
    print(f"  Try reading      ns=2;s={design.name}.Estimates.{leading.name}.Value", flush=True)

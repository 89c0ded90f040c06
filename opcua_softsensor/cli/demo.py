"""`softsensor demo`."""

from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._options import example_path, positive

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
    from opcua_softsensor.service.demo import demonstrating
    from opcua_softsensor.service.lifetime import run_until_stopped

    run_until_stopped(demonstrating(path, port, web_port, speed, _announce))


def _announce(service: "Service") -> None:
    reactor = next(iter(service.reactors.values()))
    names = [estimate.name for estimate in reactor.design.estimator.estimates]
    print("The plant is simulated. Stop with Ctrl+C.")
    print(f"  OPC UA endpoint  {service.configuration.settings.server.endpoint}  (no security)")
    print(
        f"  Try reading      ns=2;s={reactor.name}.Estimates.{'biomass' if 'biomass' in names else names[0]}.Value",
        flush=True,
    )

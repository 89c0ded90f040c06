"""`softsensor simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._console import progress
from opcua_softsensor.cli._options import Config, Overrides, ReactorName, Seed, positive
from opcua_softsensor.errors import InputError
from opcua_softsensor.whole_files import check_writable, refuse_overwriting


def command(
    config: Config,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The log to write.", show_default=False)],
    hours: Annotated[float, typer.Option(callback=positive, help="How long to simulate.")] = 48,
    seed: Seed = 0,
    samples_out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Also write the laboratory results and events.")
    ] = None,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Write a noisy log of the simulated plant, with the truth in true_<name> columns."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.simulation.logs import simulate

    configuration = Configuration(config, overrides)
    design = configuration.design(reactor)
    for path in filter(None, (out, samples_out)):
        refuse_overwriting(path, [config])
        check_writable(path)
    if samples_out is not None and samples_out.resolve() == out.resolve():
        raise InputError("--out and --samples-out name the same file. Choose another for one of them.")
    with progress("Simulating") as show:
        rows, results = simulate(configuration, design, hours, seed, out, samples_out, show)
    print(f"Wrote {rows} simulated rows to {out}")
    if samples_out is not None:
        print(f"Wrote {results} simulated results and events to {samples_out}")

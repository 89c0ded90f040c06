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
    from opcua_softsensor.engine.recording import MOST_CYCLES
    from opcua_softsensor.simulation.closed_loop import ClosedLoopPlant
    from opcua_softsensor.simulation.logs import write_log, write_samples
    from opcua_softsensor.times import HOUR

    configuration = Configuration(config, overrides)
    design = configuration.design(reactor)
    for path in filter(None, (out, samples_out)):
        refuse_overwriting(path, [config])
        check_writable(path)
    if samples_out is not None and samples_out.resolve() == out.resolve():
        raise InputError("--out and --samples-out name the same file. Choose another for one of them.")
    if hours * HOUR / design.cycle > MOST_CYCLES:
        raise InputError(f"--hours: that is more than {MOST_CYCLES:,} cycles. Simulate less, or lengthen the cycle.")
    cycles = round(hours * HOUR) // design.cycle
    with configuration.blaming(f"reactors.{design.name}"):
        plant = ClosedLoopPlant(design, seed)
    with progress("Simulating") as show:
        reports = write_log(plant, cycles, out, show)
    print(f"Wrote {cycles + 1} simulated rows to {out}")
    if samples_out is not None:
        write_samples(design, reports, samples_out)
        print(f"Wrote {len(reports)} simulated results and events to {samples_out}")

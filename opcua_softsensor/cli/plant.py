"""`softsensor plant`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.cli._options import Config, Overrides, ReactorName, Seed, positive


def command(
    config: Config,
    log: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Play this back. May be repeated.")] = None,
    speed: Annotated[float, typer.Option(callback=positive, help="Times faster than real time.")] = 1,
    wait: Annotated[bool, typer.Option(help="Hold a playback on the plant's clock until someone subscribes.")] = True,
    seed: Seed = 0,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Serve the tags that CONFIG subscribes to: simulated, or played back from logs."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.engine.recording import record
    from opcua_softsensor.logs.reading import read_logs
    from opcua_softsensor.service.lifetime import run_until_stopped
    from opcua_softsensor.service.stand_in import StandIn, simulate
    from opcua_softsensor.simulation.logs import play

    configuration = Configuration(config, overrides)
    designs = configuration.designs() if reactor is None else [configuration.design(reactor)]
    followed = any(design.settings.clock == "plant" for design in designs)
    if speed != 1 and not followed:
        note('The soft sensor keeps real time, so its model will not fit this speed. Set clock = "plant" for it.')
    if log:
        runs, read = {}, read_logs(log, configuration.settings.logs)
        for design in designs:
            with configuration.blaming(f"reactors.{design.name}", only_keys=True):
                recording = record(design, read)
            for remark in recording.remarks:
                note(remark)
            runs[design] = play(recording, design)
    else:
        runs = simulate(configuration, designs, seed)
    run_until_stopped(StandIn(configuration, runs, speed, patient=bool(log) and followed and wait).serving())

"""`softsensor plant`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.cli._options import Config, Overrides, ReactorName, Seed, Since, Until, duration, positive
from opcua_softsensor.errors import InputError


def command(
    config: Config,
    log: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Play this back. May be repeated.")] = None,
    speed: Annotated[float, typer.Option(callback=positive, help="Times faster than real time.")] = 1,
    wait: Annotated[bool, typer.Option(help="Hold a playback on the plant's clock until someone subscribes.")] = True,
    stop_after: Annotated[
        str | None, typer.Option(metavar="T", help="Go into STOP after so long, and serve the last values as Good.")
    ] = None,
    stop_for: Annotated[str | None, typer.Option(metavar="T", help="Run again after so long.")] = None,
    outage_after: Annotated[str | None, typer.Option(metavar="T", help="Lose the link after so long.")] = None,
    outage_for: Annotated[str | None, typer.Option(metavar="T", help="Have it back after so long.")] = None,
    history: Annotated[bool, typer.Option("--history", help="Keep a history of the tags.")] = False,
    publishing_interval: Annotated[str, typer.Option(metavar="T", help="Publish no more often than this.")] = "0",
    login_delay: Annotated[str, typer.Option(metavar="T", help="Take this long over each login.")] = "0",
    max_items: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Read or monitor only so many tags in one request.")
    ] = None,
    subscriptions: Annotated[bool, typer.Option(help="Without them, clients must poll.")] = True,
    since: Since = None,
    until: Until = None,
    seed: Seed = 0,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Serve the tags that CONFIG subscribes to: simulated, or played back from logs.

    It can also misbehave as real PLCs do. The times of a STOP and of an outage are on the plant's own clock.
    """
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.engine.recording import record
    from opcua_softsensor.engine.window import Window
    from opcua_softsensor.logs.reading import read_logs
    from opcua_softsensor.opcua.habits import Habits
    from opcua_softsensor.service.lifetime import run_until_stopped
    from opcua_softsensor.service.stand_in import StandIn, simulate
    from opcua_softsensor.simulation.logs import play

    habits = Habits(
        _stretch("--stop", stop_after, stop_for),
        _stretch("--outage", outage_after, outage_for),
        duration("--publishing-interval", publishing_interval),
        duration("--login-delay", login_delay),
        max_items,
        subscriptions,
        history,
    )
    configuration = Configuration(config, overrides)
    designs = configuration.designs() if reactor is None else [configuration.design(reactor)]
    followed = any(design.settings.clock == "plant" for design in designs)
    if speed != 1 and not followed:
        note('The soft sensor keeps real time, so its model will not fit this speed. Set clock = "plant" for it.')
    if log:
        runs, read = {}, Window(since, until).of_log(read_logs(log, configuration.settings.logs))
        for design in designs:
            with configuration.blaming(f"reactors.{design.name}", only_keys=True):
                recording = record(design, read)
            for remark in recording.remarks:
                note(remark)
            runs[design] = play(recording, design)
    else:
        runs = simulate(configuration, designs, seed)
    patient = bool(log) and followed and wait and subscriptions
    run_until_stopped(StandIn(configuration, runs, speed, patient, habits).serving())


def _stretch(option: str, after: str | None, length: str | None) -> tuple[int, int] | None:
    if after is None:
        if length is not None:
            raise InputError(f"{option}-for needs {option}-after.")
        return None
    start = duration(f"{option}-after", after)
    return start, 2**62 if length is None else start + duration(f"{option}-for", length)

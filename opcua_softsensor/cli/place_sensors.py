"""`softsensor place-sensors`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note, print_table
from opcua_softsensor.cli._options import Overrides, ReactorName, Report, Seed, Since, Until, check_report, save_report
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.whole_files import refuse_overwriting, write_whole

if TYPE_CHECKING:
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.studies.placement import Placement, Snapshots


def command(
    config: Annotated[
        Path | None,
        typer.Argument(metavar="[CONFIG]", help="Its reactor is simulated. [default: the built-in tube]"),
    ] = None,
    sensors: Annotated[int, typer.Option("--sensors", "-n", metavar="N", help="How many sensors to place.")] = 4,
    snapshots: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A log of oxygen with a column for each position, named like '0.25 m'."),
    ] = None,
    positions: Annotated[
        str | None, typer.Option(metavar="M,M,...", help="The file's positions in m, if its names do not give them.")
    ] = None,
    saturation: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL", help="In the file's unit; 0 for a file of deficits. [default: its greatest value]"
        ),
    ] = None,
    modes: Annotated[int | None, typer.Option(metavar="N", help="Modes to tell apart. [default: one a sensor]")] = None,
    since: Since = None,
    until: Until = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Write the positions and the profiles' shapes, to paste.")
    ] = None,
    report: Report = None,
    overrides: Overrides = None,
    reactor: ReactorName = None,
) -> None:
    """Find the best positions for oxygen sensors along a tubular reactor, and the gain over even spacing."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.studies.placement import place_sensors

    if config is None and (overrides or reactor):
        raise InputError("--set and --reactor need a CONFIG.")
    if snapshots is None and (positions or saturation or since or until):
        raise InputError("--positions, --saturation, --from and --until describe a file. Give it with --snapshots.")
    refuse_overwriting(out, [config, snapshots])
    check_report(report, [config, snapshots, out])
    configuration = Configuration(config, overrides) if config else None
    if snapshots:
        profiles = _read(snapshots, configuration, saturation, positions, since, until)
    else:
        profiles = _simulate(configuration, reactor, seed)
    for text in profiles.notes:
        note(text)
    placement = place_sensors(profiles, sensors, modes, seed)
    judged_on = "these same snapshots" if snapshots else "a second simulated run"
    _show(placement, profiles, judged_on)
    if out:
        _write(out, placement, configuration.design(reactor).name if configuration else "Tube")
    if report is not None:
        from opcua_softsensor.presentation.reports.studies import placement_report

        save_report(placement_report(placement, profiles, judged_on, list(_gains(placement))).save, report)


def _simulate(configuration: "Configuration | None", reactor: str | None, seed: int) -> "Snapshots":
    from opcua_softsensor.models.catalog import load_process
    from opcua_softsensor.models.tube_grid import BUILT_IN_TUBE
    from opcua_softsensor.studies.placement import simulated_snapshots

    if configuration is None:
        return simulated_snapshots(load_process(BUILT_IN_TUBE), {}, seed)
    design = configuration.design(reactor)
    return simulated_snapshots(design.process, design.parameters, seed)


def _read(
    path: Path, configuration: "Configuration | None", saturation: str | None, positions: str | None, *ends: str | None
) -> "Snapshots":
    from opcua_softsensor import units
    from opcua_softsensor.configuration.log_settings import LogSettings
    from opcua_softsensor.engine.window import Window
    from opcua_softsensor.logs.reading import read_logs
    from opcua_softsensor.studies.placement import logged_snapshots

    with blame("--positions"):
        given = [units.magnitude(text, "m") for text in positions.split(",")] if positions else None
    log = Window(*ends).of_log(read_logs([path], configuration.settings.logs if configuration else LogSettings()))
    return logged_snapshots(log, saturation, given)


def _show(placement: "Placement", profiles: "Snapshots", judged_on: str) -> None:
    best = placement.best
    print(
        f"{len(profiles.deficits)} snapshots at {len(profiles.positions)} positions."
        f" {placement.modes} mode(s) hold {100 * placement.share:.4f} % of their energy."
    )
    print_table(
        ("layout", "positions [m]", "smallest singular value", "noise gain", "profile error [%]"),
        (
            (
                name,
                ", ".join(f"{position:.4g}" for position in layout.positions),
                f"{layout.smallest_singular_value:.3g}",
                f"{layout.noise_gain:.3g}",
                f"{100 * layout.error:.2f}",
            )
            for name, layout in {"best": best, **placement.even}.items()
        ),
        f"Profile errors are for exact sensors, on {judged_on}",
    )
    print("", *_gains(placement), f"sensor_positions = {_array(best.positions.tolist())}", sep="\n")


def _gains(placement: "Placement") -> Iterator[str]:
    best = placement.best
    for name, layout in placement.even.items():
        if layout.smallest_singular_value > 1e-6 * best.smallest_singular_value:
            gain = best.smallest_singular_value / layout.smallest_singular_value
            yield f"Gain over '{name}': {gain:.3g} times the smallest singular value."
        else:
            yield f"'{name}' cannot tell the modes apart at all."


def _write(path: Path, placement: "Placement", reactor: str) -> None:
    import tomlkit

    table = f"reactors.{tomlkit.key(reactor).as_string()}"
    shapes = "".join(f"    {_array(shape)},\n" for shape in placement.shapes.tolist())
    text = (
        f"[{table}.parameters]\nsensor_positions = {_array(placement.best.positions.tolist())}\n\n"
        f"[{table}.estimator_options]\n# Each runs evenly from the inlet to the outlet.\noxygen_shapes = [\n{shapes}]\n"
    )
    write_whole(path, text.encode())


def _array(numbers: list[float]) -> str:
    return f"[{', '.join(f'{number:.6g}' for number in numbers)}]"

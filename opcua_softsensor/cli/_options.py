"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.", show_default=False)]
Logs = Annotated[list[Path], typer.Argument(metavar="LOG...", help="Log files, merged by time.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a TOML value. May be repeated."),
]
ReactorName = Annotated[str | None, typer.Option("--reactor", metavar="NAME", help="Which reactor, of several.")]
Samples = Annotated[Path | None, typer.Option("--samples", metavar="FILE", help="Laboratory results.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random numbers.")]

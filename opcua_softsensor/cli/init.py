"""`softsensor init`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_softsensor.cli._options import example_path
from opcua_softsensor.errors import InputError
from opcua_softsensor.resources import example_names


def command(
    example: Annotated[
        str, typer.Argument(metavar="EXAMPLE", help=f"One of: {', '.join(example_names())}.", show_default=False)
    ],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write it.")] = Path(),
) -> None:
    """Write an example configuration, and any file that it needs, to start from."""
    import tomllib

    source = example_path(example)
    models = (reactor["model"] for reactor in tomllib.loads(source.read_text("utf-8"))["reactors"].values())
    sources = dict.fromkeys([source, *(source.with_name(model.rpartition(":")[0]) for model in models if ":" in model)])
    for path in sources:
        if (folder / path.name).exists():
            raise InputError(f"{folder / path.name} exists already. Move it away, or choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in sources:
            (folder / path.name).write_bytes(path.read_bytes())
            print(f"Wrote {folder / path.name}")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another folder.") from None

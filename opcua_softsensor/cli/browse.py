"""`softsensor browse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.errors import InputError


def command(
    url: Annotated[str, typer.Argument(help="Such as opc.tcp://127.0.0.1:4841.", show_default=False)],
    limit: Annotated[int, typer.Option(min=1, help="Stop after this many tags.")] = 5000,
) -> None:
    """List a server's tags, ready to paste into a configuration."""
    import asyncio
    import json

    from opcua_softsensor.configuration.server import PlantSettings, check_endpoint
    from opcua_softsensor.opcua.survey import browse_tags

    try:
        settings = PlantSettings(endpoint=check_endpoint(url), security="none")
    except ValueError as error:
        raise InputError(f"'{url}' {error}") from None
    found = asyncio.run(browse_tags(settings, Path(), limit))
    for entry in found:
        remark = " ".join(filter(None, (f"{entry.path} =", _spell(entry.value), entry.unit, f"({entry.status})")))
        remark = "".join(character if character.isprintable() else " " for character in remark)
        print(f"tag = {json.dumps(entry.tag, ensure_ascii=False)}  # {remark}")
    note(f"{len(found)} tag(s)." + (" There may be more: raise --limit." if len(found) == limit else ""))


def _spell(value: Any) -> str:
    if isinstance(value, list):
        return f"[{len(value)} values]"
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)[:60]

"""`softsensor browse`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.cli._login import PasswordStdin, UserName, credentials_of
from opcua_softsensor.cli._options import Overrides
from opcua_softsensor.errors import InputError, ServiceError

if TYPE_CHECKING:
    from opcua_softsensor.configuration.server import PlantSettings
    from opcua_softsensor.configuration.settings import Settings


def command(
    url: Annotated[str, typer.Argument(help="Such as opc.tcp://127.0.0.1:4841.", show_default=False)],
    limit: Annotated[int, typer.Option(min=1, help="Stop after this many tags.")] = 5000,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For an encrypted server: use this configuration's certificates and login."),
    ] = None,
    user: UserName = None,
    password_stdin: PasswordStdin = False,
    overrides: Overrides = None,
) -> None:
    """List a server's tags, ready to paste into a configuration."""
    import asyncio
    import json

    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.configuration.server import PlantSettings, check_endpoint
    from opcua_softsensor.opcua.client.connection import EncryptionRequiredError
    from opcua_softsensor.opcua.client.survey import browse_tags

    try:
        settings, data_dir = PlantSettings(endpoint=check_endpoint(url), security="none"), Path()
    except ValueError as error:
        if "://" not in url and "@" not in url:
            raise InputError(f"'{url}' lacks its scheme. Write it as opc.tcp://{url}") from None
        raise InputError(f"the URL {error}" if "@" in url else f"'{url}' {error}") from None
    if config is not None:
        configuration = Configuration(config, overrides)
        settings, data_dir = _configured(url, configuration.settings), configuration.data_dir
    elif user or overrides:
        raise InputError("--user and --set need --config, which also gives the certificates that guard a password.")
    try:
        found = asyncio.run(browse_tags(settings, data_dir, limit, credentials_of(user, password_stdin)))
    except EncryptionRequiredError:
        if config is None:
            raise ServiceError(f"{url} wants encryption. Add --config FILE, to use its certificates.") from None
        raise
    for entry in found:
        remark = " ".join(filter(None, (f"{entry.path} =", _spell(entry.value), entry.unit, f"({entry.status})")))
        remark = "".join(character if character.isprintable() else " " for character in remark)
        print(f"tag = {json.dumps(entry.tag, ensure_ascii=False)}  # {remark}")
    note(f"{len(found)} tag(s)." + (" There may be more: raise --limit." if len(found) == limit else ""))


def _configured(url: str, settings: "Settings") -> "PlantSettings":
    """A server that the configuration does not know is taken to be encrypted."""
    from opcua_softsensor.configuration.server import PlantSettings

    own = PlantSettings(endpoint=settings.server.endpoint, security=settings.server.security)
    for known in (*settings.plants.values(), own):
        if url.rstrip("/") in (endpoint.rstrip("/") for endpoint in known.endpoints):
            return known.model_copy(update={"endpoint": url})
    return PlantSettings(endpoint=url)


def _spell(value: Any) -> str:
    if isinstance(value, list):
        return f"[{len(value)} values]"
    if isinstance(value, dict):
        return f"[fields: {', '.join(value)[:200]}]"
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)[:60]

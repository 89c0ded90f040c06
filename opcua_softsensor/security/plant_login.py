"""Our password at a plant. No message here repeats a setting's value: someone may have put the password there."""

import codecs
import os
from pathlib import Path

from opcua_softsensor.configuration.server import PlantSettings
from opcua_softsensor.errors import SettingError


def plant_password(settings: PlantSettings) -> str | None:
    """Read anew for each connection, so a changed file needs no restart."""
    if settings.password_env is not None:
        if password := os.environ.get(settings.password_env):
            return password
        raise SettingError("password_env", "names an environment variable that is empty or not set. Set it first.")
    if settings.password_file is None:
        return None
    try:
        password = password_in(Path(settings.password_file).read_bytes())
    except OSError as error:
        raise SettingError("password_file", f"names a file that cannot be read: {error.strerror}.") from None
    except ValueError:
        raise SettingError("password_file", "must name a file of UTF-8 text.") from None
    if not password:
        raise SettingError("password_file", "names a file whose first line is empty. Write the password there.")
    return password


def password_in(content: bytes) -> str:
    """The first line. PowerShell writes UTF-16, and Notepad may add a byte order mark."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if wide else "utf-8-sig").partition("\n")[0].removesuffix("\r")

"""The files that a browser needs to draw the plots."""

import base64
import hashlib
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from opcua_softsensor.errors import ServiceError

STATIC = Path(__file__).parent / "static"

_OTHER_KINDS = re.compile(rb"\.register\(\[(?:[\w$]+\(\),){35,}[\w$]+\(\)\]\)")


def plotly_script() -> Path:
    """Found without importing Plotly, which is slow."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise ServiceError("the plots need plotly.min.js from the package plotly. Install that package again.")
    return path


@cache
def plotly_for_lines() -> bytes:
    """Lines, points and areas are in Plotly's core. Starting its maps and 3D plots too would double a page's wait.

    They are one long list at the end of the bundle. A release of Plotly that has no such list is served as it is.
    """
    return _OTHER_KINDS.sub(b".register([])", plotly_script().read_bytes(), count=1)


@cache
def style_blockers() -> str:
    """Plotly adds style sheets for maps unless their ids are taken. We draw none, and the policy would refuse them."""
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', plotly_script().read_bytes())
    return "".join(f'<template id="{found.decode()}"></template>' for found in sorted(set(ids)))


def policy(scripts: str, styles: str) -> str:
    """A Content-Security-Policy with these sources. Plotly's own sheet is an empty element that it fills by script."""
    return (
        f"default-src 'none'; script-src {scripts}; style-src {styles} {digest('')}; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )


def digest(text: str) -> str:
    """An inline script or style, as a source in a policy."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

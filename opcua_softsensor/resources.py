"""Where the shipped examples and the information model are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries both folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "nodesets").is_dir() else _PACKAGE.parent

EXAMPLES = _ROOT / "config"
NODESETS = _ROOT / "nodesets"


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))

"""Running the commands that an example's header says it was made by."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.resources import EXAMPLES
from validation.scoring import Row

_COMMAND = re.compile(r"^#\s+softsensor ((?:commission|calibrate|tune) .*)$", re.MULTILINE)
_CONTINUATION = re.compile(r"\\\n#")
_FULL, _DECLARED = '\nuncertainty = "full"', '\nuncertainty = "declared"'
_FITTED_AS_DECLARED = 'were run with uncertainty = "declared"'
_SAME = 0.01  # another machine's rounding may move where a search stops


def commands_of(example: str) -> list[list[str]]:
    text = _CONTINUATION.sub("", (EXAMPLES / f"{example}.toml").read_text(encoding="utf-8"))
    return [shlex.split(command) for command in _COMMAND.findall(text)]


def without_run(command: Sequence[str], folder: str) -> list[str]:
    """The command without the `--run` whose files are in this folder."""
    (place,) = (index for index, word in enumerate(command) if word.startswith(f"{folder}/"))
    return [*command[: place - 1], *command[place + 1 :]]


def remade(example: str, data: Path, commands: Sequence[Sequence[str]]) -> Tuning:
    """The example's tuning after these commands, run beside a copy of the data."""
    with _workplace(data) as folder:
        path = folder / f"{example}.toml"
        _run(folder, "init", example)
        swap = (_FULL, _DECLARED) if _FITTED_AS_DECLARED in path.read_text(encoding="utf-8") else ("", "")
        path.write_text(path.read_text(encoding="utf-8").replace(*swap), encoding="utf-8")
        for command in commands:
            _run(folder, *command, "--workers", "1")
        path.write_text(path.read_text(encoding="utf-8").replace(*reversed(swap)), encoding="utf-8")
        return Configuration(path).design().tuning


def _run(folder: Path, *command: str) -> None:
    arguments = [sys.executable, "-m", "opcua_softsensor", *command]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"softsensor {shlex.join(command)} failed:\n{done.stderr}")


def reproduction_row(example: str, data: Path) -> Row:
    shipped, again = Configuration(EXAMPLES / f"{example}.toml").design().tuning, commands_of(example)
    assert again, f"the header of {example} has no command"
    found = remade(example, data, again)
    difference = max(abs(found[key] - value) / (abs(value) or 1) for key, value in shipped.items())
    return Row(
        f"{example}: greatest relative change when its header's commands are rerun", difference, None, (0, _SAME)
    )


@contextmanager
def _workplace(data: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        # File by file, so that the copy of a read-only folder can be written to and removed.
        for file in filter(Path.is_file, data.rglob("*")):
            copy = Path(folder) / file.relative_to(data)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        yield Path(folder)

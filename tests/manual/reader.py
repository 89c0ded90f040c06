"""Does what a page says, in the current folder."""

import re
import shlex
import tomllib
from importlib.util import find_spec
from pathlib import Path

import tomlkit

from opcua_softsensor.cli._options import example_path
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.resources import example_names
from tests.manual.command_lines import calls_in, joined, options_of, parse, resolve
from tests.manual.pages import ROOT, SPAN, texts_of
from tests.support.commands import softsensor
from validation.rigs.reactors import merged
from validation.rigs.security import PASSWORD

# These would listen, connect or install. test_live.py and tests/system run them on free ports.
_NETWORKED = {"browse", "demo", "plant", "pull", "reload", "run", "sample", "service"}
# Added to each command that has the option, to keep it quick and on this computer.
_ADDED = {"--offline": [], "--password-stdin": [], "--workers": [1], "--generations": [1]}
_MOST_HOURS = 30
_PLACEHOLDER = re.compile(r"(?<![\w.])(?!PBR)[A-Z]{3,}|\.\.\.")


class Reader:
    def __init__(self, page, thumbprint):
        self._page, self._thumbprint = page, thumbprint

    def follow(self, code):
        language = code.language or ("sh" if code.text.startswith("softsensor ") else "")
        if code.excuse:
            for words in calls_in(code.text):
                parse(words)
        elif language == SPAN:
            self._mention(code.text)
        elif language in ("sh", "console"):
            for line in filter(str.strip, joined(code.text).splitlines()):
                self._shell(shlex.split(line, comments=True))
        elif language in ("toml", "python", "csv"):
            getattr(self, f"_{language}")(code)
        else:
            is_equation = not language and self._page.parent.name == "models"
            assert language == "text" or is_equation, "nothing checks this block: see CONTRIBUTING.md"
            assert not calls_in(code.text), "a command belongs in a block of sh"

    def _mention(self, text):
        """A command within a sentence may be incomplete, so it is run only if it names a file or an example."""
        if text.startswith("python "):
            self._shell(shlex.split(text))
        for words in calls_in(text):
            command, rest = resolve(words)
            assert {word for word in rest if word.startswith("--")} <= options_of(command)
            if rest and not rest[0].startswith("-") and not _PLACEHOLDER.search(text):
                self._run(words)

    def _shell(self, words):
        if words[:2] == ["python", "-m"]:
            assert find_spec(words[2]), "there is no such module"
        elif words[:1] == ["python"]:
            assert (ROOT / words[1]).is_file()
        elif words:
            assert words[0] == "softsensor", "nothing checks this line: see CONTRIBUTING.md"
            self._run(words[1:])

    def _run(self, words):
        given, options = parse(words), options_of(resolve(words)[0])
        if words[0] in _NETWORKED or given.get("scheduler"):
            if given.get("config"):
                Configuration(Path(given["config"]), given.get("overrides")).designs()
            if "example" in given:
                example_path(given["example"])
            return
        if words[0] == "init":
            for path in Path().glob(f"{given['example']}.*"):
                path.unlink()
        words = [self._thumbprint if re.fullmatch(r"[0-9a-f]{8}", word) else word for word in words]
        words += [word for option, value in _ADDED.items() if option in options for word in (option, *value)]
        if given.get("hours", 0) > _MOST_HOURS and self._page.name != "tutorial.md":  # its verdict needs its month
            words += ["--hours", _MOST_HOURS]
        softsensor(*words, typed=PASSWORD)

    def _toml(self, code):
        """A part of a file is laid over the page's own example, or else over plant.toml."""
        table = tomllib.loads(code.text)
        if not any("model" in reactor for reactor in table.get("reactors", {}).values()):
            name = self._page.stem if self._page.stem in example_names() else "plant"
            table = merged(tomllib.loads(Path(f"{name}.toml").read_text("utf-8")), table)
        path = Path(code.file or "block.toml")
        path.write_text(tomlkit.dumps(table), "utf-8")
        softsensor("check", path, "--offline")

    def _python(self, code):
        """A page's blocks together are one script, or one model, which is run or built at the first of them."""
        blocks = texts_of(self._page, "python")
        if code.text == blocks[0] and "def build(" not in "".join(blocks):
            exec("\n".join(blocks), {})
        elif code.text == blocks[0]:
            path = Path(code.file or "block.py")
            path.write_text("\n".join(blocks), "utf-8")
            process = load_process(f"{path}:build")
            build_estimator(process.estimator, process)

    def _csv(self, code):
        path = Path(code.file or "block.csv")
        path.write_text(code.text, "utf-8")
        softsensor("inspect", path)

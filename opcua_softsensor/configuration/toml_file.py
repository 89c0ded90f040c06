"""Reading a TOML file as Notepad saves it."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from opcua_softsensor.configuration.encoding import decode
from opcua_softsensor.errors import InputError

_LARGEST = 10_000_000  # bytes
_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
      | (?P<text>"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|'[^'\n]*')
      | (?P<folder>"(?:[A-Za-z]:|\.{1,2}|\\\\[^"\\\n]+|[\w -]+)\\(?:[^"\n]*\\)?"
            (?=[ \t]*(?:[\n,\]}\#]|$))(?![^\n\#=]*"))
      | (?P<quoted>"(?:\\[^\n]|[^"\\\n])*")
      | (?P<sign>[][{}=,\n])
      | (?P<space>[^\S\n]+)
      | (?P<bare>[^][{}=,\s\#"']+|.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r'\\(?:["\\]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8})')
_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_HINTS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", "Use straight quotes (\"), not a word processor's curly ones."),
    (r"^\s*```", "Delete this line: it was copied along with the text."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*-?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*(?i:true|false)\s*(#|$)", "Write true and false in lower case."),
    (r"=\s*(#|$)", "Give the key a value, or delete the line."),
    (r"=\s*[^\s\"'\[{]", 'Text, and a number with a unit, go in quotes, as in cycle = "60 s".'),
)


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """Its text, with what Notepad and web pages do to it mended, and its content."""
    text = _read(path)
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        order = "" if ".toml" in Path(path).name.lower() else " Is this the configuration? It comes before other files."
        raise InputError(_explain(path, text, error) + order) from None


def line_of(path: Path, dotted_key: str, or_enclosing: bool = True) -> int | None:
    """The line of a key, or else of its nearest enclosing table."""
    try:
        keys = list(_keys(_read(path)))
    except InputError:
        return None
    wanted = re.sub(r"\[\d+\]|\"", "", dotted_key)
    while wanted:
        exact = [line for key, line in keys if key == wanted]
        if lines := exact or [line for key, line in keys if key.startswith(wanted + ".")]:
            return lines[0]
        wanted = wanted.rpartition(".")[0] if or_enclosing else ""
    return None


def _read(path: Path) -> str:
    path = Path(path)
    try:
        is_folder = path.is_dir()
    except OSError:  # such as a name that is too long, which opening it explains
        is_folder = False
    if is_folder:
        raise InputError(f"{path} is a folder. Give the name of the configuration file in it.")
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise InputError("it is too large for a configuration.")
        text = decode(data).utf8.decode()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_hint_at_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error} Give a TOML file, such as `softsensor init` writes.") from None
    return _TOKEN.sub(_mend, text)


def _hint_at_file(missing: Path) -> str:
    if Path(f"{missing}.txt").exists():
        return f"Notepad saved it as {missing.name}.txt: rename that."
    return f"Did you mean {missing}.toml?" if Path(f"{missing}.toml").exists() else "Check its name and folder."


def _mend(token: re.Match[str]) -> str:
    if token.lastgroup == "space":  # no-break spaces come with text copied from a web page
        return re.sub(r"[^\t]", " ", token[0])
    if token.lastgroup in ("folder", "quoted") and _has_plain_backslashes(token[0][1:-1]):
        return '"' + token[0][1:-1].replace("\\", "\\\\") + '"'
    return token[0]


def _has_plain_backslashes(text: str) -> bool:
    r"""No setting holds a tab or a line end, so the \t and \n of "C:\temp\new" are a path's."""
    return "\\" in _ESCAPE.sub("", text) or bool(re.match(r"[A-Za-z]:\\[^\\]", text))


def _explain(path: Path, text: str, error: Exception) -> str:
    place = _PLACE.fullmatch(str(error))
    if not place:
        return f"{path}: this is not valid TOML: {error}."
    lines = text.rstrip().split("\n")
    number = min(int(place[2] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    if re.search("overwrite|twice|redefine|Duplicate", place[1]):
        hint = "This key or table is already given above. Keep one of the two."
    else:
        usual = "Write key = value or [table], and close every quote and bracket."
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), usual)
    return f"{path}, line {number}: {place[1]} in `{line[:100]}`. {hint}"


def _keys(text: str) -> Iterator[tuple[str, int]]:
    """Every table and key by its full dotted name, with its line. Keys in inline tables count."""
    line, table, words = 1, "", ""
    inside: list[str] = []  # the keys whose arrays or inline tables are open
    key: str | None = None  # whose value is being read
    for token in _TOKEN.finditer(text):
        kind, spelling = token.lastgroup, token[0]
        if kind in ("bare", "quoted", "folder", "text"):
            words += spelling.strip("\"'")
        elif spelling == "=":
            key = f"{inside[-1] if inside else table}.{words}".lstrip(".")
            yield key, line
        elif spelling in "[{" and key is not None:
            inside.append(key)
        elif spelling in "]}" and inside:
            key = inside.pop()
        elif spelling == "]" and words:
            table = words
            yield table, line
        elif spelling == "," and inside:
            key = inside[-1]
        elif spelling == "\n" and not inside:
            key = None
        if kind == "sign":
            words = ""
        line += spelling.count("\n")

"""A configuration written back with new tuning, and with its comments and layout kept."""

import os
import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.tuning import NO_TARGET, covariance_names, with_starts
from opcua_softsensor.errors import InputError
from opcua_softsensor.estimators.tuning import PARAMETERS, initial_covariance
from opcua_softsensor.modelling.user_file import model_file
from opcua_softsensor.whole_files import check_writable, draft_name, explained, write_whole

_Edit = tuple[tuple[str, ...], Any]

_NOT_IN_FILES = ("commands.", "enabled.")
_DEEPEST_HEADER = 3  # [reactors.NAME.tuning] gets a header, and Q within it is written inline
# tomlkit counts the comment above a header to the table before it, and would add that table's new keys in between.
_COMMENT_THEN_HEADER = re.compile(r"^((?:[ \t]*#.*\n)+)([ \t]*\[[^][\n]+\][ \t]*(?:#.*)?\n)", re.MULTILINE)
_FINDING = re.compile(r"^#\|.*\n", re.MULTILINE)
_HEADER_THEN_COMMENT = re.compile(r"^(.*\n)#<above>\n((?:.*\n)*?)#</above>\n", re.MULTILINE)


def write_configuration(
    configuration: Configuration, reactor: str, entries: Mapping[str, float], out: Path, findings: Sequence[str] = ()
) -> None:
    """Write the file with its overrides and with these entries of a reactor's Tuning. `out` may be the file itself.

    Nothing replaces `out` until the new text has been loaded as a configuration.
    """
    check_writable(out)
    text = edited_text(configuration, reactor, entries, out.parent, findings)
    content = text.replace("\n", _line_end(configuration.path)).encode()
    _check_loading(content, reactor, out)
    write_whole(out, content)


def edited_text(
    configuration: Configuration, reactor: str, entries: Mapping[str, float], folder: Path, findings: Sequence[str] = ()
) -> str:
    """For a file in `folder`. `findings` become comments at the end, in place of earlier ones."""
    text = configuration.text.rstrip("\n") + "\n"
    text = _COMMENT_THEN_HEADER.sub(r"\2#<above>\n\1#</above>\n", text)
    for keys, value in (
        *configuration.overrides.items(),
        *_moved_paths(configuration, folder),
        *_tuning_edits(configuration.design(reactor), entries),
    ):
        # Parsed anew each time: tomlkit's views of a table that is spread over the file do not survive an edit.
        document = tomlkit.parse(text)
        _set(document, keys, value)
        text = document.as_string()
    text = _HEADER_THEN_COMMENT.sub(r"\2\1", text)
    if findings:
        text = _FINDING.sub("", text).rstrip("\n") + "\n\n" + "".join(f"#| {line}".rstrip() + "\n" for line in findings)
    return text


def with_model_file(model: str, file: str) -> str:
    """A reference such as "old.py:build", with another file."""
    return file + model[model.lower().rindex(".py") + len(".py") :]


def _line_end(path: Path) -> str:
    return "\r\n" if path.is_file() and b"\r" in path.read_bytes() else "\n"


def _check_loading(content: bytes, reactor: str, out: Path) -> None:
    """From the folder of `out`, to which its paths are relative."""
    trial = out.with_name(draft_name(out))
    with explained(out):
        trial.write_bytes(content)
    try:
        Configuration(trial).design(reactor)
    except InputError as error:
        cause = str(error).replace(trial.name, out.name)
        raise InputError(f"{out} was not written, as it would not load: {cause}") from None
    finally:
        trial.unlink()


def _tuning_edits(design: Design, entries: Mapping[str, float]) -> Iterator[_Edit]:
    """An entry that the file already gives keeps its spelling."""
    root, written = ("reactors", design.name), design.settings.tuning
    entries = with_starts(design.estimator, entries)
    changed = {
        key: float(value)
        for key, value in entries.items()
        if not key.startswith(_NOT_IN_FILES) and value != design.tuning.get(key, 0 if "correlation." in key else None)
    }
    # An adapted parameter's value is also its start, so a start that is to stay must then be stated.
    changed |= {key: float(entries[key]) for key in with_starts(design.estimator, changed).keys() - changed.keys()}
    as_matrix = isinstance(written.get("P0"), list) or any(key.startswith("correlation.") for key in changed)
    is_tuned_by_hand = any(key.startswith(("P0.", "Q.", "correlation.")) for key in changed)
    if is_tuned_by_hand and design.settings.is_full and not design.settings.uncertainty:
        yield (*root, "uncertainty"), "full"  # or an entry of P0 or Q would switch the doubts off
    if as_matrix and any(key.startswith(("P0.", "correlation.")) for key in changed):
        matrix = initial_covariance(design.tuning.changed(changed), covariance_names(design.estimator))
        rows = tomlkit.array()
        rows.extend(matrix.tolist())
        yield (*root, "tuning", "P0"), rows.multiline(True)
    for key, value in changed.items():
        group, _, name = key.partition(".")
        if group == PARAMETERS:
            yield (*root, group, name), value
        elif group == "loops":
            loop, _, setting = name.partition(".")
            if setting != "mode":  # a loop is switched on by a person, never by a file that was exported
                yield (*root, group, loop, setting), value
        elif group == "target":
            yield (*root, "estimates", name, "target"), None if value == NO_TARGET else value
        elif group == "x0" and name not in written.get("x0", ()) and value == changed.get(f"{PARAMETERS}.{name}"):
            continue
        elif not (as_matrix and group in ("P0", "correlation")):
            yield (*root, "tuning", group, name), value


def _moved_paths(configuration: Configuration, folder: Path) -> Iterator[_Edit]:
    """Paths are relative to the file. The default data folder is followed only if it is in use."""
    settings, origin = configuration.settings, configuration.path.parent
    if origin.resolve() == folder.resolve():
        return
    if "data_dir" in settings.server.model_fields_set or configuration.data_dir.exists():
        yield ("server", "data_dir"), _seen_from(folder, origin, Path(settings.server.data_dir))
    for key in ("certificate", "private_key"):
        if settings.web and (given := getattr(settings.web, key)):
            yield ("web", key), _seen_from(folder, origin, Path(given))
    for name, plant in settings.plants.items():
        if plant.password_file:  # loading has put the origin before it
            yield ("plants", name, "password_file"), _seen_from(folder, Path(), Path(plant.password_file))
    for name, reactor in settings.reactors.items():
        if (file := model_file(reactor.model)) is not None:
            yield ("reactors", name, "model"), with_model_file(reactor.model, _seen_from(folder, origin, file))
        if reactor.samples:
            yield ("reactors", name, "samples"), _seen_from(folder, origin, Path(reactor.samples))


def _seen_from(folder: Path, origin: Path, path: Path) -> str:
    if path.is_absolute():
        return path.as_posix()
    whole = origin.resolve() / path
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()


def _set(table: Any, keys: tuple[str, ...], value: Any, depth: int = 1) -> None:
    """None removes the key."""
    key = keys[0]
    if value is None and (len(keys) == 1 or key not in table):
        table.pop(key, None)
    elif len(keys) > 1 and isinstance(table.get(key), MutableMapping):
        inner = table[key]
        if isinstance(inner, InlineTable):
            table[key] = _inline(_with(inner, keys[1:], value))
        else:
            _set(inner, keys[1:], value, depth + 1)
    elif len(keys) > 1 and depth <= _DEEPEST_HEADER:
        new = tomlkit.table()
        _set(new, keys[1:], value, _DEEPEST_HEADER + 1)
        table[key] = new.add(tomlkit.nl())
    else:
        if key in table and isinstance(table[key], MutableMapping) and not isinstance(table[key], InlineTable):
            del table[key]
        item = _with({}, keys, value)[key]
        table[key] = _inline(item) if isinstance(item, Mapping) else item


def _with(table: Mapping[str, Any], keys: tuple[str, ...], value: Any) -> dict[str, Any]:
    whole = {**table, keys[0]: _with(table.get(keys[0], {}), keys[1:], value) if keys[1:] else value}
    return {key: item for key, item in whole.items() if item is not None}


def _inline(table: Mapping[str, Any]) -> Any:
    """Spelled out here, since tomlkit spaces the keys that it adds unlike those that it read."""
    return tomlkit.value(spell_value(table))


def spell_value(value: Any) -> str:
    if not isinstance(value, Mapping):
        return str(tomlkit.item(value).as_string()).strip()
    pairs = ", ".join(f"{tomlkit.key(key).as_string()} = {spell_value(item)}" for key, item in value.items())
    return f"{{ {pairs} }}" if pairs else "{}"

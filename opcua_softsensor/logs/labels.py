"""Names such as "east/turbidity", which say whose signal it is, and picking one vessel's."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.cells.headers import Heading
from opcua_softsensor.logs.log import Log, Series, plain, spell_some

Labels = Mapping[str, tuple[str, ...]]


def labelled(heading: Heading, labels: Sequence[str]) -> Heading:
    """The old name, and the new one less any one label, still find it."""
    if not labels:
        return heading
    shorter = [[*labels[:index], *labels[index + 1 :], heading.name] for index in range(len(labels))]
    wholes = [[*labels, alias] for alias in heading.aliases]
    aliases = dict.fromkeys([heading.name, *heading.aliases, *map("/".join, shorter + wholes)])
    return replace(heading, name="/".join([*labels, heading.name]), aliases=tuple(aliases))


def find_label(wanted: str, labels: Iterable[str]) -> str | None:
    """The label PBR1 finds "pbr 1", or else "Reactor PBR1 (control)" if no other label has that word."""
    words = _words(wanted)
    if not words:
        return None
    spelled = {label: _words(label) for label in labels}
    for found in (
        [label for label, own in spelled.items() if "".join(own) == "".join(words)],
        [label for label, own in spelled.items() if f" {' '.join(words)} " in f" {' '.join(own)} "],
    ):
        if found:
            return found[0] if len(found) == 1 else None
    return None


def is_one_of_a_kind(wanted: Iterable[str], labels: Collection[str]) -> bool:
    """Whether one is wanted and the rest are like it, as "PBR2" is like "PBR1" and a remark is not."""
    for own in filter(None, (find_label(label, labels) for label in wanted)):
        words, others = _words(own), [_words(label) for label in labels]
        if all(len(other) == len(words) and sum(map(str.__ne__, words, other)) <= 1 for other in others):
            return True
    return False


def label_of(heading: Heading, labels: Collection[str]) -> str | None:
    """Which of these it bears."""
    for name in (heading.name, *heading.aliases):
        if "/" in name and (found := next((label for label in labels if f"/{label}/" in f"/{name}/"), None)):
            return found
    return None


def without_label(heading: Heading, label: str) -> Heading:
    names = (heading.name, *heading.aliases)
    bare = [f"/{name}/".replace(f"/{label}/", "/", 1).strip("/") or name for name in names]
    return replace(heading, name=bare[0], aliases=tuple(dict.fromkeys([*names, *bare[1:]])))


def for_reactor(headings: Sequence[Heading], labels: Labels, reactor: str) -> tuple[list[Heading], set[str]]:
    """Its own signals lose their label, and the others', whose names are returned too, answer only to the whole."""
    # A table that was saved after it was split has its labels only in its names.
    leading = tuple(dict.fromkeys(heading.name.partition("/")[0] for heading in headings if "/" in heading.name))
    choices = [(own, rivals) for rivals in labels.values() if (own := find_label(reactor, rivals))]
    choices = choices or [(own, (own,)) for own in leading if _words(own) == _words(reactor)]
    changed, others = list(headings), set()
    for own, rivals in choices:
        for index, heading in enumerate(changed):
            label = label_of(heading, rivals)
            if label == own:
                changed[index] = without_label(heading, own)
            elif label:
                whole = [name for name in (heading.name, *heading.aliases) if f"/{label}/" in f"/{name}/"]
                changed[index] = replace(heading, name=whole[0], aliases=tuple(whole[1:]))
                others.add(whole[0])
    return changed, others


def own_log(log: Log, reactor: str) -> Log:
    """The log as this reactor sees it: "do" is its own "east/do", and never another's."""
    headings, _ = for_reactor([Heading(own.name, own.unit, own.aliases) for own in log.series], log.labels, reactor)
    pairs = list(zip(log.series, headings, strict=True))
    pairs.sort(key=lambda pair: pair[0].name == pair[1].name)  # its own come before one of that name without a label
    return replace(log, series=tuple(replace(own, name=new.name, aliases=new.aliases) for own, new in pairs))


def own_series(log: Log, name: str, reactor: str) -> Series:
    """As `find` in a log from `own_log`, with the remedy for a reactor that no label has matched."""
    headings = [Heading(own.name, own.unit, own.aliases) for own in log.series]
    refuse_unpicked(name, headings, log.labels, reactor, least=2)
    return log.find(name)


def refuse_unpicked(name: str, headings: Sequence[Heading], labels: Labels, reactor: str, least: int) -> None:
    """Raises InputError if the bare name stands for the columns of at least so many vessels."""
    if any(plain(heading.name) == plain(name) for heading in headings):
        return
    alike = [Heading(own.name) for own in headings if plain(name) in map(plain, own.aliases)]
    for sentence, rivals in labels.items():
        named = {label_of(heading, rivals) for heading in alike} - {None, label_of(Heading(name), rivals)}
        if len(named) >= least:
            raise InputError(
                f"{sentence} It is not clear which '{name}' is this reactor's: {spell_some(rivals)}. "
                f'Set reactors.{reactor}.label to one of these, such as "{rivals[0]}", or list it in logs.select.'
                + " If they are all its own, set logs.split_by to []."
                * ("rows are told" in sentence)
            )


def _words(text: str) -> list[str]:
    return [word.lstrip("0") or "0" for word in re.findall(r"[^\W\d]+|\d+", plain(text))]

"""The test that `calibrate` and `tune` must pass: as it will be used, the estimate may not get worse than it was."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from opcua_softsensor.arrays import Flags
from opcua_softsensor.fitting.accuracy import ALL, WORSE, Accuracy, Publish, accuracies, harm, results_of, sparse_step
from opcua_softsensor.fitting.intervals import Fitted
from opcua_softsensor.fitting.predictor import Predictor

AT_FAULT = "made the estimate worse, kept"


class BeforeAndAfter(NamedTuple):
    data: str  # which results
    before: Accuracy
    after: Accuracy


@dataclass(frozen=True)
class Acceptance:
    """Empty if there are no laboratory results."""

    lines: tuple[BeforeAndAfter, ...] = ()
    objections: tuple[str, ...] = ()


class AcceptanceTest:
    """It judges on all results and on those held out, with every result entered and with only a few."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, results = predictor, results_of(predictor)
        regimes = dict.fromkeys((ALL, sparse_step(results))) if len(results) else {}
        self._before = {each: Publish(each)(predictor, {}) for each in regimes}
        self._parts: dict[str, Flags | None] = {"all": None}
        if results.held_out.any():
            self._parts = {"held out": results.held_out, **({} if results.held_out.all() else self._parts)}
        self._known: dict[str, tuple[list[BeforeAndAfter], list[BeforeAndAfter]]] = {}

    def objects_to(self, entries: Sequence[Fitted]) -> bool:
        return bool(self._judge(_changes(entries))[1])

    def settle(
        self, entries: Sequence[Fitted], keep_worse: bool, show: Callable[[str, float], None]
    ) -> tuple[tuple[Fitted, ...], Acceptance]:
        """The entries to write. While they do harm, the one whose start helps most goes back to it."""
        entries, objections = list(entries), []
        if harmed := self._judge(_changes(entries))[1]:
            worst = max(harmed, key=lambda line: line.after.error / line.before.error)
            while not keep_worse and self.objects_to(entries):
                moved = [index for index, entry in enumerate(entries) if entry.value != entry.unknown.start]
                show("Finding the entries at fault", 1 - len(moved) / len(entries))
                choices = ([*entries[:index], _kept(entries[index]), *entries[index + 1 :]] for index in moved)
                entries = min(choices, key=self._error)
            names = ", ".join(entry.unknown.label for entry in entries if entry.remark == AT_FAULT)
            remedy = "It is kept only because of `keep_worse`." if keep_worse else f"So the start is kept for {names}."
            objections.append(f"The fit makes the estimate WORSE: {_spell(worst)} {remedy}")
        lines, harmed = self._judge(_changes(entries))
        worse = [line for line in lines if line.after.error > WORSE * line.before.error]
        if worse and not harmed:
            objections.append(f"The estimate is worse, though these results cannot rule out chance: {_spell(worse[0])}")
        for line in lines[: len({line.after.name for line in lines})]:
            if line.after.ratio >= 1 and line.after.count > 2:
                objections.append(
                    f"The estimate of {line.after.name} does not beat holding the last result: it has "
                    f"{line.after.ratio:.2f} times that error. Try `softsensor commission`, or another model."
                )
        return tuple(entries), Acceptance(tuple(lines), tuple(objections))

    def _error(self, entries: Sequence[Fitted]) -> float:
        return float(sum(np.log(line.after.error + 1e-300) for line in self._judge(_changes(entries))[0]))

    def _judge(self, changes: Mapping[str, float]) -> tuple[list[BeforeAndAfter], list[BeforeAndAfter]]:
        """Every line, and those that show harm."""
        if (key := repr(changes)) not in self._known:
            lines, harmed = [], []
            for each, before in self._before.items():
                after = Publish(each)(self._predictor, changes) if changes else before
                for part, rows in self._parts.items():
                    label = part if each == ALL else f"{part}, 1 in {each} entered"
                    pairs = zip(*(accuracies(self._predictor, one, rows) for one in (before, after)), strict=True)
                    lines += (own := [BeforeAndAfter(label, *pair) for pair in pairs])
                    names = harm(self._predictor, before, after, rows)
                    harmed += [line for line in own if line.after.name in names]
            self._known[key] = lines, harmed
        return self._known[key]


def _changes(entries: Sequence[Fitted]) -> dict[str, float]:
    return {entry.unknown.key: entry.value for entry in entries if entry.value != entry.unknown.start}


def _kept(entry: Fitted) -> Fitted:
    return replace(entry, value=entry.unknown.start, lower=np.nan, upper=np.nan, remark=AT_FAULT)


def _spell(line: BeforeAndAfter) -> str:
    before, after = line.before, line.after
    holding = f", where holding the last has {after.holding:.3g}" * bool(np.isfinite(after.holding))
    return (
        f"the error in {after.name} goes from {before.error:.3g} to {after.error:.3g} {after.unit} on {after.count} "
        f"results ({line.data}){holding}."
    )

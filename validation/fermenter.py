"""`fermenter` with its defaults on 14 real runs of three organisms, with results 2 h late.

python -m validation.fermenter
"""

import csv
import sys
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from opcua_softsensor.api.data import load_case
from opcua_softsensor.engine.case import Case
from opcua_softsensor.times import HOUR
from validation.holding import Contest, configured, contest
from validation.scoring import Row, print_rows, started_at

TARGETS = {"bacillus": 0.55, "yeast": 0.45, "ambr": 1.0}
_CHOICES = {"x0.transfer_yield": (30, 50), "x0.loss": (0.015, 0.03), "Q.growth_error": (6e-4, 1.35e-3)}
_FACTS = ("start_volume", "feed_substrate", "base_molarity")


def load_runs(folder: Path, inoculum: bool = True, without: Sequence[str] = (), keys: Sequence[str] = ()) -> list[Case]:
    """Each run with every signal of its log, and only what its operator knew at the start."""
    cases = []
    for row in csv.DictReader((folder / "runs.csv").read_text().splitlines()):
        known = {header.split()[0]: value for header, value in row.items() if value}
        log = folder / f"{known['run']}-log.csv"
        signals = [header.split()[0] for header in log.read_text().partition("\n")[0].split(",")[1:]]
        own = [f"parameters.{name}={known[name]}" for name in _FACTS if name in known]
        if inoculum and "start_biomass" in known:
            own.append(f"tuning.x0.biomass={known['start_biomass']}")
        configuration = configured("fermenter", [name for name in signals if name not in without], *own, *keys)
        cases.append(load_case(configuration, [log], folder / f"{known['run']}-samples.csv", 2 * HOUR))
    return cases


def rows(data: Path) -> Iterator[Row]:
    for name, target in TARGETS.items():
        folder = data / "fermenters" / name
        yield from Contest.join([contest(case) for case in load_runs(folder)]).rows(name, target, honest=True)
        unaided = Contest.join([contest(case, slice(0)) for case in load_runs(folder)])
        yield Row(f"{name}, with no results entered: share of results in the band", unaided.coverage, None)
        cases = load_runs(folder, inoculum=False)
        thirds = [len(case.notes) // 3 for case in cases]
        late = [contest(case, slice(third, None)) for case, third in zip(cases, thirds, strict=True)]
        yield _worst(f"{name}, without the inoculum and the first third of the results", late)
        delays = [
            case.notes[third].taken - HOUR - case.recording.start for case, third in zip(cases, thirds, strict=True)
        ]
        yield _worst(f"{name}, switched on only then", [contest(run) for run in map(started_at, cases, delays)], None)
        cases = load_runs(folder, without=("offgas_co2", "cer", "our"))
        yield from Contest.join([contest(case) for case in cases]).rows(f"{name}, with no gas analyser")
    yield from _left_out(data)


def _left_out(data: Path) -> Iterator[Row]:
    """The constants that were chosen on these runs, chosen again on two organisms and scored on the third."""
    runs = {name: load_runs(data / "fermenters" / name, keys=['cycle="5 min"']) for name in TARGETS}

    def scored(name: str, choice: tuple[float, ...]) -> Contest:
        changes = dict(zip(_CHOICES, choice, strict=True))
        return Contest.join(
            [contest(case, tuning=case.recording.design.tuning.changed(changes)) for case in runs[name]]
        )

    table = [{name: scored(name, choice) for name in TARGETS} for choice in product(*_CHOICES.values())]
    for name in TARGETS:
        best = min(table, key=lambda row: sum(np.log(row[other].ratio) for other in TARGETS if other != name))
        yield from best[name].rows(f"{name}, with constants chosen on the other two", TARGETS[name])


def _worst(subject: str, runs: Sequence[Contest], target: tuple[float, float] | None = (1, 2)) -> Row:
    pooled = Contest.join(runs)
    factors = np.exp(np.abs(np.log(pooled.value / pooled.measured)))[pooled.known >= 2]
    return Row(f"{subject}: greatest factor off after the second result", float(factors.max()), None, target)


if __name__ == "__main__":
    sys.exit(print_rows(rows))

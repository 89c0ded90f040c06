"""What a commissioning found, and its verdict in plain words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from opcua_softsensor.fitting.accuracy import Accuracy, Published
from opcua_softsensor.fitting.commissioning.columns import Match
from opcua_softsensor.fitting.commissioning.stages import LEAST_RESULTS, Forecast
from opcua_softsensor.fitting.dataset import LoggedRun
from opcua_softsensor.fitting.observations import Observations, Subject
from opcua_softsensor.times import spell_duration

_BEATS = 0.95  # of the error of holding
_NARROW, _WIDE = 0.8, 0.97
_FEW_RESULTS, _ENOUGH_TO_CALL_WIDE = 10, 30
_MORE_HELP, _NO_WORSE = 1.2, 1.03  # ratios of two errors


class Change(NamedTuple):
    key: str
    before: float
    after: float
    unit: str
    source: str


class Remark(NamedTuple):
    text: str
    is_concern: bool = False


@dataclass(frozen=True)
class CrossValidation:
    """Every accuracy is of results that the constants had not been fitted to. `sparse` has each `step`th entered."""

    start: list[Accuracy]
    fitted: list[Accuracy]
    sparse: list[Accuracy]
    step: int
    unaided: Mapping[str, float]  # the mean error as a share of the results, with none of them entered
    published: Published
    results: Observations


@dataclass(frozen=True)
class Commissioning:
    matches: list[Match]
    defaults: list[str]
    findings: list[str]
    notes: tuple[str, ...]  # what was skipped or assumed in reading the data
    remarks: list[str]
    entries: list[Change]
    forecasts: list[Forecast]
    horizon: int | None
    validation: CrossValidation
    subjects: tuple[Subject, ...]
    runs: tuple[LoggedRun, ...]
    advice: str
    interrupted: bool

    @property
    def changes(self) -> dict[str, float]:
        return {entry.key: entry.after for entry in self.entries}

    @property
    def main(self) -> Accuracy | None:
        judged = [one for one in self.validation.fitted if one.count >= LEAST_RESULTS - 1 and one.holding >= 0]
        return next((one for one in judged if one.name == "biomass"), judged[0] if judged else None)

    @property
    def verdict(self) -> list[Remark]:
        """The headline first."""
        return [*self._on_results(), *self._on_forecasts(), *self._what_would_help()]

    @property
    def warnings(self) -> tuple[str, ...]:
        unused = (f"{match.name}: {match.how}." for match in self.matches if match.is_concern)
        concerns = (remark.text for remark in self.verdict if remark.is_concern)
        return (*concerns, *self.remarks, *self.findings, *unused, *self.defaults)

    def _on_results(self) -> Iterator[Remark]:
        if (main := self.main) is None:
            count = len(self.validation.results)
            yield Remark(
                f"The estimates could not be judged: that needs at least "
                f"{LEAST_RESULTS} results that come in time, and there are {count}. "
                "Do not rely on an estimate that no probe reads.",
                True,
            )
            return
        for one in sorted(self.validation.fitted, key=lambda one: one is not main):
            wins = one.ratio < _BEATS
            says = "beats" if wins else "does NOT beat"
            yield Remark(
                f"The soft sensor {says} holding the last result: expect an error in {one.name} of {one.error:.3g} "
                f"{one.unit}, where holding has {one.holding:.3g} ({one.ratio:.2f} of it).",
                not wins,
            )
            inside = f"{round(one.inside * one.count)} of {one.count} results lay in the 90 % band"
            if one.inside < _NARROW:
                yield Remark(f"The band did NOT hold: only {inside}.", True)
            else:
                is_wide = one.inside > _WIDE and one.count >= _ENOUGH_TO_CALL_WIDE
                yield Remark(f"The band held{', and is wider than it need be' * is_wide}: {inside}.")
        start = next((one for one in self.validation.start if one.name == main.name), None)
        if start is not None:
            is_worse = start.error * _NO_WORSE < main.error
            opening = "The fit did NOT help on these results. " * is_worse
            yield Remark(f"{opening}Before the fit the error was {start.error:.3g} {main.unit}.", is_worse)

    def _on_forecasts(self) -> Iterator[Remark]:
        for one in self.forecasts if self.horizon else ():
            ratio = one.after / one.no_change if one.no_change else 1
            yield Remark(
                f"Forecasts of {one.subject.name} for {spell_duration(self.horizon or 0)} later miss by "
                f"{one.after:.3g} {one.subject.unit}, which is {ratio:.2f} of the error of assuming no change.",
                ratio > 1,
            )

    def _what_would_help(self) -> Iterator[Remark]:
        main, validation = self.main, self.validation
        sparse = next((one for one in validation.sparse if main and one.name == main.name), None)
        helps = []
        if main is None or len(validation.results) < _FEW_RESULTS:
            helps.append(
                f"More laboratory results: give at least {_FEW_RESULTS}, at different times of day, with `samples`."
            )
        helps += [f"The signal {match.name}: {match.how}." for match in self.matches if match.is_concern]
        if main and sparse and sparse.error > _MORE_HELP * main.error:
            helps.append(
                f"Frequent samples: with only one result in {validation.step} entered, the error is "
                f"{sparse.error:.3g} {main.unit}, where holding has {sparse.holding:.3g}."
            )
        helps += [self.advice] * bool(self.advice)
        yield Remark("What would help most. " + " ".join(helps[:2] or ["Commission again once there are more data."]))

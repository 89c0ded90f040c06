"""The tables that the terminal, the reports and a notebook all show. Each is made here, once."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # `--help` loads this module, and must not wait for NumPy
    from opcua_softsensor.diagnostics.laboratory import LaboratoryScore
    from opcua_softsensor.diagnostics.review import Tally
    from opcua_softsensor.diagnostics.scores import ForecastScore
    from opcua_softsensor.estimators.interface import Learnt
    from opcua_softsensor.fitting.acceptance import Acceptance
    from opcua_softsensor.fitting.calibration import Calibration
    from opcua_softsensor.fitting.intervals import Fitted
    from opcua_softsensor.fitting.noise_tuning import Tuned
    from opcua_softsensor.fitting.pairs import CurveFit
    from opcua_softsensor.fitting.sensitivity import Sensitivity
    from opcua_softsensor.modelling.process import Process
    from opcua_softsensor.modelling.quantities import Quantity


class Number(str):
    """A number that is spelled already, so that it is aligned like the others."""


class Table(NamedTuple):
    """`tones` has a class for each row: "", "strong", "warning", "fault" or "void"."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    tones: Sequence[str] = ()

    def text(self) -> str:
        """Aligned columns that are never wrapped or cut, so that a line can be pasted or searched."""
        lines = [self.header, *([f"{c:z.6g}" if isinstance(c, float) else str(c) for c in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return (f"\n{self.title}\n" if self.title else "") + "\n".join(padded)

    def html(self, spell: Callable[[float], str] = "{:.4g}".format) -> str:
        """Without the title. Every cell is text, and is escaped."""
        columns = range(len(self.header))
        numeric = [any(isinstance(row[column], int | float | Number) for row in self.rows) for column in columns]

        def line(tag: str, cells: Sequence[object], tone: str = "") -> str:
            texts = (escape(spell(cell) if isinstance(cell, float) else str(cell)) for cell in cells)
            spelled = (f'<{tag} class="{"number" * n}">{text}</{tag}>' for text, n in zip(texts, numeric, strict=True))
            return f'<tr class="{tone}">' + "".join(spelled)

        body = "".join(line("td", row, self.tones[index] if self.tones else "") for index, row in enumerate(self.rows))
        return f"<table><thead>{line('th', self.header)}<tbody>{body}</table>"


def number(value: float, digits: int = 3) -> Number:
    return Number(f"{value:.{digits}g}" if math.isfinite(value) else "-")


def model_tables(process: "Process") -> list[Table]:
    """A model's declarations. Empty tables are left out."""
    everything = [
        _declared("Inputs", process.inputs, {"Default": "default"}),
        _declared("Measurements", process.measurements, {"R": "variance"}),
        _declared("States", process.states, {"x0": "initial", "P0": "initial_variance", "Q": "process_noise"}),
        _declared("Derived outputs", process.outputs, {}),
        _declared("Parameters", process.parameters, {"Default": "value"}),
        _declared("Settings", process.settings, {"Default": "value"}),
        _declared("Events", process.events, {}),
    ]
    return [table for table in everything if table.rows]


def laboratory_table(scores: Iterable["LaboratoryScore"], whole: bool = False) -> Table:
    """The `whole` table adds the model alone, which takes a run of its own, and the bias."""
    header = ("Name", "Results", "Estimate", "Holding the last", "Extrapolating two", "Unit", "Within the bounds")
    rows = [
        (
            *(score.name, score.count, *map(number, (score.error, score.holding, score.extrapolating))),
            *(score.unit, Number(f"{score.inside} of {score.judged}")),
            *(number(score.alone), number(score.bias)) * whole,
        )
        for score in scores
    ]
    title = "Root-mean-square error against the laboratory, from what was known when each sample was taken"
    return Table(title, header + ("Model alone", "Bias of the estimate") * whole, rows)


def forecast_table(scores: Iterable["ForecastScore"]) -> Table:
    rows = [(one.name, one.count, number(one.error), number(one.no_change), one.unit) for one in scores]
    return Table("Root-mean-square error of the forecasts", ("Name", "Readings", "Forecast", "No change", "Unit"), rows)


def health_table(tally: "Tally", spell: Callable[[int], str]) -> Table:
    firsts = sorted(tally.firsts.items())
    rows = [
        (f"{health} {health.name.lower().replace('_', ' ')}", tally.counts[health], spell(time), message)
        for health, (time, message) in firsts
    ]
    tones = ["fault" if health == 1 else "warning" if health else "" for health, _ in firsts]
    return Table("Health", ("Health", "Cycles", "First at", "Message then"), rows, tones)


def doubts_table(learnt: Iterable["Learnt"], tuning: Mapping[str, float], leading: str) -> Table:
    """The doubts that make up most of the band come first. One has moved if its shift exceeds its doubt."""
    rows, tones = [], []
    for one in sorted(learnt, key=lambda one: -one.share):
        is_share = one.doubt.unit == "1" and not one.doubt.probe
        scale, unit = (100, "%") if is_share else (1, "" if one.doubt.unit == "1" else one.doubt.unit)
        sizes = (
            Number(f"{scale * size:z.2g}" if abs(scale * size) < 99 else f"{scale * size:.0f}")
            for size in (tuning[f"doubt.{one.doubt.name}"], one.shift, one.sd)
        )
        moved = abs(one.shift) > one.sd and not one.doubt.probe
        rows.append(
            (one.doubt.name, Number(f"{100 * one.share:.0f} %"), *sizes, unit, "moved" * moved, one.doubt.description)
        )
        tones.append("strong" * moved)
    header = ("Doubt", "Share of the band", "Stated", "Shift", "Still in doubt", "Unit", "", "Meaning")
    return Table(
        f"A share is how much of the variance of {leading} would go if that error were known", header, rows, tones
    )


def entries_table(entries: Iterable["Fitted"], title: str = "") -> Table:
    rows = [
        (
            *(entry.unknown.label, number(entry.unknown.start, 5), number(entry.value, 5)),
            *(number(entry.lower, 4), number(entry.upper, 4), entry.unknown.unit, entry.remark),
        )
        for entry in entries
    ]
    return Table(title, ("Name", "Before", "After", "95 % from", "to", "Unit", ""), rows)


def errors_table(result: "Calibration") -> Table:
    rows = [
        (
            *("held out" if score.held_out else "fitted", score.subject.label, score.count),
            *(number(score.before), number(score.after), number(score.naive), score.subject.unit),
            *(number(score.after / score.naive if score.naive else math.nan), number(100 * score.relative)),
        )
        for score in result.scores
    ]
    header = ("Data", "Of", "Count", "Before", "After", "Naive", "Unit", "After/naive", "Mean error %")
    return Table(f"RMS error of {result.basis}", header, rows)


def acceptance_tables(acceptance: "Acceptance") -> list[Table]:
    """One, or none if there were no laboratory results."""
    rows = [
        (
            *(data, after.name, after.count, *map(number, (before.error, after.error, after.holding)), after.unit),
            *(Number(f"{before.inside:.0%}"), Number(f"{after.inside:.0%}")),
        )
        for data, before, after in acceptance.lines
    ]
    header = ("Results", "Of", "Count", "Before", "After", "Holding the last", "Unit", "In the band before", "after")
    return [Table("As it will be used: RMS error of the estimate just before each result", header, rows)] * bool(rows)


def curve_table(curve: "CurveFit") -> Table:
    rows = [(label, number(error), curve.unit) for label, error in curve.errors.items()]
    return Table("Errors", ("Prediction", "RMS error", "Unit"), rows)


def consistency_table(result: "Tuned") -> Table:
    rows, tones = [], []
    for stage, checks in (
        {"before": result.before, "after": result.after} if result.entries else {"": result.after}
    ).items():
        for check, score in zip(checks, result.scores, strict=True):
            test, error = check.result, score.before if stage == "before" else score.after
            correlation = f"{test.autocorrelation[0]:.2f}" if test.count > 2 else "-"
            figures = map(Number, (f"{test.coverage:.0%}", f"{test.mean:.2f}", f"{test.rms:.2f}", correlation))
            data = "held out" if check.held_out else "fitted" if stage else "all"
            size = f"{number(error)} {score.subject.unit}"
            rows.append((stage, data, check.subject.label, test.count, *figures, size, test.verdict))
            tones.append("void" if stage == "before" else "warning" if test.faults else "")
    title = "Normalised innovations. Honest ones have 90 % in the band, mean 0, RMS 1 and no correlation."
    header = ("", "Data", "Of", "Count", "In band", "Mean", "RMS", "Correlation", "RMS error", "Verdict")
    return Table(title, header, rows, tones)


def effects_table(result: "Sensitivity") -> Table:
    column = result.estimates.index(result.estimate)
    rows = [
        (
            *(effect.unknown.label, number(effect.unknown.start, 5), effect.unknown.unit),
            *(number(round(value, 3)) for value in effect.on_subjects),
            number(round(100 * effect.on_estimates[column], 2)),
            "can be fitted" if effect.chosen else effect.remark,
        )
        for effect in result.effects
    ]
    header = ("Name", "Value", "Unit", *(subject.label for subject in result.subjects), f"{result.estimate} %", "")
    effects = "on each measurement in units of its noise, and on the estimate"
    return Table(f"RMS effect of a change of {result.change:.0%}: {effects}", header, rows)


def _declared(title: str, quantities: Sequence["Quantity"], columns: dict[str, str]) -> Table:
    rows = [
        (
            *(quantity.name, quantity.unit, *(_spell(getattr(quantity, attribute)) for attribute in columns.values())),
            quantity.spell_range(with_unit=False),
            quantity.description + (" (assumed)" if getattr(quantity, "assumed", False) else ""),
        )
        for quantity in quantities
    ]
    return Table(title, ("Name", "Unit", *columns, "Range", "Description"), rows)


def _spell(value: float | tuple[float, ...] | None) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_spell, value))}]"
    return "required" if value is None else f"{value:.7g}"

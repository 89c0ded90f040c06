"""The tables of a commissioning, for the terminal, its report and a notebook."""

from collections.abc import Sequence

from opcua_softsensor.errors import as_flags
from opcua_softsensor.fitting.commissioning.columns import Match
from opcua_softsensor.fitting.commissioning.outcome import Commissioning
from opcua_softsensor.presentation.tables import Number, Table, number
from opcua_softsensor.times import spell_duration


def summary(result: Commissioning) -> list[Table]:
    return [results_table(result), forecasts_table(result), changes_table(result)]


def matches_table(matches: Sequence[Match]) -> Table:
    rows = [
        (
            *(f"lab.{match.name}" if match.is_result else match.name, match.column or "-", match.unit),
            *("" if match.span is None else "{:.4g} to {:.4g}".format(*match.span), as_flags(match.how)),
        )
        for match in matches
    ]
    tones = ["warning" if match.is_concern else "" if match.column else "void" for match in matches]
    return Table("Signals and their columns", ("Signal", "Column", "Unit", "Range", "Match"), rows, tones)


def results_table(result: Commissioning) -> Table:
    validation = result.validation
    cases = {
        "Before": validation.start,
        "After": validation.fitted,
        f"After, 1 result in {validation.step}": validation.sparse,
    }
    rows: list[tuple[object, ...]] = [
        (
            one.name,
            case,
            one.count,
            number(one.error),
            number(one.holding),
            one.unit,
            Number(f"{one.ratio:.2f}"),
            Number(f"{one.inside:.0%}"),
        )
        for case, accuracies in cases.items()
        for one in accuracies
    ]
    rows += [
        (name, "After, no result", "", Number(f"{share:.0%} (mean)"), "", "", "", "")
        for name, share in validation.unaided.items()
    ]
    title = "RMS error just before each laboratory result, with constants that were fitted without it"
    return Table(title, ("Of", "Fit", "Results", "Estimate", "Holding the last", "Unit", "Ratio", "In the band"), rows)


def forecasts_table(result: Commissioning) -> Table:
    rows = [
        (one.subject.name, one.count, *map(number, (one.before, one.after, one.no_change)), one.subject.unit)
        for one in result.forecasts
    ]
    what = f"forecasts for {spell_duration(result.horizon)} later" if result.horizon else "a simulation"
    title = f"RMS error of {what} in the last third of each run, fitted to the rest"
    return Table(title, ("Of", "Count", "Before", "After", "No change", "Unit"), rows)


def changes_table(result: Commissioning) -> Table:
    rows = [
        (one.key.removeprefix("parameters."), number(one.before, 4), number(one.after, 4), one.unit, one.source)
        for one in result.entries
    ]
    return Table("What changes", ("Name", "Before", "After", "Unit", "Fitted to"), rows)

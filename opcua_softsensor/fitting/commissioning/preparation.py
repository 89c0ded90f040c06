"""All that is settled before any fit: the columns, the owner's facts, the cycle and each run's start."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.tuning import number
from opcua_softsensor.errors import InputError, blame
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.estimators.tuning import PARAMETERS
from opcua_softsensor.fitting.commissioning import checks
from opcua_softsensor.fitting.commissioning.columns import LEAVE_OUT, Match, match_columns
from opcua_softsensor.fitting.commissioning.draft import Draft
from opcua_softsensor.fitting.dataset import GivenRun
from opcua_softsensor.fitting.runs import ReadRun, laid_over
from opcua_softsensor.modelling.quantities import Parameter, Quantity, Setting
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.models.recipes import Recipe
from opcua_softsensor.times import DAY, HOUR, MINUTE

Ask = Callable[[str], str]  # puts a question to the user; an empty answer takes the default

_CYCLES = (1, 2, 5, 10, 15, 30, 60)  # minutes
_ENOUGH_CYCLES = 3000
_EARLY = 0.03  # the share of a run within which a result tells its start
_KNOWN_WITHIN = 0.15


@dataclass(frozen=True)
class Prepared:
    configuration: Configuration
    runs: list[GivenRun]
    findings: list[str]  # about the data
    unknown_starts: list[str]


def settle_columns(draft: Draft, recipe: Recipe, runs: Sequence[ReadRun], chosen: Mapping[str, str]) -> list[Match]:
    if draft.is_new:
        draft.follow(recipe)
    settings = draft.settings
    switched_on = dict.fromkeys(recipe.switches.values(), 1) if draft.is_new else {}
    with draft.origin.blaming(f"reactors.{draft.name}.model"):
        process = load_process(settings.model, switched_on | settings.parameters, draft.origin.path.parent)
    # A reactor that is in service has its signals, and a column with the name of another is not one more.
    left_out = {} if draft.is_new else {one.name: LEAVE_OUT for one in (*process.inputs, *process.measurements)}
    left_out = {name: mark for name, mark in left_out.items() if name not in settings.signals}
    optional = {name: replace(entry, default=0) for entry in process.inputs if (name := entry.name) in recipe.switches}
    process = replace(process, inputs=tuple(optional.get(entry.name, entry) for entry in process.inputs))
    matches = match_columns(process, settings, recipe, runs, left_out | dict(chosen))
    for match in matches:
        table = ("lab" if match.is_result else "signals", match.name)
        if match.column is None and draft.has(table) and settings.signals[match.name].value is None:
            raise InputError(f"{match.name} is one of the reactor's signals, but has no column: {match.how}.")
        if match.column and not match.is_result:
            draft.choose(table, {})
            if match.name in recipe.switches:
                draft.choose((PARAMETERS, recipe.switches[match.name]), 1)
        # The other keys would change how a running service reads its tag.
        is_open = draft.is_new or match.is_result or match.name not in settings.signals
        if not is_open and "unit" in match.keys and "its range" in match.how:
            raise InputError(
                f"the column '{match.column}' states no unit, and seems to be in {match.unit}, unlike the signal "
                f"{match.name}. Write its unit in the file's header, as in '{match.column} [{match.unit}]'."
            )
        draft.edits |= {(*table, key): value for key, value in match.keys.items() if is_open or key == "column"}
    return [match for match in matches if match.column or match.name not in left_out]


def settle_facts(draft: Draft, recipe: Recipe, runs: Sequence[ReadRun], ask: Ask | None) -> list[str]:
    """Returns a sentence for each fact that nobody gave."""
    process, signals, defaults = draft.configuration().design(draft.name).process, draft.settings.signals, []
    known: dict[str, Parameter | Setting] = {one.name: one for one in process.parameters}
    known |= {one.name: one for one in process.settings}
    for name, fact in recipe.facts.items():
        quantity = known[name]
        keys, usual = (PARAMETERS, name), f"{quantity.value:g} {quantity.unit}"
        given = [value for run in runs for key, value in run.values.items() if key in (name, ".".join(keys))]
        question = f"{name}: {quantity.description}. It changes {fact.effect}. [{usual}]"
        if draft.has(keys) or (fact.needs and fact.needs not in signals) or fact.unless in signals:
            continue
        if given:
            with blame(f"`runs` {name}"):
                middle = sorted(number(value, quantity) for value in given)[len(given) // 2]
            draft.choose(keys, middle, "Usual among the runs; set it for each batch")
        elif ask and (answer := _answer(ask, quantity, question)) is not None:
            draft.choose(keys, f"{answer:g} {quantity.unit}")
        else:
            draft.choose(keys, usual, "Not given, so these are defaults: correct them, and commission again")
            defaults.append(
                f"{name} is taken as {usual}, and changes {fact.effect}. Give it with `parameters` {name}=VALUE."
            )
    return defaults


def settle_cycle(draft: Draft, recipe: Recipe, runs: Sequence[ReadRun], matches: Sequence[Match]) -> None:
    """As short as the readings are frequent, unless that makes more cycles than a fit needs."""
    columns = [match.column for match in matches if match.column and not match.is_result]
    series = [run.log.find(column) for run in runs for column in columns if run.log.has(column)]
    step = min((float(np.median(np.diff(one.times))) for one in series if len(one.times) > 1), default=MINUTE)
    least = max(0.9 * step, sum(run.log.end - run.log.start for run in runs) / _ENOUGH_CYCLES)
    allowed = [minutes for minutes in _CYCLES if minutes * MINUTE <= recipe.longest_cycle]
    draft.choose(("cycle",), f"{next((one for one in allowed if one * MINUTE >= least), allowed[-1])} min")


def prepare(draft: Draft, recipe: Recipe, runs: Sequence[ReadRun]) -> Prepared:
    """Each run starts from its own first result, and the configuration from the usual one."""
    configuration = draft.configuration()
    design = configuration.design(draft.name)
    given, findings = [], []
    for run in runs:
        own = laid_over(configuration, design, run, list(runs))
        case, slips = checks.without_slips(own.case)
        label = f"{run.log.files[0]}: " if len(runs) > 1 else ""
        findings += [label + text for text in (*checks.findings(case.recording, recipe), *slips)]
        own = replace(own, case=case)
        firsts = {
            key: value for key, value in _first_results(design, recipe, run, own).items() if key not in draft.stated
        }
        given.append(replace(own, starts=firsts | dict(own.starts)))

    unknown_starts = []
    for state in design.process.states:
        key, keys = f"x0.{state.name}", ("tuning", "x0", state.name)
        results = [value for run in given for value in _results(run, state.name)]
        if key not in design.tuning or draft.has(keys) or not draft.is_new:
            continue
        if starts := sorted(run.starts[key] for run in given if key in run.starts):
            start = float(f"{starts[len(starts) // 2]:.4g}")
            draft.choose(keys, start, "From the first results; set it for each batch")
            if recipe.is_continuous and results and f"P0.{state.name}" in design.tuning:
                variance = max(np.mean((np.array(results) - start) ** 2), (_KNOWN_WITHIN * start) ** 2)
                draft.choose(("tuning", "P0", state.name), float(f"{variance:.2g}"), "The spread of the results")
        elif results and results[0] > 0 and state.name == "biomass":
            if design.probes:  # their fit comes first, and needs a start of about the right size
                draft.choose(keys, results[0], "The first result; set it for each batch")
            unknown_starts.append(key)
    return Prepared(draft.configuration(), given, findings, unknown_starts)


def _first_results(design: Design, recipe: Recipe, run: ReadRun, given: GivenRun) -> dict[str, float]:
    """In a batch, only those near the start of the log. One from just before it is no note, but is the best of all."""
    recording, found = given.case.recording, dict[str, float]()
    reach = max(HOUR, (1 if recipe.is_continuous else _EARLY) * (recording.last_cycle - recording.start))
    for note in reversed(given.case.notes):
        if isinstance(note.entry, Sample) and note.taken <= recording.start + reach:
            found.update(note.entry.values)
    for quantity in design.estimator.laboratory if run.samples else ():
        assert run.samples is not None
        if column := run.samples.column(design.lab_column(quantity.name)):
            settings = design.settings.lab.get(quantity.name)
            unit = (settings and settings.unit) or run.samples.units[column] or quantity.unit
            for row in run.samples.rows:
                if recording.start - min(reach, DAY) <= row.taken <= recording.start and column in row.values:
                    found[quantity.name] = units.conversion(unit, quantity.unit).apply(row.values[column])
    limits = {entry.key: entry for entry in design.estimator.tunables}
    starts = {f"x0.{name}": value for name, value in found.items()}
    return {
        key: value
        for key, value in starts.items()
        if key in limits and limits[key].minimum < value < limits[key].maximum
    }


def _results(run: GivenRun, name: str) -> list[float]:
    return [n.entry.values[name] for n in run.case.notes if isinstance(n.entry, Sample) and name in n.entry.values]


def _answer(ask: Ask, quantity: Quantity, question: str) -> float | None:
    while answer := ask(question).strip():
        try:
            return number(answer, quantity)
        except InputError as error:
            question = f"{error} Try again, or press Enter for the default."
    return None

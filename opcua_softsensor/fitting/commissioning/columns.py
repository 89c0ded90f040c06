"""Which column is which signal, by name, unit and range. Where that is not clear, the user is told what to add."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opcua_softsensor import units
from opcua_softsensor.configuration.reactor import ReactorSettings, SignalSettings
from opcua_softsensor.configuration.signals import Signal, resolve_signal
from opcua_softsensor.errors import InputError, blame, unknown
from opcua_softsensor.fitting.commissioning.synonyms import EXACT, SYNONYM, is_about_another, likeness
from opcua_softsensor.fitting.runs import ReadRun
from opcua_softsensor.logs.log import Log, Series, match_name, missing_column, plain, spell_some
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Input, Measurement, Quantity
from opcua_softsensor.models.recipes import Recipe

LEAVE_OUT = "none"

_BY_UNIT = 1
_MANY_RUNS = 4
_MOST_SUGGESTED = 3
_TELLING_UNITS = ("degC", "W/m2", "pH")  # a plant seldom logs anything else in these
_MOST_OXYGEN, _LEAST_SATURATION = 45.0, 25.0  # mg/L, and % at its highest


@dataclass(frozen=True)
class Match:
    """`keys` are what the signal's table needs beyond those that the user gave. No `column` means that it is unused."""

    name: str
    column: str | None
    unit: str = ""
    how: str = ""
    span: tuple[float, float] | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    is_concern: bool = False
    is_result: bool = False


def match_columns(
    process: Process, settings: ReactorSettings, recipe: Recipe, runs: Sequence[ReadRun], chosen: Mapping[str, str]
) -> list[Match]:
    """Each signal of the model, and then its laboratory quantities. `chosen` are the columns that the user named."""
    signals: list[Input | Measurement] = [*process.inputs, *process.measurements]
    estimates = {estimate.name: estimate for estimate in process.estimates}
    for name in chosen.keys() - {signal.name for signal in signals} - estimates.keys():
        raise InputError(f"`columns`: {unknown('signal', name, [*(signal.name for signal in signals), *estimates])}")
    log = _pooled([run.log for run in runs])
    found = _match_signals(signals, settings, recipe, log, chosen)
    free = {entry.name for entry in process.inputs if entry.optional} - chosen.keys() - settings.signals.keys()
    found = [_unless_rare(match, runs) if match.name in free else match for match in found]
    of_results = {name: column for name, column in chosen.items() if name not in {one.name for one in signals}}
    results = list(_match_results(estimates, settings, runs, of_results))
    for samples in (run.samples for run in runs if run.samples and run.samples.rows and not results):
        if not any(samples.column(event.name) for event in process.events):
            line = _map_line("biomass" if "biomass" in estimates else next(iter(estimates)), "COLUMN")
            raise InputError(
                f"{samples.file}: no column was found for any of the model's estimates. Add {line}. "
                f"The columns are: {', '.join(samples.units)}."
            )
    return [*found, *results]


def _unless_rare(match: Match, runs: Sequence[ReadRun]) -> Match:
    """What one run of many has could be fitted, but never judged."""
    if match.column is None or len(runs) < _MANY_RUNS or sum(run.log.has(match.column) for run in runs) > 1:
        return match
    return Match(match.name, None, how=f"only one run has it. To use it: {_map_line(match.name, match.column)}")


def _match_signals(
    signals: Sequence[Input | Measurement],
    settings: ReactorSettings,
    recipe: Recipe,
    log: Log,
    chosen: Mapping[str, str],
) -> list[Match]:
    found: dict[str, Match] = {}
    for quantity in signals:
        own, named = settings.signals.get(quantity.name, SignalSettings()), chosen.get(quantity.name)
        if named == LEAVE_OUT:
            found[quantity.name] = Match(quantity.name, None, how="left out, as you asked")
        elif own.value is not None and not named:
            found[quantity.name] = Match(quantity.name, None, how=f"the constant {own.value}")
        elif named or own.column:
            with blame(f"`columns` {quantity.name}"):
                found[quantity.name] = _matched(quantity, settings, log.find(named or own.column or ""), "as given")

    taken = {match.column for match in found.values()}
    left = [quantity for quantity in signals if quantity.name not in found]
    scores = {
        (quantity.name, series.name): score
        for quantity in left
        for series in log.series
        if series.name not in taken and (score := _score(quantity, settings, recipe, series))
    }
    doubts = []
    while scores:
        (name, column), best = max(scores.items(), key=lambda item: item[1])
        rivals = [pair for pair, score in scores.items() if score == best and (pair[0] == name or pair[1] == column)]
        if len(rivals) > 1:
            doubts.append("  " + "  or  ".join(_map_line(*pair) for pair in rivals))
        else:
            how = "name" if best == EXACT else "unit" if best == _BY_UNIT else "synonym" if best == SYNONYM else "word"
            quantity = next(quantity for quantity in left if quantity.name == name)
            found[name] = _matched(quantity, settings, log.find(column), f"by {how}")
        scores = {pair: score for pair, score in scores.items() if pair[0] != name and pair[1] != column}
    if doubts:
        raise InputError("\n".join(["the columns can be read in more than one way. Add one from each line:", *doubts]))

    unused = [series for series in log.series if series.name not in {match.column for match in found.values()}]
    for quantity in left:
        if quantity.name not in found and quantity.name not in recipe.unmatched:
            found[quantity.name] = _unmatched(quantity, unused)
    _require(signals, settings, found, log)
    return [found[quantity.name] for quantity in signals if quantity.name in found]


def _score(quantity: Input | Measurement, settings: ReactorSettings, recipe: Recipe, series: Series) -> float:
    score = max(likeness(quantity.name, name) for name in (series.name, *series.aliases))
    if not len(series.values) or (quantity.name in recipe.unmatched and score < EXACT):
        return 0
    # An export has every channel of its controller, and one with nothing attached reads 0.
    is_needed = quantity.name in settings.signals or not (isinstance(quantity, Input) and quantity.optional)
    if not series.values.any() and not (score == EXACT and is_needed):
        return 0
    if score == EXACT:  # then a wrong unit or range is the user's to hear about
        return score
    with suppress(InputError):
        is_telling = series.unit and any(_alike(unit, series.unit, quantity.unit) for unit in _TELLING_UNITS)
        if score or (is_telling and not is_about_another(quantity.name, series.name)):
            signal = _as_logged(quantity, settings, series)
            is_idle_total = signal.counts and not np.ptp(series.values)
            if not is_idle_total and signal.plausible(signal.from_raw(series.values)).mean() > 0.5:
                return score or _BY_UNIT
    return 0


def _alike(unit: str, *others: str) -> bool:
    return all(units.convertible(other, unit) for other in others)


def _as_logged(quantity: Input | Measurement, settings: ReactorSettings, series: Series) -> Signal:
    own = settings.signals.get(quantity.name, SignalSettings())
    signal = resolve_signal(quantity, settings.model_copy(update={"signals": {quantity.name: own}}))
    unit = None if own.unit or signal.is_scaled else series.unit or _unit_by_range(quantity, series)
    return signal.read_in(unit) if unit else signal


def _unit_by_range(quantity: Input | Measurement, series: Series) -> str | None:
    """For a column that states none, where its values can only be in another unit than the model's."""
    middle, high = np.percentile(series.values, [50, 99]) if len(series.values) else (np.nan, np.nan)
    if isinstance(quantity, Measurement) and quantity.saturation is not None:
        return "%" if middle > _MOST_OXYGEN else "mg/L" if high < _LEAST_SATURATION else None
    if quantity.unit == "degC":
        return "K" if 260 < middle < 350 else "degF" if 55 < middle < 115 and quantity.maximum <= 60 else None
    return "umol/m2/s" if quantity.unit == "W/m2" and high > 1500 else None


def _matched(quantity: Input | Measurement, settings: ReactorSettings, series: Series, how: str) -> Match:
    own = settings.signals.get(quantity.name, SignalSettings())
    with blame(f"the column '{series.name}'"):
        signal = _as_logged(quantity, settings, series)
    span = (float(series.values.min()), float(series.values.max())) if len(series.values) else None
    keys: dict[str, Any] = {} if plain(series.name) == plain(own.column or quantity.name) else {"column": series.name}
    if isinstance(quantity, Input) and not series.unit and set(np.unique(series.values)) == {0, 1}:
        if not signal.is_scaled and not own.unit and quantity.unit != "1":
            advice = f"`signals`.{quantity.name}.scale=FLOW, in {quantity.unit}"
            how = f"'{series.name}' is only on or off, and is not used. Give its flow with {advice}"
            return Match(quantity.name, None, how=how, is_concern=True)
        if own.when_lost is None:  # or a gap that begins while the pump runs would wash the culture out
            keys["when_lost"] = 0
    usual = resolve_signal(quantity, settings.model_copy(update={"signals": {quantity.name: own}}))
    if any(getattr(signal, way) != getattr(usual, way) for way in ("conversion", "saturation_power", "counts")):
        keys["unit"] = signal.unit
    if not (series.unit or own.unit or signal.is_scaled) and signal.unit not in ("1", "pH"):
        how += "; it states no unit, so that is " + ("taken from its range" if "unit" in keys else "assumed")
    return Match(quantity.name, series.name, signal.unit, how, span, keys)


def _unmatched(quantity: Input | Measurement, unused: Sequence[Series]) -> Match:
    alike = [series for series in unused if likeness(quantity.name, series.name) >= SYNONYM and len(series.values)]
    for series in alike:
        if series.values.any():
            how = (
                f"'{series.name}' is not used, as its unit or range does not fit {quantity.unit}. If it is this "
                f"signal, add {_map_line(quantity.name, series.name)} and `signals`.{quantity.name}.scale=FACTOR"
            )
            return Match(quantity.name, None, how=how, is_concern=True)
    has_default = isinstance(quantity, Input) and not quantity.optional and quantity.default is not None
    default = f", so it is taken as {getattr(quantity, 'default', 0):g} {quantity.unit}" if has_default else ""
    lacking = f"'{alike[0].name}' is 0 throughout" if alike else "no column"
    varying = [one for one in unused if one.unit and len(one.values) and np.ptp(one.values)]
    possible = spell_some([one.name for one in varying if _may_be_in(one.unit, quantity.unit)], _MOST_SUGGESTED)
    advice = f"To give one: {_map_line(quantity.name, 'COLUMN')}" + f" (by unit: {possible})" * bool(possible)
    return Match(quantity.name, None, how=f"{lacking}{default}. {advice}")


def _require(signals: Sequence[Quantity], settings: ReactorSettings, found: Mapping[str, Match], log: Log) -> None:
    known = {name for name, match in found.items() if match.column}
    constant = {name for name, own in settings.signals.items() if own.value is not None}
    needed = [one for one in signals if isinstance(one, Input) and one.default is None and not one.optional]
    missing: list[Quantity] = [one for one in needed if one.name not in known | constant]
    probes = [one for one in signals if isinstance(one, Measurement)]
    missing += probes[:1] * (not any(probe.name in known for probe in probes))
    if missing or not known:
        lines = [f"  {_map_line(one.name, 'COLUMN')}    {one.description}, in {one.unit}" for one in missing or signals]
        columns = ", ".join(f"{one.name} [{one.unit}]" if one.unit else one.name for one in log.series)
        problem = "no column was found for these signals, which the model needs" if missing else "no signal was found"
        doubtful = [f"{name}: {match.how}." for name, match in found.items() if match.is_concern and not match.column]
        raise InputError("\n".join([f"{problem}. Add:", *lines, *doubtful, f"The columns are: {columns}."]))


def _match_results(
    estimates: Mapping[str, Quantity], settings: ReactorSettings, runs: Sequence[ReadRun], chosen: Mapping[str, str]
) -> Iterator[Match]:
    files = [run.samples for run in runs if run.samples and run.samples.rows]
    stated = {column: unit for samples in files for column, unit in samples.units.items()}
    values = {c: [row.values[c] for samples in files for row in samples.rows if c in row.values] for c in stated}
    aliases = {column: own for samples in files for column, own in samples.aliases.items()}
    if chosen and not files:
        raise InputError(
            f"`columns` {next(iter(chosen))}: that is a laboratory quantity. Give its file with `samples`."
        )
    for name, quantity in estimates.items() if files else ():
        own = settings.lab.get(name)
        named, how = chosen.get(name) or (own and own.column), "as given"
        if named and not (column := match_name(named, {c: aliases.get(c, ()) for c in stated})):
            raise InputError(f"`columns` {name}: {missing_column(named, list(stated), files[0].file)}")
        if not named:
            scores = {c: likeness(name, c) for c in stated if values[c] and _may_be_in(stated[c], quantity.unit)}
            best = max(scores.values(), default=0)
            if best < (1 if name == "biomass" else EXACT):
                continue
            column, *rivals = (column for column, score in scores.items() if score == best)
            if rivals:
                lines = "  or  ".join(_map_line(name, one) for one in (column, *rivals))
                raise InputError(f"{files[0].file}: more than one column could be {name}. Add one of:\n  {lines}")
            how = "by name" if best == EXACT else "by synonym"
        assert column is not None
        keys = {} if plain(column) == plain(name) and not named else {"column": column}
        unit, span = (
            stated[column] or (own and own.unit),
            (min(values[column], default=0), max(values[column], default=0)),
        )
        if not unit and quantity.unit == "g/L" and np.median(values[column] or [0]) > 15 * quantity.span[1]:
            keys["unit"], how = "mg/L", f"{how}; it states no unit, so that is taken from its range"
        elif not unit:
            how += "; it states no unit, so that is assumed"
        yield Match(name, column, unit or keys.get("unit", quantity.unit), how, span, keys, is_result=True)


def _may_be_in(unit: str | None, wanted: str) -> bool:
    with suppress(InputError):
        return not unit or units.convertible(unit, wanted)
    return False


def _pooled(logs: Sequence[Log]) -> Log:
    """Every column of any run, with the values of all that have it in the same unit. Its times mean nothing."""
    pool: dict[str, Series] = {}
    for series in (series for log in logs for series in log.series):
        first = pool.setdefault(plain(series.name), series)
        if first is not series and first.unit == series.unit:
            pool[plain(series.name)] = replace(first, values=np.concatenate([first.values, series.values]))
    return replace(logs[0], series=tuple(pool.values()), files=tuple(file for log in logs for file in log.files))


def _map_line(signal: str, column: str) -> str:
    text = f"{signal}={column}"
    return f"`columns` {text}" if text.replace("=", "").replace("_", "").isalnum() else f'`columns` "{text}"'

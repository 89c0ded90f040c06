"""One reactor as configured: its model, estimator, signals and tuning, checked against each other."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from string import digits
from typing import Any

from opcua_softsensor import units
from opcua_softsensor.configuration.reactor import ReactorSettings
from opcua_softsensor.configuration.signals import Signal, resolve_signal
from opcua_softsensor.configuration.tuning import configured_parameters, configured_tuning, is_zero
from opcua_softsensor.errors import InputError, SettingError, blame, unknown
from opcua_softsensor.estimators.catalog import TAKE_DOUBTS, build_estimator
from opcua_softsensor.estimators.input_filter import filter_inputs
from opcua_softsensor.estimators.interface import Estimator
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.modelling.doubts import DOUBT, bearing_of, with_doubts
from opcua_softsensor.modelling.probe import read_by_saturation, with_probe
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.modelling.quantities import Input, Measurement
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.numerics.calls import BUILDING
from opcua_softsensor.times import HOUR

_NAME = re.compile(r"\w[\w -]{0,63}")
# Keys that do not keep reactors from sharing a call. A key that is missing here costs only speed.
_UNSEEN = ("label", "samples", "lab", "parameters", "tuning", "estimates", "loops", "write_back", "simulation")
_UNSEEN_OF_SIGNALS = {"tag", "plant", "element", "field", "scale", "offset", "column"}


@dataclass(frozen=True)
class EstimateLimits:
    """On one estimate, in its unit. None where there is none."""

    max_sd: float | None
    low_alarm: float | None
    high_alarm: float | None
    target: float | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """`process` is the model as written; `estimator.process` has the configured probes and adapted parameters."""

    name: str
    settings: ReactorSettings
    process: Process
    estimator: Estimator
    inputs: tuple[Signal, ...]
    probes: tuple[Signal, ...]
    parameters: Mapping[str, float]  # only those that the file sets
    tuning: Tuning
    limits: Mapping[str, EstimateLimits]

    @property
    def cycle(self) -> int:
        return self.settings.cycle

    @property
    def uncertainty(self) -> str:
        return "full" if self.settings.is_full else "declared"

    @property
    def signals(self) -> tuple[Signal, ...]:
        return (*self.inputs, *self.probes)

    @property
    def adapted(self) -> list[str]:
        return self.process.adapted(self.settings.adapt)

    def with_probes(self, probes: tuple[Signal, ...]) -> "Design":
        """The same probes in other units, as a log may have them. One that goes from mg/L to % measures otherwise."""
        if [probe.saturation_power for probe in probes] == [probe.saturation_power for probe in self.probes]:
            return replace(self, probes=probes)
        estimator = _build(self.process, self.settings, self.parameters, self.inputs, probes)
        return replace(self, probes=probes, estimator=estimator)

    @property
    def kind(self) -> str:
        """Equal for reactors that differ only in their tuning, and in what the engine never sees, such as tags."""
        unseen: Any = dict.fromkeys(_UNSEEN, True) | {"signals": {"__all__": _UNSEEN_OF_SIGNALS}}
        settings = self.settings.model_dump(exclude_unset=True, exclude=unseen)
        limits = {name: limit.max_sd for name, limit in self.limits.items() if limit.max_sd}
        signals = [(signal.source, signal.unit) for signal in self.signals]
        return repr((id(self.estimator), self.uncertainty, settings, limits, signals))

    @property
    def label(self) -> str:
        """What files that hold several reactors call this one."""
        return self.settings.label or self.name

    def lab_column(self, name: str) -> str:
        """The column of this result or event in a samples file."""
        settings = self.settings.lab.get(name)
        return (settings and settings.column) or name


class Designer:
    """Reactors that are alike share one model and one estimator, which take time and memory to build."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._processes: dict[str, list[tuple[Mapping[str, Any], Process]]] = {}
        self._estimators: dict[tuple[str, str], Estimator] = {}

    def design(self, name: str, settings: ReactorSettings) -> Design:
        check_name(name)
        process = self._process(settings)
        parameters = configured_parameters(process, settings.parameters)
        inputs, probes = _signals(process, settings)
        estimator = self._estimator(process, settings, parameters, inputs, probes)
        _check_laboratory(estimator, settings)
        tuning = configured_tuning(estimator, parameters, settings.tuning, settings.uncertainty == "declared")
        return Design(
            name, settings, process, estimator, inputs, probes, parameters, tuning, _limits(estimator, settings)
        )

    def _process(self, settings: ReactorSettings) -> Process:
        """A parameter's value is only tuning. What shapes the equations is which are given, and the settings."""
        given = settings.parameters
        built = self._processes.setdefault(repr((settings.model, sorted(given), sorted(settings.signals))), [])
        for values, process in built:
            if all(repr(given.get(one.name)) == repr(values.get(one.name)) for one in process.settings):
                return process
        try:
            built.append((given, load_process(settings.model, given, self._folder, settings.signals)))
        except SettingError:
            raise
        except InputError as error:
            raise SettingError("model", str(error)) from None
        return built[-1][1]

    def _estimator(
        self,
        process: Process,
        settings: ReactorSettings,
        parameters: Mapping[str, float],
        inputs: tuple[Signal, ...],
        probes: tuple[Signal, ...],
    ) -> Estimator:
        filtered = [signal.name for signal in inputs if signal.settings.filter]
        wrapped = [(probe.name, probe.settings.lag, probe.settings.drift, probe.saturation_power) for probe in probes]
        shape = (
            sorted(settings.signals),
            settings.adapt,
            filtered,
            wrapped,
            settings.is_full and _stated(settings),
            _stated_starts(settings),
        )
        build = repr((id(process), settings.estimator, settings.estimator_options, shape))
        if (exact := (build, repr(parameters))) not in self._estimators:
            alike = build, repr(_bearing(process, settings, parameters, probes))
            if alike not in self._estimators:
                self._estimators[alike] = _build(process, settings, parameters, inputs, probes)
            self._estimators[exact] = self._estimators[alike]
        return self._estimators[exact]


def _has_doubts(process: Process, settings: ReactorSettings) -> bool:
    return settings.is_full and (settings.estimator or process.estimator) in TAKE_DOUBTS


def _bearing(
    process: Process, settings: ReactorSettings, parameters: Mapping[str, float], probes: tuple[Signal, ...]
) -> object:
    """What `_build` takes from the parameters' values. An adapted one's sets its start, and its default P0 and Q."""
    values = dict(sorted(parameters.items()))
    adapted = [values.get(name) for name in process.adapted(settings.adapt)]
    if not _has_doubts(process, settings):
        return adapted
    with BUILDING:
        return adapted, bearing_of(_wrapped(process.doubtful or process, settings, values, probes), values)


def _build(
    process: Process,
    settings: ReactorSettings,
    parameters: Mapping[str, float],
    inputs: tuple[Signal, ...],
    probes: tuple[Signal, ...],
) -> Estimator:
    name = settings.estimator or process.estimator
    if _has_doubts(process, settings):
        wrapped = _wrapped(process.doubtful or process, settings, parameters, probes)
        with BUILDING:
            process = with_doubts(wrapped, settings.signals, parameters, *_stated(settings))
    else:
        process = _wrapped(process, settings, parameters, probes)
    if (stated := _stated_starts(settings)) != []:
        states = (
            replace(one, known_within=None) if stated is None or one.name in stated else one for one in process.states
        )
        process = replace(process, states=tuple(states))
    try:
        estimator = build_estimator(name, process, settings.estimator_options)
    except SettingError:
        raise
    except InputError as error:
        raise SettingError("estimator", str(error)) from None
    return filter_inputs(estimator, [signal.name for signal in inputs if signal.settings.filter])


def _stated(settings: ReactorSettings) -> tuple[dict[str, bool], list[str]]:
    """What of the tuning shapes full uncertainty: which doubts are above 0, and which laboratory noise is given."""
    doubts, assays = (table if isinstance(table := settings.tuning.get(key), dict) else {} for key in (DOUBT, "lab_R"))
    return {name: not is_zero(value) for name, value in doubts.items()}, sorted(assays)


def _stated_starts(settings: ReactorSettings) -> list[str] | None:
    """The states whose P0 is configured, and so holds whatever their x0 is. None for a matrix, which has them all."""
    table = settings.tuning.get("P0", {})
    return sorted(table) if isinstance(table, dict) else None


def check_name(name: str) -> None:
    """For names that become part of a NodeId, where a dot separates levels."""
    if not _NAME.fullmatch(name):
        raise InputError(f"'{name}' cannot be a name. Use up to 64 letters, digits, spaces, hyphens and underscores.")


def _signals(process: Process, settings: ReactorSettings) -> tuple[tuple[Signal, ...], tuple[Signal, ...]]:
    known = [quantity.name for quantity in (*process.inputs, *process.measurements)]
    for name in settings.signals:
        if name not in known:
            raise SettingError(f"signals.{name}", _unknown_signal(process, name, known))

    def resolve(quantity: Input | Measurement) -> Signal:
        with blame(f"signals.{quantity.name}"):
            return resolve_signal(quantity, settings)

    probes = (probe for probe in process.measurements if probe.name in settings.signals)
    return tuple(map(resolve, process.inputs)), tuple(map(resolve, probes))


def _unknown_signal(process: Process, name: str, known: list[str]) -> str:
    """One more of a numbered row of sensors is no typing mistake: a setting of the model says how many there are."""
    stem = name.rstrip(digits)
    row = [other for other in known if other.rstrip(digits) == stem != other]
    lists = [f"parameters.{setting.name}" for setting in process.settings if isinstance(setting.value, tuple)]
    if stem != name and row and lists:
        return f"unknown signal '{name}'. The model has only {', '.join(row)}. For more, set {' or '.join(lists)}."
    return unknown("signal", name, known)


def _check_laboratory(estimator: Estimator, settings: ReactorSettings) -> None:
    unit_of = {quantity.name: quantity.unit for quantity in estimator.laboratory}
    for name, table in settings.lab.items():
        if name not in unit_of:
            raise SettingError(f"lab.{name}", unknown("laboratory quantity", name, unit_of))
        with blame(f"lab.{name}.unit"):
            units.conversion(table.unit or unit_of[name], unit_of[name])


def _narrowed(process: Process, settings: ReactorSettings) -> Process:
    """Only the configured probes, and only the outputs that the configured inputs support."""
    lacking = {name: e.name for e in process.inputs if e.name not in settings.signals for name in e.needed_by}
    for name in lacking.keys() & settings.signals.keys():
        raise SettingError(f"signals.{name}", f"needs the input {lacking[name]}. Add a table for that signal too.")
    return replace(
        process,
        measurements=tuple(probe for probe in process.measurements if probe.name in settings.signals),
        outputs=tuple(output for output in process.outputs if output.name not in lacking),
    )


def _wrapped(
    process: Process, settings: ReactorSettings, parameters: Mapping[str, float], probes: tuple[Signal, ...]
) -> Process:
    process = _narrowed(process, settings)
    with blame("adapt"):
        process = adapt(process, process.adapted(settings.adapt), parameters)
    with BUILDING:
        process = read_by_saturation(process, {probe.name: probe.saturation_power for probe in probes})
    for probe in probes:
        lag, drift = probe.settings.lag, probe.settings.drift
        if lag is not None or drift is not None:
            with blame(f"signals.{probe.name}"):
                rate = None if drift is None else abs(units.difference(drift, f"({probe.quantity.unit})/h"))
                process = with_probe(process, probe.name, lag=lag and lag / HOUR, drift=rate or None)
    return process


def _limits(estimator: Estimator, settings: ReactorSettings) -> dict[str, EstimateLimits]:
    unit_of = {estimate.name: estimate.unit for estimate in estimator.estimates}
    limits = {}
    for name, table in settings.estimates.items():
        with blame(f"estimates.{name}"):
            if name not in unit_of:
                raise InputError(unknown("estimate", name, unit_of))
            values = {}
            for key, value in table.model_dump(exclude={"target_direction"}).items():
                convert = units.difference if key == "max_sd" else units.magnitude
                values[key] = None if value is None else convert(value, unit_of[name])
            limits[name] = found = EstimateLimits(**values)
            if found.max_sd is not None and found.max_sd <= 0:
                raise SettingError("max_sd", "must be greater than 0.")
            if found.target is not None:
                with blame("target"):
                    next(one for one in estimator.estimates if one.name == name).check(found.target)
            if found.low_alarm is not None and found.high_alarm is not None and found.low_alarm >= found.high_alarm:
                raise SettingError("low_alarm", "must be below high_alarm.")
    return limits

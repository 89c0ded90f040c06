"""From the arguments of `SoftSensor.calibrate`, `tune` and `sensitivity`, which describe them, to a `Fit`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from opcua_softsensor.api.data import Data, Duration, as_arguments, as_files, milliseconds, numbers_of, whole_number
from opcua_softsensor.api.fit import Fit
from opcua_softsensor.api.study import Study
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.writing import edited_text
from opcua_softsensor.errors import InputError
from opcua_softsensor.fitting.calibration import calibrate, method_for, named
from opcua_softsensor.fitting.noise_tuning import tune
from opcua_softsensor.fitting.pairs import fit_curve
from opcua_softsensor.fitting.sensitivity import analyse
from opcua_softsensor.fitting.workers import Workers

_Sensor = TypeVar("_Sensor")
_Options = Mapping[str, Any]

_ONLY_FOR_LOGS = ("horizon", "weights", "runs", "validate", "lab_delay", "hold_out", "since", "until")


@dataclass(frozen=True)
class Fitter(Generic[_Sensor]):
    configuration: Configuration
    design: Design
    sensor_of: Callable[[Configuration, str], _Sensor]

    def calibrate(
        self,
        log: Data,
        samples: Data,
        options: _Options,
        fit: object,
        horizon: Duration | None,
        weights: object,
        generations: int,
        seed: int,
        keep_worse: bool,
    ) -> Fit[_Sensor]:
        names, seed = _names_of(fit), whole_number("seed", seed)
        ahead = None if horizon is None else milliseconds("horizon", horizon)
        weighting, generations = numbers_of("weights", weights or {}), whole_number("generations", generations)
        with self._workers(log, samples, options, holds_out=True) as workers:
            result = calibrate(workers, names, ahead, weighting, generations, seed, bool(keep_worse))
        return Fit(result, self.design, workers.predictor.dataset.remarks, self._retuned, chosen=not names)

    def fit_pairs(self, pairs: Data, inputs: object, fit: object, seed: int, of_logs: _Options) -> Fit[_Sensor]:
        """`of_logs` are the arguments for logs, of which none may be given."""
        names, seed = _names_of(fit), whole_number("seed", seed)
        has_logs = of_logs["log"] is not None or of_logs["samples"] is not None
        if has_logs or any(of_logs.get(key) not in (None, [], (), {}) for key in _ONLY_FOR_LOGS):
            raise InputError("`pairs` cannot go with logs or their options. Fit the curve first, and then the logs.")
        with as_arguments(), as_files([pairs], self.configuration.settings.logs, "pairs") as ((path,), logs, _):
            configuration = copy(self.configuration)  # with the settings that a frame's file needs
            configuration.settings = configuration.settings.model_copy(update={"logs": logs})
            curve = fit_curve(configuration, self.design.name, path, numbers_of("inputs", inputs or {}), names, seed)
        return Fit(curve, self.design, curve.remarks, self._retuned)

    def tune(
        self,
        log: Data,
        samples: Data,
        options: _Options,
        fit: object,
        weights: object,
        check: bool,
        seed: int,
        keep_worse: bool,
    ) -> Fit[_Sensor]:
        if check and fit:
            raise InputError("`check` changes nothing, so it cannot go with `fit`.")
        names, weighting, seed = _names_of(fit), numbers_of("weights", weights or {}), whole_number("seed", seed)
        with self._workers(log, samples, options, holds_out=False if check else None) as workers:
            result = tune(workers, names, weighting, seed, bool(check), bool(keep_worse))
        return Fit(result, self.design, workers.predictor.dataset.remarks, self._retuned)

    def sensitivity(
        self, log: Data, samples: Data, options: _Options, fit: object, estimate: str | None, horizon: Duration | None
    ) -> Fit[_Sensor]:
        ahead = None if horizon is None else milliseconds("horizon", horizon)
        with self._workers(log, samples, options, holds_out=False) as workers:
            method = method_for(workers.predictor, ahead)
            result = analyse(workers, method, named(workers.predictor, method, _names_of(fit)), estimate)
        return Fit(result, self.design, workers.predictor.dataset.remarks, self._retuned)

    @contextmanager
    def _workers(self, log: Data, samples: Data, options: _Options, holds_out: bool | None) -> Iterator[Workers]:
        study = Study.of(log, samples, options)
        with as_arguments(), study.workers_for(self.configuration, self.design, holds_out) as workers:
            yield workers

    def _retuned(self, entries: Mapping[str, float], findings: Sequence[str] = ()) -> _Sensor:
        old, name = self.configuration, self.design.name
        text = edited_text(old, name, entries, old.path.parent, findings)
        return self.sensor_of(Configuration(old.path if old.is_file else None, text=text), name)


def _names_of(fit: object) -> list[str]:
    names = [fit] if isinstance(fit, str) else fit or []
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError('`fit` must be a name or a list of names, such as ["kla", "x0.do"].')
    return list(names)

"""The soft sensor as a script sees it."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NoReturn, overload

import numpy as np
import polars as pl
import tomlkit

from opcua_softsensor.api import data
from opcua_softsensor.api.data import Data, Duration, FilePath, LogFrame, as_arguments, milliseconds, path_of
from opcua_softsensor.api.forecast import Forecast, Planned, Start, forecast_from
from opcua_softsensor.api.run import Progress, Run
from opcua_softsensor.api.state import State, step
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.writing import write_configuration
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.window import Moment, Window
from opcua_softsensor.errors import InputError
from opcua_softsensor.modelling.functions import FUNCTIONS, name_function, source_of
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.simulation.logs import simulate
from opcua_softsensor.whole_files import check_writable, write_whole

if TYPE_CHECKING:  # fitting loads SciPy's optimisers, which a replay need not wait for
    from opcua_softsensor.api.fit import Fit
    from opcua_softsensor.api.fitter import Fitter


def load(path: FilePath, reactor: str | None = None) -> "SoftSensor":
    """The soft sensor of a configuration file. Name the `reactor` if the file has several.

    >>> ss.load("plant.toml").name
    'PBR1'
    """
    with as_arguments():
        return sensor_of(Configuration(path_of("path", path)), None if reactor is None else str(reactor))


def sensor_of(configuration: Configuration, reactor: str | None) -> "SoftSensor":
    sensor = object.__new__(SoftSensor)
    design = configuration.design(reactor)
    vars(sensor).update(_configuration=configuration, _design=design, _name=design.name, _is_new=False)
    return sensor


class SoftSensor:
    """One reactor's model, estimator, signals and tuning. It never changes; a fit gives a new one.

    `model` is a built-in model's name, "my_model.py:build", or a function that declares on a `Model`. The other
    arguments are the keys of a reactor's table in a configuration, but for `name`, and `logs`, which is that table.

    >>> sensor = ss.SoftSensor("stirred-tank", cycle="60 s", signals={"do": {}, "irradiance": {}})
    >>> sensor.units["biomass"]
    'g/L'
    """

    _configuration: Configuration
    _name: str
    _is_new: bool  # made by a script, so that `commission` may choose whatever it has left open

    def __init__(
        self,
        model: str | Callable[[Model], object],
        *,
        name: str = "Reactor",
        logs: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> None:
        table = {"model": name_function(model) if callable(model) else model, **keys}
        tables = {"logs": data.as_toml(logs, "logs")} if logs else {}
        tables["reactors"] = {str(name): {key: data.as_toml(one, key) for key, one in table.items() if one is not None}}
        with as_arguments():
            configuration = Configuration(None, text=tomlkit.dumps(tables))
            vars(self).update(_configuration=configuration, _name=str(name), _is_new=True)
            if "signals" in keys:
                self._design  # noqa: B018, so that a mistake is raised here
            else:  # `commission` can still find them
                with configuration.blaming(f"reactors.{name}.model"):
                    load_process(table["model"], keys.get("parameters"))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a SoftSensor cannot be changed. Make another.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a SoftSensor cannot be changed. Make another.")

    def __repr__(self) -> str:
        if not (settings := self._configuration.settings.reactors[self.name]).signals:
            return f"<SoftSensor {self.name}: {settings.model} from no signal>"
        signals = ", ".join(signal.name for signal in self._design.signals if signal.listed)
        return f"<SoftSensor {self.name}: {self._design.process.name} from {signals}>"

    @property
    def name(self) -> str:
        """The reactor's name."""
        return self._name

    @property
    def units(self) -> dict[str, str]:
        """Each estimate's unit, by its name."""
        return {estimate.name: estimate.unit for estimate in self._design.estimator.estimates}

    def save(self, path: FilePath) -> None:
        """Write the configuration, with its comments. A model that is a function goes in a file beside it.

        >>> sensor.save("copy.toml")
        >>> ss.load("copy.toml").units == sensor.units
        True
        """
        out, configuration, model = path_of("path", path), self._configuration, self._design.settings.model
        if model in FUNCTIONS:
            check_writable(out)
            file, source = out.with_name(f"{out.stem}_model.py"), source_of(model).encode()
            if file.exists() and file.read_bytes() != source:
                raise InputError(f"the model would replace {file}. Move that away, or choose another `path`.")
            write_whole(file, source)
            configuration = Configuration(out, text=configuration.text.replace(model, f"{file.name}:build"))
        write_configuration(configuration, self.name, {}, out)

    def replay(
        self,
        log: Data,
        samples: Data = None,
        *,
        lab_delay: Duration = 0,
        forecast: Duration | None = None,
        smooth: bool = False,
        since: Moment = None,
        until: Moment = None,
        progress: Progress | None = None,
    ) -> Run:
        """Run the estimator over a log. Each row knows only what had been received by its time, unless `smooth`.

        `log` and `samples` are paths, or Polars or pandas frames; a list of logs is merged by time. `lab_delay` is how
        late a result comes that has no `received` time. `forecast` also predicts each probe so far ahead, from the
        logged inputs. `progress` is called with the name of a stage and the share of it that is done. `since`
        and `until` keep a stretch of the log: each is a date, or a time such as "12 h" from its start.

        >>> run = sensor.replay(ss.read_log("log.csv"), samples="lab.csv", lab_delay="2 h")
        >>> run.estimates["biomass"].null_count()
        0
        """
        ahead = None if forecast is None else milliseconds("forecast", forecast)
        with as_arguments():
            delay, window = milliseconds("lab_delay", lab_delay), Window(since, until)
            case = data.load_case(self._configuration, log, samples, delay, self.name, window)
            return Run(case, ahead, bool(smooth), data.callback_of(progress))

    def start(self, after: State | None = None) -> State:
        """The state before any reading, to give to `step`.

        Under full uncertainty, a batch that starts `after` the last state of another keeps what that has shown of the
        constants.

        >>> sensor.start().quality
        'Bad'
        """
        if after is not None:
            self._check_own("after", after)
        return State(self._engine, _earlier=after._timeline.checkpoint.belief if after and after._timeline else None)

    def step(
        self,
        state: State,
        time: datetime | timedelta,
        readings: Mapping[str, float | None],
        *,
        results: Mapping[str, float] | None = None,
        events: Mapping[str, float] | None = None,
        taken: datetime | timedelta | None = None,
    ) -> State:
        """Take the readings at this time, and end every cycle up to and including it.

        `time` is a datetime (UTC if it has no zone) or a timedelta. A reading is in its signal's configured unit; None
        or NaN is no reading. Laboratory `results` and `events` that have just become known apply to the time when
        they were `taken`, which is now by default.

        >>> state = sensor.start()
        >>> for minute in range(3):
        ...     state = sensor.step(state, timedelta(minutes=minute), {"do": 6.1, "irradiance": 200})
        >>> late = sensor.step(state, timedelta(minutes=3), {}, results={"biomass": 0.12}, taken=timedelta(minutes=1))
        >>> late["biomass"].sd < state["biomass"].sd
        True
        """
        self._check_own("state", state)
        return step(state, time, readings, results, events, taken)

    def forecast(
        self,
        state: State,
        horizon: Duration | None = None,
        *,
        inputs: Planned = None,
        events: Planned = None,
        targets: Planned = None,
    ) -> Forecast:
        """Every estimate up to `horizon` ahead, the times to the `targets`, and when to take the next sample.

        Inputs are held, or repeat their daily pattern, unless `inputs` plans them. A planned input or event is a
        number for now, or numbers by the time from now: `{"dilution_rate": {"6 h": 0.02, "8 h": 0}}`.

        >>> state = sensor.step(sensor.start(), timedelta(0), {"do": 6.1, "irradiance": 200})
        >>> ahead = sensor.forecast(state, "24 h", events={"harvest": 33}, targets={"biomass": 0.3})
        >>> ahead["biomass"].value > state["biomass"].value, ahead.targets["biomass"].state
        (True, 'on the way')
        """
        self._check_own("state", state)
        return forecast_from(Start.of(state), horizon, inputs, events, targets)

    @overload
    def simulate(self, hours: float = ..., *, seed: int = ..., with_samples: Literal[False] = ...) -> LogFrame: ...

    @overload
    def simulate(self, hours: float = ..., *, seed: int = ..., with_samples: Literal[True]) -> tuple[LogFrame, Any]: ...

    def simulate(self, hours: float = 48, *, seed: int = 0, with_samples: bool = False) -> Any:
        """A noisy log of the simulated plant, as `read_log` gives one, with the truth in `true_<name>` columns.

        `with_samples` gives a pair: the log, and the laboratory results and events.

        >>> log, samples = sensor.simulate(30, seed=1, with_samples=True)
        >>> len(log), samples.columns
        (1801, ['time [h]', 'received [h]', 'biomass [g/L]'])
        """
        if isinstance(hours, bool) or not isinstance(hours, int | float) or not 0 < hours < np.inf:
            raise InputError("`hours` must be a number greater than 0.")
        seed = data.whole_number("seed", seed)
        with tempfile.TemporaryDirectory() as folder:
            paths = Path(folder, "log.csv"), Path(folder, "samples.csv")
            simulate(self._configuration, self._design, hours, seed, *paths, lambda share: None)
            log = data.read_log(paths[0], decimal=".")
            return (log, pl.read_csv(paths[1].read_bytes(), infer_schema_length=None)) if with_samples else log

    def commission(
        self, log: Data = None, samples: Data = None, *, columns: Mapping[str, str] | None = None, **options: Any
    ) -> "Fit[SoftSensor]":
        """Match the columns, check the data, fit in stages, and judge the result against holding the last result.

        A sensor that was made with a model's name alone gets its signals, cycle and start from the data. `columns`
        names the column of a signal where that is not found. With no log, the journal of the sensor's service is used.
        The `options` are those of `calibrate`, but for `validate`, `hold_out` and `coarse`.

        >>> fit = ss.SoftSensor("stirred-tank").commission("log.csv", samples="lab.csv", until="3 h")
        >>> fit.sensor
        <SoftSensor Reactor: stirred-tank from irradiance, do>
        """
        from opcua_softsensor.api.commissioning import commission

        with as_arguments():
            return commission(self._configuration, self.name, self._is_new, sensor_of, log, samples, columns, options)

    def calibrate(
        self,
        log: Data = None,
        samples: Data = None,
        *,
        fit: str | Sequence[str] = (),
        horizon: Duration | None = None,
        weights: Mapping[str, float] | None = None,
        generations: int = 40,
        seed: int = 0,
        keep_worse: bool = False,
        pairs: Data = None,
        inputs: Mapping[str, float] | None = None,
        **options: Any,
    ) -> "Fit[SoftSensor]":
        """Fit the model's parameters to logs and laboratory results, or a probe's curve to `pairs`.

        The arguments are the options of `softsensor calibrate`. `fit` names entries, such as "kla" or "x0.do=4:9".
        These `options` serve `tune` and `sensitivity` too: `runs` and `validate`, which are lists of dictionaries
        such as `{"log": ..., "samples": ..., "x0.biomass": 1.8}`; `hold_out`, `lab_delay`, `since`, `until`,
        `coarse`, `scheduler` and `progress`; and `workers`, which is 1 by default and one for each core if None.
        An entry whose fit makes the estimate of the laboratory's results worse keeps its value, unless `keep_worse`.

        >>> fit = sensor.calibrate("log.csv", "lab.csv", fit="kla=2:30", generations=0)
        >>> 2 < fit.values["parameters.kla"] < 30
        True
        """
        if pairs is not None:
            of_logs = {"log": log, "samples": samples, "horizon": horizon, "weights": weights, **options}
            return self._fitter.fit_pairs(pairs, inputs, fit, seed, of_logs)
        if inputs:
            raise InputError("`inputs` is for `pairs`. With logs, give the signal a value in the configuration.")
        return self._fitter.calibrate(log, samples, options, fit, horizon, weights, generations, seed, keep_worse)

    def tune(
        self,
        log: Data = None,
        samples: Data = None,
        *,
        fit: str | Sequence[str] = (),
        weights: Mapping[str, float] | None = None,
        check: bool = False,
        seed: int = 0,
        keep_worse: bool = False,
        **options: Any,
    ) -> "Fit[SoftSensor]":
        """Find Q, R and the adaptation gains by maximum likelihood, and test the bands. `check` only tests them.

        >>> list(sensor.tune("log.csv", fit="R.do").values)
        ['R.do']
        """
        return self._fitter.tune(log, samples, options, fit, weights, check, seed, keep_worse)

    def sensitivity(
        self,
        log: Data = None,
        samples: Data = None,
        *,
        fit: str | Sequence[str] = (),
        estimate: str | None = None,
        horizon: Duration | None = None,
        **options: Any,
    ) -> "Fit[SoftSensor]":
        """Rank the parameters by their effect, and name those that these data cannot tell apart.

        >>> sensor.sensitivity("log.csv", fit=["kla", "i_max"]).scores["name"].to_list()
        ['kla', 'i_max']
        """
        return self._fitter.sensitivity(log, samples, options, fit, estimate, horizon)

    @cached_property
    def _design(self) -> Design:
        with as_arguments():
            return self._configuration.design(self._name)

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._design)

    @property
    def _fitter(self) -> "Fitter[SoftSensor]":
        from opcua_softsensor.api.fitter import Fitter

        return Fitter(self._configuration, self._design, sensor_of)

    def _check_own(self, argument: str, state: object) -> None:
        if not isinstance(state, State) or state._engine.design is not self._design:
            raise InputError(f"`{argument}` must come from this soft sensor's own `start` or `step`.")

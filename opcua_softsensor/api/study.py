"""The data and the workers that every kind of fit takes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

from opcua_softsensor.api.data import (
    Data,
    Duration,
    callback_of,
    milliseconds,
    numbers_of,
    read_run,
    whole_number,
)
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.window import Moment, Window
from opcua_softsensor.errors import InputError, ServiceError, unknown
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.fitting.calibration import HELD_OUT
from opcua_softsensor.fitting.dataset import gather
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.fitting.runs import ReadRun, laid_over
from opcua_softsensor.fitting.workers import Progress, StoppedError, Workers, hire
from opcua_softsensor.modelling.functions import FUNCTIONS

_ENOUGH_RESULTS = 8  # for two to be held out


@dataclass(frozen=True)
class Study:
    """`SoftSensor.calibrate` describes these arguments."""

    log: Data = None
    samples: Data = None
    runs: Sequence[Mapping[str, Any]] = ()
    validate: Sequence[Mapping[str, Any]] = ()
    hold_out: float | None = None
    lab_delay: Duration | None = None
    since: Moment = None
    until: Moment = None
    coarse: Mapping[str, float] | None = None
    workers: int | None = 1
    scheduler: str | None = None
    progress: Progress | Callable[[str, float], None] | None = None

    @classmethod
    def of(cls, log: Data, samples: Data, options: Mapping[str, Any], without: Sequence[str] = ()) -> "Study":
        known = [field.name for field in fields(cls) if field.name not in without]
        for name in options.keys() - known:
            raise InputError(unknown("argument", name, known))
        return cls(log, samples, **options)

    @property
    def delay(self) -> int | None:
        return None if self.lab_delay is None else milliseconds("lab_delay", self.lab_delay)

    @property
    def watch(self) -> Progress:
        return self.progress if isinstance(self.progress, Progress) else Progress(callback_of(self.progress))

    def read(self, configuration: Configuration, reactor: str) -> list[ReadRun]:
        if self.log is None and (self.samples is not None or not self.runs):
            raise InputError("give a log with its `samples`, or give `runs`, each a log with its own samples.")
        first, found = [] if self.log is None else [{"log": self.log, "samples": self.samples}], []
        for argument, runs in (("log", first), ("runs", self.runs), ("validate", self.validate)):
            for run in runs if isinstance(runs, list | tuple) else [runs]:
                values = dict(run) if isinstance(run, Mapping) else {"log": run}
                if "log" not in values:
                    example = '{"log": ..., "samples": ...}'
                    raise InputError(f"`{argument}`: each run is a log, or a dictionary such as {example}.")
                files = values.pop("log"), values.pop("samples", None)
                log, samples = read_run(configuration, reactor, *files, Window(self.since, self.until))
                found.append(ReadRun(log, samples, values, argument))
        return found

    @contextmanager
    def hired(self, predictor: Predictor) -> Iterator[Workers]:
        count = None if self.workers is None else whole_number("workers", self.workers, 1)
        if predictor.dataset.settings.model in FUNCTIONS and (count != 1 or self.scheduler):
            raise InputError('`workers`: other processes cannot see a function. Give the model as "my_model.py:build".')
        with hire(predictor, self.watch, count, self.scheduler) as workers:
            try:
                yield workers
            except StoppedError:
                raise ServiceError("interrupted before there was a result.") from None

    @contextmanager
    def workers_for(self, configuration: Configuration, design: Design, holds_out: bool | None) -> Iterator[Workers]:
        """Reads the data, and hires the workers. Whether the fit `holds_out` by default is None for "given results"."""
        if isinstance(self.hold_out, bool) or not isinstance(self.hold_out, int | float | None):
            raise InputError("`hold_out` must be a share from 0 to 0.9.")
        delay, runs = self.delay, self.read(configuration, design.name)
        given = [laid_over(configuration, design, run, runs) for run in runs]
        coarse = None if self.coarse is None else numbers_of("coarse", self.coarse)
        if holds_out is None:
            holds_out = (
                sum(isinstance(note.entry, Sample) for run in given for note in run.case.notes) >= _ENOUGH_RESULTS
            )
        share = HELD_OUT * (holds_out and not self.validate) if self.hold_out is None else self.hold_out
        dataset = gather(configuration, given, share, coarse, delay)
        for remark in dataset.remarks:
            self.watch.note(remark)
        if grid := ", ".join(f"{name} = {value:g}" for name, value in dataset.coarse.items()):
            self.watch.note(f"The coarse grid has {grid}.")
        with self.hired(Predictor(dataset, design)) as workers:
            yield workers

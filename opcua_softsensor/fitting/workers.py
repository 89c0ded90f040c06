"""Who evaluates candidates: this process, one process for each core, or a Dask cluster. The results are the same."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.fitting.dataset import Dataset
from opcua_softsensor.fitting.predictor import Predictor
from opcua_softsensor.numerics.calls import BUILDING

_Result = TypeVar("_Result")
_Changes = Mapping[str, float]

_MOST_PROCESSES = 61  # on Windows
_CONNECTION_SECONDS = 15
_PATIENCE_SECONDS = 0.2

_predictors: dict[str, Predictor] = {}  # in a worker


class StoppedError(Exception):
    """The user asked for the search to end."""


@dataclass
class Progress:
    """How a study shows its progress, and learns that it should stop."""

    show: Callable[[str, float], None] = lambda stage, share: None
    stop: threading.Event = field(default_factory=threading.Event)
    note: Callable[[str], None] = lambda text: None


class Workers:
    def __init__(
        self, predictor: Predictor, progress: Progress | None = None, submit: Callable[..., Any] | None = None
    ) -> None:
        self.predictor = predictor
        self.progress = progress or Progress()
        self._submit = submit

    def map(self, task: Callable[[Predictor, _Changes], _Result], candidates: Sequence[_Changes]) -> Iterator[_Result]:
        """In the order of the candidates. Raises StoppedError once the user asks for that."""
        done = 0
        if self._submit is not None and len(candidates) > 1:
            try:
                for result in self._elsewhere(self._submit, task, candidates):
                    done += 1
                    yield result
            except (StoppedError, InputError):
                raise
            except Exception as error:  # a fault of the task itself comes up again below
                self._submit = None
                self.progress.note(f"The workers failed ({type(error).__name__}), so this process goes on alone.")
        for changes in candidates[done:]:
            self._heed()
            yield task(self.predictor, changes)

    def _elsewhere(
        self, submit: Callable[..., Any], task: Callable[[Predictor, _Changes], _Result], candidates: Sequence[_Changes]
    ) -> Iterator[_Result]:
        futures: deque[Any] = deque()
        try:
            self._heed()
            futures.extend(submit(task, changes) for changes in candidates)
            while futures:
                self._heed()
                try:
                    result = futures[0].result(_PATIENCE_SECONDS)
                except TimeoutError:
                    continue
                futures.popleft()
                yield result
        finally:
            for future in futures:
                with suppress(Exception):  # a cluster that is gone cannot be told
                    future.cancel()

    def _heed(self) -> None:
        if self.progress.stop.is_set():
            raise StoppedError


@contextmanager
def hire(
    predictor: Predictor, progress: Progress, count: int | None = None, scheduler: str | None = None
) -> Iterator[Workers]:
    """By default, one process for each core that this one may use."""
    if scheduler is not None:
        with _cluster(scheduler) as client:
            held = client.submit(_same, predictor.dataset, pure=False)  # sent once, and again only if a worker is lost
            yield Workers(
                predictor, progress, lambda task, changes: client.submit(_work, held, task, changes, pure=False)
            )
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(count or cores, _MOST_PROCESSES)
    if count == 1:
        yield Workers(predictor, progress)
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_process, (predictor.dataset,))
    try:
        yield Workers(predictor, progress, lambda task, changes: pool.submit(_work_here, task, changes))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('`scheduler` needs Dask. Install it with: pip install "opcua-softsensor[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"`scheduler`: {error}. Give an address such as tcp://127.0.0.1:8786.") from None
    except OSError:
        raise ServiceError(f"no Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECTION_SECONDS)
        except TimeoutError:
            raise ServiceError(f"the scheduler has no worker. Start some with `dask worker {address}`.") from None
        yield client


def _same(dataset: Dataset) -> Dataset:
    return dataset


def _predictor_of(dataset: Dataset) -> Predictor:
    with BUILDING:
        if dataset.token not in _predictors:
            _predictors.clear()
            _predictors[dataset.token] = Predictor(dataset)
        return _predictors[dataset.token]


def _work(dataset: Dataset, task: Callable[[Predictor, _Changes], _Result], changes: _Changes) -> _Result:
    return task(_predictor_of(dataset), changes)


def _start_process(dataset: Dataset) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches every process of a console; the parent decides
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _predictor_of(dataset)


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _work_here(task: Callable[[Predictor, _Changes], _Result], changes: _Changes) -> _Result:
    (predictor,) = _predictors.values()
    return task(predictor, changes)

"""What `sensitivity`, `calibrate` and `tune` share: options, the runs that they name, workers and tables."""

import math
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note, print_table, progress
from opcua_softsensor.cli._options import duration
from opcua_softsensor.errors import InputError, ServiceError, blame, unknown

if TYPE_CHECKING:
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.fitting.dataset import GivenRun
    from opcua_softsensor.fitting.intervals import Fitted
    from opcua_softsensor.fitting.workers import Workers

_RUN = "LOG[,LOG][,samples=FILE]"

AnyLogs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="LOG", help="Log files of one run, merged by time.", show_default=False),
]
Runs = Annotated[
    list[str] | None,
    typer.Option("--run", metavar=_RUN, help="A separate run. Add ,x0.NAME=VALUE for its own start. May be repeated."),
]
Validation = Annotated[
    list[str] | None,
    typer.Option("--validate", metavar=_RUN, help="A run that is scored but not fitted, as for --run."),
]
Fit = Annotated[
    list[str] | None,
    typer.Option("--fit", metavar="NAME[=LOW:HIGH],...", help="Which entries, such as kla, x0.do, Q.do or all of Q."),
]
Horizon = Annotated[
    str | None, typer.Option("--horizon", metavar="T", help="Use forecasts this far ahead, and not a simulation.")
]
LabDelay = Annotated[
    str | None,
    typer.Option("--lab-delay", metavar="T", help="Judge the running estimate, with results at least this late."),
]
Weights = Annotated[
    list[str] | None,
    typer.Option(
        "--weight", metavar="NAME=W", help="Multiply the weight of a probe or lab.NAME; 0 leaves it unfitted."
    ),
]
Coarse = Annotated[
    list[str] | None,
    typer.Option("--coarse", metavar="SETTING=N", help='The grid to search on, or "none". Found by itself by default.'),
]
WorkerCount = Annotated[int | None, typer.Option("--workers", min=1, help="Processes. The default is one a core.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="TOML", help="Write the configuration with the result.")]


@dataclass(frozen=True)
class Data:
    """The options that name data."""

    logs: Sequence[Path] | None
    samples: Path | None
    runs: Sequence[str] | None
    validation: Sequence[str] | None = None
    hold_out: float = 0
    coarse: Sequence[str] | None = None
    lab_delay: str | None = None


def numbers(option: str, texts: Sequence[str] | None) -> dict[str, float]:
    """From NAME=NUMBER, repeated or with commas between."""
    found = {}
    for text in (part for listed in texts or () for part in listed.split(",")):
        name, _, number = text.partition("=")
        try:
            found[name.strip()] = float(number)
        except ValueError:
            raise InputError(f"{option} {text}: write it as NAME=NUMBER, with a decimal point.") from None
    return found


@contextmanager
def study(
    configuration: "Configuration",
    reactor: str | None,
    data: Data,
    out: Path | None,
    count: int | None,
    scheduler: str | None,
) -> Iterator["Workers"]:
    """Reads the data and hires the workers. Inside, the first Ctrl+C asks the study to stop."""
    from opcua_softsensor.fitting.dataset import gather
    from opcua_softsensor.fitting.predictor import Predictor
    from opcua_softsensor.fitting.workers import Progress, StoppedError, hire

    if not data.logs and (data.samples or not data.runs):
        raise InputError("give a LOG, with its --samples, or give runs with --run LOG,samples=FILE.")
    delay = None if data.lab_delay is None else duration("--lab-delay", data.lab_delay)
    given = [_load(configuration, reactor, data.logs, data.samples, {}, out)] if data.logs else []
    for option, texts in (("--run", data.runs), ("--validate", data.validation)):
        given += [_parse_run(configuration, reactor, option, text, out) for text in texts or ()]
    coarse = None if data.coarse is None else numbers("--coarse", [text for text in data.coarse if text != "none"])
    dataset = gather(configuration, given, data.hold_out, coarse, delay)
    for remark in dataset.remarks:
        note(remark)
    if dataset.coarse:
        note(f"The coarse grid has {', '.join(f'{name} = {value:g}' for name, value in dataset.coarse.items())}.")
    predictor = Predictor(dataset, configuration.design(reactor))
    with (
        _stages() as show,
        hire(predictor, Progress(show, note=note), count, scheduler) as workers,
        _stoppable(workers.watch.stop),
    ):
        try:
            yield workers
        except StoppedError:
            raise ServiceError("interrupted before there was a result.") from None


def check_out(out: Path | None, inputs: Sequence[Path | None]) -> None:
    from opcua_softsensor.whole_files import check_writable, refuse_overwriting

    if out is not None:
        check_writable(out)
        refuse_overwriting(out, inputs)


def finish(
    configuration: "Configuration",
    reactor: str | None,
    changes: Mapping[str, float],
    out: Path | None,
    interrupted: bool,
) -> None:
    from opcua_softsensor.configuration.writing import write_configuration

    if out is not None:
        write_configuration(configuration, configuration.design(reactor).name, changes, out)
        print(f"\nWrote {out}")
    elif changes:
        print("\nNothing was written. Give --out FILE for a configuration with these values.")
    if interrupted:
        raise ServiceError("interrupted. The values above are the best so far, and have no intervals.")


def print_entries(entries: Sequence["Fitted"], title: str) -> None:
    rows = (
        (
            e.unknown.label,
            cell(e.unknown.start, 5),
            cell(e.value, 5),
            cell(e.lower, 4),
            cell(e.upper, 4),
            e.unknown.unit,
            e.remark,
        )
        for e in entries
    )
    print_table(("Name", "Before", "After", "95 % from", "to", "Unit", ""), rows, title)


def print_warnings(warnings: Sequence[str]) -> None:
    if warnings:
        print("\n" + "\n".join(warnings))


def cell(value: float, digits: int = 3) -> str:
    return f"{value:.{digits}g}" if math.isfinite(value) else "-"


def _parse_run(
    configuration: "Configuration", reactor: str | None, option: str, text: str, out: Path | None
) -> "GivenRun":
    from dataclasses import replace

    from opcua_softsensor.configuration.tuning import number

    known = {entry.key: entry for entry in configuration.design(reactor).estimator.tunables if entry.group == "x0"}
    logs, samples, starts = [], None, {}
    is_one_file = os.path.exists(text)  # noqa: PTH110, as Path's own test raises for a name that is too long
    for part in [text] if is_one_file else filter(None, map(str.strip, text.split(","))):
        key, _, value = part.partition("=")
        if key == "samples" and value:
            samples = Path(value)
        elif key.startswith("x0.") and value:
            with blame(f"{option} {key}"):
                if key not in known:
                    raise InputError(unknown("entry", key, known))
                starts[key] = number(value, known[key])
        else:
            logs.append(Path(part))
    if not logs:
        raise InputError(f"{option} {text}: it names no log. Write it as {_RUN}.")
    return replace(_load(configuration, reactor, logs, samples, starts, out), held_out=option == "--validate")


def _load(
    configuration: "Configuration",
    reactor: str | None,
    logs: Sequence[Path],
    samples: Path | None,
    starts: Mapping[str, float],
    out: Path | None,
) -> "GivenRun":
    from opcua_softsensor.engine.case import load_case
    from opcua_softsensor.fitting.dataset import GivenRun

    check_out(out, [*logs, samples])
    return GivenRun(load_case(configuration, logs, samples, reactor=reactor), starts)


@contextmanager
def _stages() -> Iterator[Callable[[str, float], None]]:
    """A line for each stage, and its progress below that."""
    bars: dict[str, Callable[[float], None]] = {}
    with ExitStack() as stack:

        def show(stage: str, share: float) -> None:
            if stage not in bars:
                stack.close()
                bars.clear()
                note(f"{stage} ...")
                bars[stage] = stack.enter_context(progress(stage))
            bars[stage](share)

        yield show


@contextmanager
def _stoppable(stop: threading.Event) -> Iterator[None]:
    """A flag, not an exception: one raised inside CasADi comes out as another error."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def ask(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, ask)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)

"""What `sensitivity`, `calibrate` and `tune` share: their options, and how those reach the API."""

import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opcua_softsensor.cli._console import note, stages
from opcua_softsensor.cli._options import check_report, duration, save_report
from opcua_softsensor.errors import InputError, ServiceError, as_flags
from opcua_softsensor.whole_files import check_writable, refuse_overwriting

if TYPE_CHECKING:
    from opcua_softsensor.api.fit import Fit as Fitted
    from opcua_softsensor.api.sensor import SoftSensor

_RUN = "LOG[,LOG][,samples=FILE]"
_RUN_OPTIONS = {"runs": "--run", "validate": "--validate"}

AnyLogs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="LOG", help="Log files of one run, merged by time.", show_default=False),
]
Runs = Annotated[
    list[str] | None,
    typer.Option(
        "--run", metavar=_RUN, help="A separate run. Add ,x0.NAME=V or ,PARAMETER=V for it alone. May be repeated."
    ),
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
KeepWorse = Annotated[
    bool, typer.Option("--keep-worse", help="Keep fitted values even if they make the laboratory's results worse.")
]
WorkerCount = Annotated[int | None, typer.Option("--workers", min=1, help="Processes. The default is one a core.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="TOML", help="Write the configuration with the result.")]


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
def study(given: Mapping[str, Any], *others: Path | None) -> Iterator[tuple["SoftSensor", dict[str, Any]]]:
    """The sensor, and the API's arguments from the options that a command was `given`. `others` are files it reads.

    Inside, the first Ctrl+C asks the study to stop.
    """
    from opcua_softsensor.api.sensor import sensor_of
    from opcua_softsensor.configuration.loading import Configuration

    with data_options(given, given["config"], *others) as options:
        sensor = sensor_of(Configuration(given["config"], given["overrides"]), given["reactor"])
        options["fit"] = given["fit"] or ()
        if given["coarse"] is not None:
            options["coarse"] = numbers("--coarse", [text for text in given["coarse"] if text != "none"])
        if "weights" in given:
            options["weights"] = numbers("--weight", given["weights"])
        yield sensor, options


@contextmanager
def data_options(given: Mapping[str, Any], config: Path | None, *others: Path | None) -> Iterator[dict[str, Any]]:
    """Those arguments that name the data and the workers. The files to write are checked first."""
    from opcua_softsensor.fitting.workers import Progress

    runs, validate = ([_parse_run(flag, text) for text in given.get(key) or ()] for key, flag in _RUN_OPTIONS.items())
    first = {"log": given["logs"] or None, "samples": given["samples"]}
    read = [*others, *(path for run in (first, *runs, *validate) for path in (*(run["log"] or ()), run.get("samples")))]
    check_report(given["report"], [config, given["out"], *read])
    if given["out"] is not None:
        check_writable(given["out"])
        refuse_overwriting(given["out"], read)
    options = first | {"runs": runs} | ({"validate": validate} if validate else {})
    options |= {
        key: given[key] for key in ("hold_out", "workers", "scheduler", "since", "until", "keep_worse") if key in given
    }
    for key in ("horizon", "lab_delay"):
        if given.get(key) is not None:
            options[key] = timedelta(milliseconds=duration("--" + key.replace("_", "-"), given[key]))
    with stages() as show, _stoppable(stop := threading.Event()):
        yield options | {"progress": Progress(show, stop, note)}


def finish(fit: "Fitted[SoftSensor]", out: Path | None, report: Path | None) -> None:
    print(as_flags(repr(fit)))
    if out is not None:
        fit.sensor.save(out)
        print(f"\nWrote {out}")
    elif fit.values:
        print("\nNothing was written. Give --out FILE for a configuration with these values.")
    if fit.interrupted:
        raise ServiceError("interrupted. The values above are the best so far.")
    if report is not None:
        save_report(fit.report, report)


def _parse_run(option: str, text: str) -> dict[str, Any]:
    run: dict[str, Any] = {"log": []}
    is_one_file = os.path.exists(text)  # noqa: PTH110, as Path's own test raises for a name that is too long
    for part in [text] if is_one_file else filter(None, map(str.strip, text.split(","))):
        key, _, value = part.partition("=")
        if value and key.replace(".", "_").isidentifier() and not os.path.exists(part):  # noqa: PTH110
            run[key] = Path(value) if key == "samples" else value
        else:
            run["log"].append(Path(part))
    if not run["log"]:
        raise InputError(f"{option} {text}: it names no log. Write it as {_RUN}.")
    return run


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

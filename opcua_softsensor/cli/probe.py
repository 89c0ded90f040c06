"""`softsensor probe`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor.cli._console import note
from opcua_softsensor.cli._options import Report, Since, Until, check_report, save_report
from opcua_softsensor.errors import InputError, blame

if TYPE_CHECKING:
    from opcua_softsensor.configuration.log_settings import LogSettings
    from opcua_softsensor.studies.probe import ProbeTests

_LINEAR = 0.01  # of the range


def command(
    buffers: Annotated[
        Path | None, typer.Argument(metavar="BUFFERS", help="A table with buffer, reading and, if known, time.")
    ] = None,
    step: Annotated[
        Path | None, typer.Option(metavar="LOG", help="The probe moved from one buffer to another.")
    ] = None,
    drift: Annotated[Path | None, typer.Option(metavar="LOG", help="The probe left in one buffer for hours.")] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The readings' column, among several.")] = None,
    reactor: Annotated[str, typer.Option(metavar="NAME", help="For the lines to paste.")] = "NAME",
    signal: Annotated[str, typer.Option(metavar="NAME", help="For the lines to paste.")] = "ph",
    since: Since = None,
    until: Until = None,
    report: Report = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="logs.KEY=VALUE", help="How to read the files.")
    ] = None,
) -> None:
    """Find a probe's calibration, linearity, drift, noise and time constant, as lines for a configuration."""
    from opcua_softsensor.engine.window import Window
    from opcua_softsensor.studies.probe import examine

    if buffers is None and step is None and drift is None:
        raise InputError("give a file of buffer readings, --step LOG or --drift LOG. See `softsensor probe --help`.")
    check_report(report, [buffers, step, drift])
    tests = examine(buffers, drift, step, column, _settings(overrides or []), Window(since, until))
    for remark in tests.remarks:
        note(remark)
    for finding in _findings(tests):
        print(f"# {finding}")
    lines = list(_lines(tests, _key(reactor), _key(signal)))
    print("\n".join(lines))
    if report is not None:
        from opcua_softsensor.presentation.reports.studies import probe_report

        save_report(probe_report(tests, _findings(tests), lines).save, report)


def _settings(overrides: list[str]) -> "LogSettings":
    from opcua_softsensor.configuration.loading import parse_override
    from opcua_softsensor.configuration.log_settings import LogSettings
    from opcua_softsensor.configuration.section import validate

    given = dict(map(parse_override, overrides))
    if any(len(keys) != 2 or keys[0] != "logs" for keys in given):
        raise InputError("--set: this command takes only keys of [logs], such as logs.date_order=day-first.")
    with blame("--set logs"):
        return validate(LogSettings, {keys[1]: value for keys, value in given.items()})


def _findings(tests: "ProbeTests") -> Iterator[str]:
    if line := tests.line:
        yield f"The line goes through the buffers {line.references[0]:g} and {line.references[-1]:g}."
        for reference, error in zip(line.references[1:-1], line.errors[1:-1], strict=True):
            yield f"In {reference:g} it is off by {error:+.3g}."
        if len(line.references) == 2:
            yield "Linearity is not tested. That needs a third buffer."
        else:
            verdict = "" if line.nonlinearity <= _LINEAR else " Not linear: clean it, or use nearer buffers."
            yield f"The greatest error is {line.nonlinearity:.2%} of the range.{verdict}"
    if drift := tests.drift:
        rate, margin = tests.scale * drift.rate, abs(tests.scale) * drift.margin
        yield f"Drift over {drift.hours[-1]:.3g} h: {rate:+.4g} +/- {margin:.2g} an hour (95 %)."
    if step := tests.step:
        yield f"Lag: {step.lag:.4g} +/- {step.margin:.2g} s (95 %), in a step of {tests.scale * step.size:+.3g}."
        yield from step.warnings
    if tests.line is None:
        yield "Without buffers, the readings are taken as calibrated."


def _lines(tests: "ProbeTests", reactor: str, signal: str) -> Iterator[str]:
    yield f"\n[reactors.{reactor}.signals.{signal}]"
    if tests.unit:
        yield f"unit = {json.dumps(tests.unit)}"
    if tests.line:
        yield f"scale = {tests.line.scale:.6g}\noffset = {tests.line.offset:.6g}"
    if tests.step:
        yield f'lag = "{tests.step.lag:.4g} s"'
    if drift := tests.drift:
        rate = f"{abs(tests.scale * drift.rate):.4g}"
        text = json.dumps(f"{rate} ({tests.unit})/h") if tests.unit else rate
        yield f"drift = {text}" if abs(drift.rate) > drift.margin else "# No drift is shown beyond the noise."
    if tests.variance:
        from opcua_softsensor.units import squared

        variance = f"{tests.scale**2 * tests.variance:.3g}"
        text = json.dumps(f"{variance} {squared(tests.unit)}") if tests.unit else variance
        yield f"\n[reactors.{reactor}.tuning]\nR = {{ {signal} = {text} }}   # on the bench; a reactor is often noisier"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name)

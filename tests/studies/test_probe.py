import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from opcua_softsensor.cli import application
from opcua_softsensor.errors import InputError
from opcua_softsensor.studies.probe import fit_drift, fit_line, fit_step
from validation.rigs.reactors import design_of

SECONDS = np.arange(0, 900, 5.0)


def response(noise=0.01):
    return (
        4 + 3 * -np.expm1(-np.maximum(SECONDS - 62, 0) / 130) + np.random.default_rng(0).normal(0, noise, len(SECONDS))
    )


def test_the_line_goes_through_the_outer_buffers():
    line = fit_line(np.array([7.0, 4, 10]), np.array([2.05, 3, 1]))
    assert (line.scale, line.offset, line.nonlinearity) == pytest.approx((-3, 13, 0.15 / 6))
    assert line.variance is None


def test_a_buffer_read_again_shows_the_drift_and_the_line_is_the_latest():
    hours, references = np.array([0, 0.1, 24, 24.1, 48, 48.1]), np.tile([4.0, 7.0], 3)
    line = fit_line(references, references + 0.01375 * hours, hours)
    assert (line.drift.rate, line.scale, line.offset) == pytest.approx((0.01375, 1, -0.01375 * 48.1))


def test_noise_is_no_drift():
    drift = fit_drift(np.arange(500.0), np.random.default_rng(1).normal(7, 0.02, 500))
    assert abs(drift.rate) < drift.margin
    assert drift.variance == pytest.approx(4e-4, rel=0.25)


def test_the_time_constant_needs_no_time_of_the_step():
    step = fit_step(SECONDS, response())
    assert abs(step.lag - 130) < step.margin < 3
    assert not step.warnings
    assert "before the probe has settled" in fit_step(SECONDS[:50], response()[:50]).warnings[0]


def test_what_is_no_test_is_refused():
    with pytest.raises(InputError, match="no single clear step"):
        fit_step(SECONDS, np.random.default_rng(0).normal(size=len(SECONDS)))
    with pytest.raises(InputError, match="two different buffers"):
        fit_line(np.array([7.0, 7]), np.array([1.0, 2]))


def test_the_printed_lines_configure_a_reactor(tmp_path):
    (tmp_path / "buffers.csv").write_text("Buffer [mg/L];Reading [V]\n0;1\n4;3,02\n8;5\n")
    hours = np.arange(0, 48, 0.25)
    steady = 3 + 0.005 * hours + np.random.default_rng(0).normal(0, 0.01, len(hours))
    for name, unit, columns in (("step", "s", (SECONDS, response())), ("drift", "h", (hours, steady))):
        np.savetxt(tmp_path / name, np.transpose(columns), "%.5f", ",", header=f"time [{unit}],volts", comments="")
    files = [str(tmp_path / "buffers.csv"), "--step", str(tmp_path / "step"), "--drift", str(tmp_path / "drift")]
    printed = CliRunner().invoke(application(), ["probe", *files, "--signal", "do"], catch_exceptions=False).stdout
    design = design_of(**tomllib.loads(printed)["reactors"]["NAME"])
    settings = design.probes[0].settings
    assert (settings.scale, settings.offset, settings.lag) == pytest.approx((2, -2, 130_000), rel=0.02)
    assert design.tuning["P0.do_drift"] ** 0.5 == pytest.approx(0.01, rel=0.05)
    assert design.tuning["R.do"] == pytest.approx(4e-4, rel=0.25)
    assert "0.50% of the range" in printed

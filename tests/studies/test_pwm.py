import pytest

from opcua_softsensor.cli.pwm import command
from opcua_softsensor.errors import InputError
from opcua_softsensor.studies import pwm


def test_the_scores_of_the_report():
    off_first, on_first, delta_sigma = trials = pwm.report_trials()
    assert [trial.score for trial in trials] == pytest.approx([11.85, 3.77, 3.02], rel=0.02)
    assert [on_first.rms_error, delta_sigma.rms_error] == pytest.approx([4.3, 2.3], abs=0.05)
    assert [off_first.frequency, delta_sigma.frequency] == pytest.approx([0.053, 0.053], abs=0.002)


def test_delta_sigma_is_closer_at_the_same_switching_frequency():
    for pair in pwm.compare([0.05, 0.2]):
        assert [pair.fixed_period.frequency, pair.delta_sigma.frequency] == pytest.approx([pair.frequency] * 2, rel=0.1)
        assert pair.delta_sigma.rms_error < pair.fixed_period.rms_error


def test_the_command_prints_both_tables(capsys):
    command([0.1], minimum_on="2 s")
    printed = capsys.readouterr().out
    assert "fixed-period, off first" in printed
    assert "at 1 of 1 frequencies" in printed


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"frequency": [0.0]}, "--frequency"),
        ({"frequency": [float("nan")]}, "--frequency"),
        ({"minimum_on": "-1 s"}, "--minimum-on"),
        ({"minimum_off": "2 kg"}, "--minimum-off"),
    ],
)
def test_the_command_names_a_bad_option(options, flag):
    with pytest.raises(InputError, match=flag):
        command(**options)

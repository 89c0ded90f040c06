import math

import numpy as np
import pytest

from opcua_softsensor.control.controllers import Limits, OnOff, Pid
from opcua_softsensor.control.loop import Design, Loop, Mode, Output
from opcua_softsensor.control.modulators import DeltaSigma, FixedPeriod, Switch
from opcua_softsensor.control.process_value import ProcessValue, Trust
from opcua_softsensor.errors import InputError

LOST = ProcessValue(fault="is lost")


class Predictor:
    def __init__(self, mode=Mode.AUTOMATIC, stage=None, controller=None, **design):
        design = Design(trust=Trust("do", stale_after=5000, max_sd=0.5), **design)
        self.loop = Loop(design, controller or Pid(design.limits), stage or DeltaSigma(500, Switch(2000, 2000)))
        self.loop.set_setpoint(10)
        self.loop.set_gains(kp=10, ti=60_000)
        self.loop.set_mode(mode)
        self.now = 0

    def step(self, reading=8.0, **options):
        self.now += 100
        reading = reading if isinstance(reading, ProcessValue) else ProcessValue(reading, self.now)
        return self.loop.step(self.now, reading, **options)

    def duty(self, reading=8.0, ticks=3000):
        return np.mean([self.step(reading).pulse for _ in range(ticks)])


def test_a_new_loop_is_off_at_its_safe_output():
    loop = Loop(Design(), Pid(Limits()), DeltaSigma(500))
    assert (loop.mode, loop.step(0, LOST)) == (Mode.OFF, Output(0, False))


def test_it_holds_a_heater_at_the_setpoint_through_the_pulse():
    predictor, temperature, history = Predictor(stage=FixedPeriod(2000)), 0.0, []
    for _ in range(9000):
        temperature += (25 * predictor.step(temperature).pulse - temperature) * 0.1 / 60
        history.append(temperature)
    assert np.mean(history[-2000:]) == pytest.approx(10, abs=0.15)
    assert max(history) < 11


@pytest.mark.parametrize(
    ("reading", "reason"),
    [
        (LOST, "do is lost"),
        (ProcessValue(math.nan), "do has no value"),
        (ProcessValue(1e300), "do is out of range"),
        (ProcessValue(1, age=5001), "do is older than 5 s"),
        (ProcessValue(1, sd=0.6), "the standard deviation of do is past its limit of 0.5"),
        (ProcessValue(1, sd=math.nan), "the standard deviation of do is past its limit of 0.5"),
    ],
)
def test_a_value_that_cannot_be_trusted_cuts_even_a_minimum_pulse(reading, reason):
    predictor = Predictor()
    while not predictor.step(0.0).pulse:
        assert predictor.now < 5000
    assert predictor.step(reading) == Output(0, False, reason)


def test_a_safe_output_may_be_on_or_between():
    assert Predictor(safe_output=100).step(LOST) == Output(100, True, "do is lost")
    assert Predictor(safe_output=25).duty(LOST) == pytest.approx(0.25, abs=0.01)


def test_it_resumes_with_the_integral_that_it_had():
    predictor = Predictor()
    predictor.duty(ticks=600)
    before = predictor.loop.output.demand
    predictor.duty(LOST)
    assert predictor.step().demand == pytest.approx(before)


def test_manual_mode_ignores_the_process_value_but_not_an_interlock():
    predictor = Predictor(Mode.MANUAL)
    predictor.loop.set_manual_output(30)
    assert predictor.duty(LOST) == pytest.approx(0.3, abs=0.01)
    assert predictor.step(interlock="the plant is lost") == Output(0, False, "the plant is lost")


@pytest.mark.parametrize("stage", [lambda: DeltaSigma(4000), lambda: FixedPeriod(38_000)])
def test_a_manual_0_or_100_acts_on_the_next_tick(stage):
    predictor = Predictor(Mode.MANUAL, stage())
    for demand in (100, 0, 100):
        predictor.loop.set_manual_output(demand)
        assert predictor.step().pulse == bool(demand)


def test_changes_of_mode_are_bumpless():
    predictor = Predictor(Mode.MANUAL)
    predictor.loop.set_manual_output(37)
    predictor.step()
    predictor.loop.set_mode(2)
    assert predictor.step().demand == pytest.approx(37)
    predictor.duty(ticks=300)
    reached = predictor.loop.output.demand
    predictor.loop.set_mode(1)
    assert predictor.step().demand == reached == pytest.approx(47)


def test_a_manual_output_written_before_the_mode_is_kept():
    predictor = Predictor()
    predictor.loop.set_manual_output(30)
    predictor.step()
    predictor.loop.set_mode(1)
    assert predictor.step().demand == 30


def test_a_long_gap_is_not_made_up_for():
    predictor = Predictor(stage=DeltaSigma(500))
    before = predictor.step().demand
    predictor.now += 3_600_000
    assert predictor.step().demand == before
    assert predictor.duty(ticks=100) < 0.3


@pytest.mark.parametrize("stage", [lambda switch: switch, lambda switch: FixedPeriod(38_000, switch)])
def test_on_off_keeps_its_minimum_times(stage):
    predictor = Predictor(stage=stage(Switch(300, 500)), controller=OnOff(Limits()))
    pulse = [predictor.step(20.0 * predictor.loop.output.pulse).pulse for _ in range(16)]
    assert pulse == ([True] * 3 + [False] * 5) * 2


@pytest.mark.parametrize(("safe", "pulse"), [(0, False), (60, False), (100, True)])
def test_what_it_leaves_behind(safe, pulse):
    assert Predictor(safe_output=safe).loop.stop("stopped") == Output(safe, pulse, "stopped")


@pytest.mark.parametrize(
    "change",
    [
        lambda loop: loop.set_mode(3),
        lambda loop: loop.set_mode(1.5),
        lambda loop: loop.set_mode(math.nan),
        lambda loop: loop.set_setpoint(math.inf),
        lambda loop: loop.set_setpoint(21),
        lambda loop: loop.set_manual_output(81),
        lambda loop: loop.set_gains(kp=0),
        lambda loop: loop.set_gains(kp=1e308),
        lambda loop: loop.set_gains(ti=1e-320),
        lambda loop: loop.set_gains(kp=1, td=-1),
    ],
)
def test_a_refused_change_changes_nothing(change):
    loop = Predictor(limits=Limits(0, 80), setpoints=Limits(0, 20)).loop
    before = dict(vars(loop))
    with pytest.raises(InputError):
        change(loop)
    assert vars(loop) == before


def test_automatic_mode_says_what_it_lacks():
    loop = Loop(Design(), Pid(Limits()), None)
    with pytest.raises(InputError, match="set point"):
        loop.set_mode(2)
    loop.set_setpoint(1)
    with pytest.raises(InputError, match="Kp"):
        loop.set_mode(2)
    with pytest.raises(InputError, match="process_value"):
        Loop(Design(trust=None), Pid(Limits()), None).set_mode(2)

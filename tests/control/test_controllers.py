import numpy as np
import pytest
from scipy import signal

from opcua_softsensor.control.controllers import Gains, Limits, OnOff, Pid
from opcua_softsensor.control.process_value import ProcessValue

WIDE = Limits(-1e6, 1e6)


def update(controller, seconds, setpoint, value, gains, **reading):
    time = round(seconds * 1000)
    return controller.update(time, setpoint, ProcessValue(value, **{"time": time, **reading}), gains)


@pytest.mark.parametrize("direct", [False, True])
def test_pid_matches_its_transfer_function(direct):
    kp, ti, td, ratio = 3.0, 20.0, 4.0, 8.0
    times = np.arange(0, 60, 0.01)
    values = np.sin(times / 3) + 0.02 * times
    pid = Pid(WIDE, direct=direct, derivative_filter=ratio)
    demands = [update(pid, *at, Gains(kp, ti * 1000, td * 1000)) for at in zip(times, 0 * times, values, strict=True)]

    parts = (([ti, 1], [ti, 0]), ([td, 0], [td / ratio, 1]))
    expected = kp * sum(signal.lsim(part, values, times)[1] for part in parts)
    assert demands == pytest.approx(expected if direct else -expected, abs=0.03)


def test_a_step_of_the_setpoint_gives_no_derivative_kick():
    pid, gains = Pid(WIDE), Gains(2, 0, 60_000)
    update(pid, 0, 5, 5, gains)
    assert update(pid, 0.1, 6, 5, gains) == pytest.approx(2)


def test_a_revised_estimate_moves_only_the_proportional_term():
    def after_jump(revision):
        pid, gains = Pid(WIDE), Gains(2, 0, 600_000)
        update(pid, 0, 5, 5, gains)
        return [update(pid, seconds, 5, 4, gains, revision=revision) for seconds in (60, 120)]

    assert after_jump(revision=1) == pytest.approx([2, 2])
    assert after_jump(revision=0)[0] == pytest.approx(12)


def test_slow_readings_of_a_ramp_give_a_steady_derivative():
    pid, gains = Pid(WIDE), Gains(1, 0, 100_000)
    held = [(second, second // 60 * 60) for second in range(900)]
    demands = [update(pid, now, taken / 100, taken / 100, gains, time=taken * 1000) for now, taken in held]
    assert demands[600:] == pytest.approx([-1] * 300, abs=1e-6)


@pytest.mark.parametrize(("error", "limit"), [(5, 80), (-5, 10)])
def test_the_demand_leaves_a_limit_as_soon_as_the_error_turns(error, limit):
    pid, gains = Pid(Limits(10, 80), bias=40), Gains(2, 10_000)
    assert [update(pid, second, error, 0, gains) for second in range(1000)][-1] == limit
    assert 10 < update(pid, 1000, -error / 100, 0, gains) < 80


@pytest.mark.parametrize("new", [Gains(9, 50_000, 2000), Gains(1, 5000, 0), Gains(4, 0, 9000)])
def test_new_gains_give_no_bump(new):
    pid = Pid(Limits(), bias=30)
    for second in range(20):
        before = update(pid, second, 10, second / 10, Gains(2, 50_000, 2000))
    assert update(pid, 19.001, 10, 1.9, new) == pytest.approx(before, abs=0.1)


def test_new_gains_at_a_limit_store_no_windup():
    pid = Pid(Limits(), bias=30)
    update(pid, 0, 100, 0, Gains(50, 60_000))
    assert update(pid, 1, 100, 0, Gains(5, 60_000)) == 100
    assert update(pid, 2, 100, 100, Gains(5, 60_000)) == pytest.approx(30)


def test_without_integral_action_a_transfer_leaves_no_lasting_offset():
    pid = Pid(Limits())
    pid.take_over(20)
    assert update(pid, 0, 10, 5, Gains(4)) == pytest.approx(20)
    assert update(pid, 900, 10, 5, Gains(4)) == pytest.approx(40)


@pytest.mark.parametrize("sign", [1, -1])
def test_on_off_switches_at_the_edges_of_its_band(sign):
    controller = OnOff(Limits(5, 60), hysteresis=2, direct=sign < 0)
    values = [0, -0.9, -1.1, 0, 0.9, 1.1, 0]
    assert [update(controller, 0, 0, sign * value, Gains()) for value in values] == [5, 5, 60, 60, 60, 5, 5]

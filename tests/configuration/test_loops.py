import pytest

from opcua_softsensor.configuration.loop_plan import plan_loops
from opcua_softsensor.control.loop import Mode
from opcua_softsensor.errors import InputError
from tests.support.loops import tank_with_loop

VALVE, WATCHDOG = "nsu=urn:plant;s=Valve", "nsu=urn:plant;s=Watchdog"


def plan(folder, loop, **reactor):
    (found,) = plan_loops(tank_with_loop(folder, loop, **reactor).design())
    return found


def test_a_loop_needs_no_gains_and_starts_off_and_safe_at_zero(tmp_path):
    loop = plan(tmp_path, {"process_value": "do", "tolerance": "4 s", "output_tag": VALVE, "heartbeat_tag": WATCHDOG})
    assert (loop.build().mode, loop.build().output.demand) == (Mode.OFF, 0)


def test_a_shared_name_means_the_signal_in_its_own_unit(tmp_path):
    signals = {"do": {"unit": "%"}, "irradiance": {"value": 400}}
    assert plan(tmp_path, {"process_value": "do"}, signals=signals).quantity.unit == "%"
    assert plan(tmp_path, {"process_value": "do", "source": "estimate"}, signals=signals).quantity.unit == "mg/L"


def test_amounts_carry_their_units(tmp_path):
    amounts = {"setpoint": "500 mg/L", "hysteresis": "2e1 mg/L", "max_sd": "50 mg/L", "drives_full_scale": "2.4 1/d"}
    found = plan(tmp_path, {"process_value": "biomass", "drives": "dilution_rate", **amounts})
    numbers = found.setpoint, found.hysteresis, found.design.trust.max_sd, found.drives_full_scale
    assert numbers == pytest.approx((0.5, 0.02, 0.05, 0.1))


def test_a_band_of_temperature_is_a_difference(tmp_path):
    loop = {"process_value": "temperature", "setpoint": "95 degF", "hysteresis": "1.8 degF"}
    signals = {"temperature": {}, "glucose_feed": {}, "base_feed": {}}
    found = plan(tmp_path, loop, model="fumaric-acid", estimator="ekf", signals=signals)
    assert (found.setpoint, found.hysteresis) == pytest.approx((35, 1))


@pytest.mark.parametrize(
    ("loop", "message"),
    [
        ({"output_tag": VALVE}, "needs a heartbeat_tag"),
        ({"output_tag": VALVE, "heartbeat_tag": True}, "or false to do without"),
        ({"output_tag": VALVE, "heartbeat_tag": VALVE}, "two different tags"),
        ({"output_tag": "Valve", "heartbeat_tag": False}, "output_tag: 'Valve' is not a NodeId"),
        ({"process_value": "biomas"}, "Did you mean 'biomass'"),
        ({"process_value": "do", "mode": "automatic", "kp": 1}, "needs a setpoint"),
        ({"process_value": "do", "mode": "automatic", "setpoint": 1}, "needs a kp"),
        ({"process_value": "do", "setpoint": -1}, "air.setpoint: -1 is out of range"),
        ({"process_value": "do", "setpoint_min": 5, "setpoint_max": 4}, "leaves no set point"),
        ({"process_value": "do", "hysteresis": -1}, "hysteresis: must not be negative"),
        ({"process_value": "do", "max_sd": 1}, "applies to an estimate"),
        ({"process_value": "biomass", "stale_after": "10 s"}, "longer than the cycle"),
        ({"process_value": "biomass", "accept_uncertain": True}, "needs a max_sd"),
        ({"drives": "dilution"}, "Did you mean 'dilution_rate'"),
        ({"modulator": "fixed-period", "period": "5 s", "minimum_on": "3 s", "minimum_off": "3 s"}, "must fit"),
        ({"output_min": 50, "output_max": 50}, "must be below"),
        ({"tick": "1 ms"}, "at least"),
    ],
)
def test_a_wrong_loop_is_refused_with_its_cause(tmp_path, loop, message):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, loop)

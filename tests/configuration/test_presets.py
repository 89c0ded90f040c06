import pytest

import opcua_softsensor as ss


def test_a_table_overrides_its_preset_entry_by_entry():
    keys = {"signals": {"irradiance": {}, "do_channel": {}}, "parameters": {"ki": 500}, "tuning": {"Q": {"do": 7}}}
    design = ss.SoftSensor("raceway", preset="well-mixed", **keys)._design
    assert [design.tuning[key] for key in ("parameters.ki", "parameters.z", "Q.do", "Q.ph")] == [500, 1, 7, 2e-3]
    assert design.uncertainty == "full"


@pytest.mark.parametrize(("model", "remedy"), [("raceway", "Write one of: well-mixed"), ("pond", "pond has none")])
def test_an_unknown_preset_is_refused(model, remedy):
    with pytest.raises(ss.InputError, match=f"unknown preset 'mixed'.*{remedy}"):
        ss.SoftSensor(model, preset="mixed", signals={"irradiance": {}})

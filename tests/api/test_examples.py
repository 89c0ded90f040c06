import doctest
import runpy
from datetime import timedelta
from pathlib import Path

import pytest

import opcua_softsensor as ss

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "from_dataframe.py"
METHODS = {name: one for name, one in vars(ss.SoftSensor).items() if callable(one) and not name.startswith("_")}


@pytest.mark.parametrize("name", [*ss.__all__, *METHODS])
def test_each_public_name_has_an_example_that_holds(name, sensor):
    text = (METHODS.get(name) or getattr(ss, name)).__doc__
    test = doctest.DocTestParser().get_doctest(text, {"ss": ss, "sensor": sensor, "timedelta": timedelta}, name, "", 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted
    assert not failed


def test_the_notebook_goes_from_a_frame_to_a_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(EXAMPLE))
    (score,) = found["run"].scores.iter_rows(named=True)
    assert score["error"] < score["holding"]
    assert {"Estimate", "90 % band", "Laboratory"} <= {trace.name for trace in found["figure"].data}
    assert Path("biomass.html").stat().st_size

import polars
import pytest

from opcua_softsensor.resources import EXAMPLES
from tests.support.commands import softsensor, table
from validation.lipid import STATES, TOUCH

EXAMPLE = EXAMPLES / "droop-lipid.toml"
HARDER = """reactors.PBR1.simulation={ parameters = { mu_t = "8.5 1/d", beta = 3.75 }, \
events = [{ at = 200, event = "nitrate_pulse", amount = 0.3 }], \
lab = { lipid_quota = { every = 48, delay = 24, noise = 0.02 } } }"""


@pytest.mark.parametrize(("setting", "width"), [("reactors.PBR1.parameters.experiment=1", 0.08), (HARDER, 0.15)])
def test_a_simulated_log_replays_with_the_truth_inside_the_bounds(tmp_path, setting, width):
    log, samples, out = (tmp_path / name for name in ("log.csv", "samples.csv", "out.csv"))
    softsensor("simulate", EXAMPLE, "--set", setting, "--hours", 336, "--out", log, "--samples-out", samples)
    entries = ["--samples", samples] if setting == HARDER else []
    softsensor("replay", EXAMPLE, log, "--set", setting, "--out", out, *entries)
    truth, results = table(log), table(out)
    for name in STATES:
        assert (
            truth[f"true_{name}"].is_between(results[f"{name}_lower"] - TOUCH, results[f"{name}_upper"] + TOUCH).all()
        )
    assert (results["lipid_quota_upper"] - results["lipid_quota_lower"])[-288:].median() < width
    assert results.filter(polars.col("time") != 200)["health"].max() == 0

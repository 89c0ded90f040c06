"""The names, types and qualities that plant screens are written against, through a real client."""

import math
import time

import pytest
import pytest_asyncio
from asyncua import ua

from validation.rigs.processes import Tags, until
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, service_with

pytestmark = pytest.mark.asyncio(loop_scope="module")

READINGS = {"Signals.irradiance.Value": 200, "Signals.do.Value": 5.4}
TWO_PROBES = merged(PUSHED, {"signals": {"local_irradiance": {}}, "tuning": {"R": {"local_irradiance": 1e6}}})
AIR = {"controller": "pid", "process_value": "do", "setpoint": 7, "kp": 10, "tolerance": "4 s"}
REACTORS = {
    "Whole": merged(PUSHED, {"adapt": ["mu_max"], "signals": {"do": {"drift": 0.1}}, "loops": {"air": AIR}}),
    "Lipid": {
        "model": "droop-lipid",
        "cycle": "100 ms",
        "signals": {"nitrate": {}, "biomass": {}, "dilution_rate": {}, "feed_nitrate": {}, "irradiance": {}},
    },
    "Probes": TWO_PROBES,
    "Outlier": TWO_PROBES,
    "Frozen": merged(
        TWO_PROBES,
        {"signals": {"local_irradiance": {"frozen_after": "300 ms"}}, "tuning": {"R": {"local_irradiance": 25}}},
    ),
    "Failing": {"model": "root.py:build", "cycle": "100 ms"},
    "Misfit": PUSHED | {"uncertainty": "declared"},
    "Wide": merged(PUSHED, {"estimates": {"biomass": {"max_sd": 0.001}}}),
    "Laboratory": {"model": "stirred-tank", "cycle": "100 ms", "signals": {"irradiance": {"value": 0}}},
}
ROOT = """
def build(model):
    biomass = model.state("biomass", "g/L", initial=0.1, minimum=0)
    model.rate(biomass, model.parameter("square", "1", 1.0, limits=(-1, 1)) ** 0.5 * biomass)
"""
# Type, whether clients write it, and the tags: each line is a place, then its members.
TAGS = [
    ("Double", False, "Estimates.biomass Value StdDev Lower Upper"),
    ("Double", False, "Estimates.mu_max Value StdDev Lower Upper"),
    ("Double", False, "Estimates.growth_rate Value StdDev Lower Upper"),
    ("String", False, "State Names"),
    ("Double", False, "State Vector Covariance CovarianceFlat"),
    ("Double", True, "Signals do.Value irradiance.Value"),
    ("Double", False, "Signals dilution_rate.Value do.Predicted do.Innovation do.Offset"),
    ("Int32", False, "Signals do.Quality irradiance.Quality"),
    ("Boolean", True, "Signals.do Enabled Recalibrated"),
    ("Double", True, "Tuning x0.biomass P0.biomass P0Matrix P0Flat Q.biomass R.do LabR.biomass Gain.mu_max"),
    ("Double", True, "Parameters kla mu_max"),
    ("Double", True, "Lab Values.biomass Values.growth_rate AgeMinutes"),
    ("Boolean", True, "Lab Use.biomass Submit Withdraw"),
    ("DateTime", True, "Lab Time"),
    ("Int32", True, "Lab WithdrawId"),
    ("Int32", False, "Lab Count ResultCode SampleId"),
    ("String", False, "Lab ResultText"),
    ("Double", True, "Events Amount AgeMinutes"),
    ("Boolean", True, "Events Submit Withdraw"),
    ("Int32", False, "Events Count ResultCode EventId"),
    ("Boolean", True, "Commands Reset Hold"),
    ("Int32", True, "Loops.air Mode"),
    ("Double", True, "Loops.air Setpoint ManualOutput Kp Ti Td"),
    ("Double", False, "Loops.air Output"),
    ("Boolean", False, "Loops.air Pwm"),
    ("Int32", False, "Status Health Heartbeat"),
    ("String", False, "Status Message"),
    ("Double", False, "Status CycleTime"),
]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def reactor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "root.py").write_text(ROOT)
    async with service_with(folder, reactors=REACTORS) as tags:
        yield lambda name: Tags(tags.client, name)


async def condition(tags):
    estimate, health = await tags.together("Estimates.biomass.Value", "Status.Health")
    return ("Good", "Uncertain", "Bad")[estimate.StatusCode.value >> 30], health.Value.Value


async def reaches(tags, quality, health):
    async def holds():
        return await condition(tags) == (quality, health)

    await until(holds)


async def test_each_tag_has_its_type_and_access_and_refuses_what_is_no_number(reactor):
    tags = reactor("Whole")
    await tags.write_all(READINGS)
    await reaches(tags, "Good", 0)
    for kind, writable, line in TAGS:
        place, *members = line.split()
        for path in (f"{place}.{member}" for member in members):
            data = await tags.data(path)
            assert (data.StatusCode.name, data.Value.VariantType.name) == ("Good", kind), path
            assert await tags.write(path, data.Value) == ("Good" if writable else "BadNotWritable"), path
            if writable and kind != "DateTime" and not data.Value.is_array:
                assert await tags.write(path, math.nan) == "BadOutOfRange", path
                assert await tags.read(path) == data.Value.Value, path


async def test_any_numeric_type_is_accepted_within_the_range(reactor):
    tags = reactor("Whole")
    for number in range(ua.ObjectIds.SByte, ua.ObjectIds.Double + 1):
        written = ua.Variant(number, ua.VariantType(number))
        assert await tags.write("Loops.air.ManualOutput", written) == "Good"
        assert await tags.read("Loops.air.ManualOutput") == number
    wrong = {"Loops.air.ManualOutput": 101, "Loops.air.Mode": 3, "Loops.air.Ti": -1, "Tuning.Gain.mu_max": 1.5}
    assert await tags.write_all(wrong) == ["BadOutOfRange"] * 4


async def test_a_filters_bounds_hold_nine_tenths(reactor):
    tags = reactor("Whole")
    await tags.write_all(READINGS)
    await tags.wait("Estimates.do.Value", bool)
    nodes = [tags.node(f"Estimates.do.{part}") for part in ("Value", "StdDev", "Lower", "Upper")]
    value, sd, lower, upper = await tags.client.read_values(nodes)
    assert [lower, upper] == pytest.approx([value - 1.645 * sd, value + 1.645 * sd], rel=1e-4)


async def test_the_interval_observer_has_bounds_to_tune(reactor):
    tags = reactor("Lipid")
    assert await tags.write_all({"Tuning.Bound.nitrate": 0.1, "Tuning.Gain.theta": 2}) == ["Good"] * 2
    assert await tags.write("Tuning.Bound.nitrate", -0.1) == "BadOutOfRange"


async def test_lost_signals_a_probe_switched_off_and_hold(reactor):
    tags, lost = reactor("Probes"), ua.DataValue(0.0, ua.StatusCode(ua.StatusCodes.BadSensorFailure))
    readings = READINGS | {"Signals.local_irradiance.Value": 100}
    usual = readings | {"Signals.do.Enabled": True, "Signals.local_irradiance.Enabled": True, "Commands.Hold": False}
    assert await condition(tags) == ("Bad", 1)
    for change, quality, health in (
        ({"Signals.do.Value": lost}, "Good", 4),
        ({"Signals.do.Value": lost, "Signals.local_irradiance.Value": lost}, "Uncertain", 3),
        ({"Signals.irradiance.Value": lost}, "Uncertain", 3),
        ({"Signals.do.Enabled": False}, "Good", 2),
        ({"Signals.do.Enabled": False, "Signals.local_irradiance.Enabled": False}, "Uncertain", 2),
        ({"Commands.Hold": True}, "Uncertain", 2),
    ):
        await tags.write_all(usual)
        await tags.caught_up()
        await tags.cycles(1)  # past any that ran without them
        await reaches(tags, "Good", 0)
        await tags.write_all(change)
        assert await condition(tags) == (quality, health), change


async def test_a_rejected_reading_asks_for_maintenance(reactor):
    tags = reactor("Outlier")
    await tags.write_all(READINGS | {"Signals.local_irradiance.Value": 100})
    await reaches(tags, "Good", 0)
    await tags.write("Signals.do.Value", 19)
    time.sleep(0.3)
    await reaches(tags, "Good", 4)
    assert await tags.read("Signals.do.Innovation") == pytest.approx(19 - 5.4, abs=0.1)


async def test_a_model_that_no_longer_fits_is_out_of_specification(reactor):
    tags = reactor("Misfit")
    await tags.write_all(READINGS)
    await reaches(tags, "Good", 0)
    for step in range(200):
        await tags.write("Signals.do.Value", 5.4 + (-1) ** step)
        await tags.cycles(1)
        if "no longer fits" in await tags.read("Status.Message"):
            break
    await reaches(tags, "Uncertain", 3)
    assert "no longer fits" in await tags.read("Status.Message")


async def test_a_deviation_past_its_limit_is_out_of_specification(reactor):
    tags = reactor("Wide")
    await tags.write_all(READINGS)
    await reaches(tags, "Uncertain", 3)
    assert "standard deviation of biomass" in await tags.read("Status.Message")


async def test_a_reactor_with_laboratory_results_alone_is_normal(reactor):
    await reaches(reactor("Laboratory"), "Good", 0)


async def test_a_frozen_probe_asks_for_maintenance(reactor):
    tags = reactor("Frozen")
    for step in range(200):
        light = {"Signals.irradiance.Value": 200 + 100 * (step % 2), "Signals.local_irradiance.Value": 100}
        await tags.write_all(READINGS | light)
        await tags.cycles(1)
        if "local_irradiance is frozen" in await tags.read("Status.Message"):
            break
    await reaches(tags, "Good", 4)
    assert "local_irradiance is frozen" in await tags.read("Status.Message")
    assert await tags.read("Signals.local_irradiance.Quality") == 1


async def test_a_step_that_fails_is_bad_until_its_cause_is_gone(reactor):
    tags = reactor("Failing")
    await reaches(tags, "Good", 0)
    assert await tags.write("Parameters.square", -1) == "Good"
    await reaches(tags, "Bad", 1)
    assert await tags.write("Parameters.square", 1) == "Good"
    await reaches(tags, "Good", 0)

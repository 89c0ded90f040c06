"""One service for all of these, as starting one takes seconds. Each test has a reactor of its own."""

import math
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import ua

from validation.rigs.processes import Tags
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, service_with

pytestmark = pytest.mark.asyncio(loop_scope="module")

REACTORS = {
    **dict.fromkeys(["Fresh", "Writes", "Matrix", "Pushed", "Commands", "Refusals", "Events", "Numbered"], PUSHED),
    "Cluster": PUSHED,
    "Stale": merged(PUSHED, {"signals": {"do": {"stale_after": "300 ms"}}}),
    "Adapted": merged(PUSHED, {"adapt": ["mu_max"]}),
    "Lab": {
        "model": "stirred-tank",
        "cycle": "100 ms",
        "uncertainty": "declared",
        "signals": {"irradiance": {"value": 0}},
    },
    "Drift": merged(PUSHED, {"signals": {"do": {"drift": 0.1}}, "tuning": {"x0": {"do_offset": 0.5}}}),
    "Raceway": {
        "model": "raceway",
        "uncertainty": "declared",
        "cycle": "1 s",
        "parameters": {"cells": 5},
        "signals": {"irradiance": {"value": 9}},
    },
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def reactor(tmp_path_factory):
    async with service_with(tmp_path_factory.mktemp("service"), reactors=REACTORS) as tags:
        yield lambda name: Tags(tags.client, name)


async def running(tags):
    assert await tags.write_all({"Signals.irradiance.Value": 200, "Signals.do.Value": 5.4}) == ["Good"] * 2
    await tags.wait("Status.Health", lambda health: health == 0)
    return tags


async def test_before_any_reading_the_estimate_is_bad_and_health_says_why(reactor):
    tags = reactor("Fresh")
    assert await tags.status("Estimates.biomass.Value") == "BadWaitingForInitialData"
    assert await tags.read("Status.Health") == 1
    assert "irradiance, do are lost (no client has written it yet)" in await tags.read("Status.Message")
    await tags.wait("Status.Heartbeat", lambda beats: beats > 0)


async def test_nodes_have_their_types_units_ranges_and_timestamps(reactor):
    tags = await running(reactor("R"))
    client, node = tags.client, tags.node("Estimates.biomass.Value")
    assert (await client.get_namespace_array())[2] == "urn:opcua-softsensor"
    assert await client.nodes.objects.get_child(["2:R", "2:Estimates", "2:biomass", "2:Value"]) == node
    kind = client.get_node(await tags.node("Estimates.biomass").read_type_definition())
    assert (await kind.read_browse_name()).Name == "EstimateType"
    assert await node.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
    unit = await (await node.get_child("0:EngineeringUnits")).read_value()
    assert (unit.UnitId, unit.DisplayName.Text) == (18252, "g/L")
    assert await (await node.get_child("0:EURange")).read_value() == ua.Range(0, 3)
    assert (await node.read_description()).Text == "Dry weight"
    data = await tags.data("Estimates.biomass.Value")
    assert data.SourceTimestamp.microsecond % 100_000 == 0
    assert data.ServerTimestamp >= data.SourceTimestamp
    names = await tags.read("State.Names")
    assert names[:2] == ["biomass", "do"]
    assert await tags.node("State.Covariance").read_array_dimensions() == [len(names)] * 2


async def test_each_item_of_a_write_gets_its_own_answer(reactor):
    tags = reactor("Writes")
    bad = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
    cases = {
        "Tuning.Q.biomass": (ua.Variant(2, ua.VariantType.Int16), "Good"),
        "Tuning.Q.do": (math.nan, "BadOutOfRange"),
        "Tuning.R.do": (-1.0, "BadOutOfRange"),
        "Tuning.P0.do": (math.inf, "BadOutOfRange"),
        "Tuning.P0.biomass": ([1.0, 2.0], "BadTypeMismatch"),
        "Tuning.x0.do": ("5", "BadTypeMismatch"),
        "Tuning.x0.biomass": (ua.DataValue(1.0, bad), "BadWriteNotSupported"),
        "Parameters.kla": (ua.Variant(6.5, ua.VariantType.Float), "Good"),
        "Signals.do.Value": (-1.0, "BadOutOfRange"),
        "Signals.dilution_rate.Value": (1.0, "BadNotWritable"),
        "Commands.Hold": (2, "BadOutOfRange"),
        "Status.Health": (0, "BadNotWritable"),
        "Nothing": (0, "BadNodeIdUnknown"),
    }
    before = {path: await tags.read(path) for path in cases}
    answers = await tags.write_all({path: value for path, (value, _) in cases.items()})
    assert dict(zip(cases, answers, strict=True)) == {path: answer for path, (_, answer) in cases.items()}
    assert {path: await tags.read(path) for path in cases} == before | {"Tuning.Q.biomass": 2, "Parameters.kla": 6.5}


async def test_p0_takes_correlations_at_the_next_reset_and_only_as_a_covariance(reactor):
    tags = await running(reactor("Matrix"))
    assert await tags.write("Tuning.P0Flat", [1.0, 2, 2, 1]) == "BadOutOfRange"
    assert await tags.write("Tuning.P0Flat", [1.0, 0, 1]) == "BadOutOfRange"
    assert await tags.write("Tuning.P0Matrix", [[4.0, -1.0], [-1.0, 1.0]]) == "Good"
    assert await tags.read("Tuning.P0.biomass") == 4
    assert await tags.read("Estimates.biomass.StdDev") < 0.2
    await tags.pulse("Commands.Reset")
    covariance = await tags.wait("State.CovarianceFlat", bool)
    assert covariance[0] == pytest.approx(4, rel=0.01)
    assert covariance[1] < 0


async def test_a_pushed_reading_keeps_its_status_and_timestamp(reactor):
    tags, stamp = await running(reactor("Pushed")), datetime(2020, 1, 2, 3, 4, 5, tzinfo=UTC)
    for code, quality in ((ua.StatusCodes.Good, 0), (ua.StatusCodes.Uncertain, 1), (ua.StatusCodes.Bad, 2)):
        assert await tags.write("Signals.do.Value", ua.DataValue(5.5, ua.StatusCode(code), stamp)) == "Good"
        data = await tags.data("Signals.do.Value")
        assert (data.StatusCode.value >> 30, data.SourceTimestamp) == (quality, stamp)
        assert await tags.read("Signals.do.Quality") == quality
        assert await tags.status("Estimates.biomass.Value") == ("Uncertain" if quality else "Good")


async def test_a_pushed_reading_goes_stale(reactor):
    tags = reactor("Stale")
    await tags.write_all({"Signals.irradiance.Value": 200, "Signals.do.Value": 5.4})
    await tags.wait("Status.Message", lambda message: message.startswith("do is lost (stale"))
    assert (await tags.read("Status.Health"), await tags.status("Estimates.biomass.Value")) == (3, "Uncertain")


async def test_reset_acts_once_however_often_true_is_written_and_hold_is_a_function_check(reactor):
    tags = await running(reactor("Commands"))
    await tags.write_all({"Commands.Reset": True, "Tuning.x0.biomass": 0.7})
    assert await tags.wait("Estimates.biomass.Value", bool) == pytest.approx(0.7, abs=0.01)
    start = await tags.read("Status.BatchStart")
    await tags.write_all({"Commands.Reset": True, "Commands.Hold": 1})
    assert await tags.read("Status.BatchStart") == start
    assert (await tags.read("Status.Health"), await tags.status("Estimates.biomass.Value")) == (2, "Uncertain")


async def test_writing_an_adapted_parameter_sets_its_estimate(reactor):
    tags = await running(reactor("Adapted"))
    assert await tags.write("Parameters.mu_max", 0.3) == "Good"
    await tags.wait("Estimates.mu_max.Value", lambda value: value == pytest.approx(0.3, abs=1e-3))
    assert await tags.read("Tuning.x0.mu_max") == 0.3


async def test_a_late_result_is_used_flagged_and_can_be_withdrawn(reactor):
    tags = reactor("Lab")
    await tags.cycles(5)
    staged = {"Lab.Submit": True, "Lab.Values.biomass": 0.9, "Lab.Use.biomass": True, "Lab.AgeMinutes": 0.3 / 60}
    assert await tags.write_all(staged) == ["Good"] * 4
    assert [await tags.read(f"Lab.{name}") for name in ("Count", "ResultCode")] == [1, 1]
    await tags.wait("Estimates.biomass.Value", lambda value: value > 0.7)
    assert await tags.read("Lab.Surprising")
    assert "far from the estimate" in await tags.read("Lab.ResultText")
    await tags.write_all({"Lab.WithdrawId": await tags.read("Lab.SampleId"), "Lab.Withdraw": True})
    await tags.wait("Estimates.biomass.Value", lambda value: value == pytest.approx(0.1, abs=1e-9))
    assert await tags.read("Status.Health") == 0


async def test_a_wrong_result_is_refused_with_its_reason(reactor):
    tags = await running(reactor("Refusals"))
    tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat()
    steps = [
        ({}, -5, "no value"),
        ({"Lab.Use.biomass": True, "Lab.Values.biomass": -1}, -4, "at least 0"),
        ({"Lab.Values.biomass": 4e4}, -4, "impossibly far"),
        ({"Lab.Values.biomass": 0.5, "Lab.AgeMinutes": 60}, -2, "before the start"),
        ({"Lab.AgeMinutes": 0, "Lab.Time": tomorrow}, -1, "future"),
    ]
    for count, (staged, code, reason) in enumerate(steps, start=1):
        assert set(await tags.write_all(staged | {"Lab.Submit": False})) == {"Good"}
        await tags.write("Lab.Submit", True)
        assert [await tags.read("Lab.Count"), await tags.read("Lab.ResultCode")] == [count, code]
        assert reason in await tags.read("Lab.ResultText")
    await tags.cycles(2)
    assert await tags.read("Estimates.biomass.Value") < 0.15


async def test_a_harvest_is_entered_by_tags_or_by_the_method(reactor):
    tags = await running(reactor("Events"))
    await tags.write_all({"Events.Kind": "harvest", "Events.Amount": 50, "Events.Submit": True})
    await tags.wait("Estimates.biomass.Value", lambda value: value == pytest.approx(0.05, rel=0.02))
    method = tags.node("Events.SubmitEvent")
    assert (await tags.node("Events").call_method(method, "harvets", 50.0, 0.0, None))[0] == -6
    assert (await tags.node("Events").call_method(method, "harvest", 50.0, 0.0, None))[0] == 1
    await tags.wait("Estimates.biomass.Value", lambda value: value == pytest.approx(0.025, rel=0.02))
    assert (await tags.node("Events").call_method(method, "harvest", 50.0, 1e308, None))[0] == -2


async def test_an_event_can_be_chosen_by_its_number(reactor):
    tags = await running(reactor("Numbered"))
    assert await tags.read("Events.Kinds") == ["harvest", "dilution"]
    await tags.write_all({"Events.KindNumber": 2, "Events.Amount": 25})
    await tags.pulse("Events.Submit")
    assert [await tags.read("Events.KindNumber"), await tags.read("Events.ResultCode")] == [-1, -6]
    await tags.write("Events.KindNumber", 1)
    assert await tags.read("Events.Kind") == "dilution"
    await tags.pulse("Events.Submit")
    await tags.wait("Estimates.biomass.Value", lambda value: value == pytest.approx(0.1 / 1.25, rel=0.02))
    await tags.write("Events.Kind", "harvest")
    assert await tags.read("Events.KindNumber") == 0


async def test_recalibrating_a_probe_zeroes_its_offset(reactor):
    tags = await running(reactor("Drift"))
    assert await tags.read("Signals.do.Offset") > 0.1
    await tags.pulse("Signals.do.Recalibrated")
    await tags.wait("Signals.do.Offset", lambda offset: abs(offset) < 1e-3)


async def test_a_distributed_reactor_has_profiles(reactor):
    tags = reactor("Raceway")
    await tags.pulse("Commands.Reset")  # or its pH has drifted for as long as the other tests took
    await tags.wait("Estimates.ph.Profile", lambda profile: profile == pytest.approx([8] * 7, abs=0.05))
    assert len(await tags.read("State.Names")) == len(await tags.read("State.Covariance")) == 21


async def test_a_value_refused_in_the_same_write_is_not_replaced_by_the_one_before_it(reactor):
    tags = await running(reactor("Cluster"))
    await tags.write_all({"Lab.Values.biomass": 0.1, "Lab.Use.biomass": True, "Events.Amount": 1, "Lab.WithdrawId": 1})
    for command, path, value, code in (
        ("Lab.Submit", "Lab.Values.do", math.nan, 1),  # not in use
        ("Lab.Submit", "Lab.Values.biomass", math.nan, -4),
        ("Lab.Submit", "Lab.Use.do", "yes", -4),
        ("Lab.Submit", "Lab.AgeMinutes", math.inf, -4),
        ("Lab.Submit", "Lab.Time", "2020-01-02 03:04", -4),
        ("Lab.Submit", "Lab.Time", "9999-12-31T23:59:59-12:00", -4),
        ("Lab.Withdraw", "Lab.WithdrawId", 2.5, -4),
        ("Events.Submit", "Events.Amount", math.nan, -4),
        ("Events.Submit", "Events.Kind", 1, -4),
    ):
        own, refusal = await tags.write_all({command: True, path: value})
        await tags.write(command, False)
        branch = command.partition(".")[0]
        assert (own, refusal[:3], await tags.read(f"{branch}.ResultCode")) == ("Good", "Bad", code)
        assert (path in await tags.read(f"{branch}.ResultText")) == (code < 0)

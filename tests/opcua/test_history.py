"""HistoryRead through a real client, against what a subscriber was told as it happened."""

from datetime import timedelta

import pytest
import pytest_asyncio
from asyncua import ua

from opcua_softsensor.opcua.server import history
from tests.support.subscribers import subscribed
from validation.rigs.processes import until
from validation.rigs.services import service_with

pytestmark = pytest.mark.asyncio(loop_scope="module")

BIOMASS = "Estimates.biomass.Value"
UNSET = ua.get_win_epoch()
MOMENT = timedelta(milliseconds=1)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def tags(tmp_path_factory):
    """Has `times`, the ends of twelve cycles in a row, and `told`, the estimates that were published by time."""
    async with service_with(tmp_path_factory.mktemp("service")) as tags, subscribed(tags.client) as subscriber:
        await tags.cycles(2)
        await tags.write_all({"Signals.irradiance.Value": 200, "Signals.do.Value": 5.4})
        await tags.wait("Status.Health", lambda health: health == 0)
        item = await subscriber.watch(tags.node(BIOMASS))
        await tags.write("Signals.do.Value", 5.5)
        await tags.caught_up()
        used = await tags.read("Status.CycleEnd")
        await until(lambda: len(item) > 14 and item[-1].SourceTimestamp > used)
        tags.told = {data.SourceTimestamp: data.Value.Value for data in item}
        tags.times = [item[0].SourceTimestamp + 100 * MOMENT * step for step in range(12)]
        yield tags


async def ask(tags, paths, start=UNSET, end=UNSET, count=0, bounds=False, point=None, **facts):
    items = [ua.HistoryReadValueId(NodeId=tags.node(path).nodeid, ContinuationPoint=point) for path in paths]
    details = ua.ReadRawModifiedDetails(False, start, end, count, bounds)
    facts = {"ReleaseContinuationPoints": False, **facts}
    facts = {"HistoryReadDetails": details, "TimestampsToReturn": ua.TimestampsToReturn.Source, **facts}
    return await tags.client.uaclient.history_read(ua.HistoryReadParameters(NodesToRead=items, **facts))


async def pages(tags, *arguments, path=BIOMASS, **named):
    found, point = [], None
    while not found or point:
        (result,) = await ask(tags, [path], *arguments, **named, point=point)
        result.StatusCode.check()
        found.append([data.SourceTimestamp for data in result.HistoryData.DataValues])
        point = result.ContinuationPoint
    return found


async def test_history_is_what_was_published(tags):
    values = await tags.node(BIOMASS).read_raw_history(min(tags.told), max(tags.told))
    assert tags.told.items() <= {data.SourceTimestamp: data.Value.Value for data in values}.items()
    assert {data.StatusCode.name for data in values} == {"Good"}
    assert (await tags.node(BIOMASS).read_attribute(ua.AttributeIds.Historizing)).Value.Value is True
    assert ua.AccessLevel.HistoryRead in await tags.node(BIOMASS).get_access_level()


async def test_pages_join_up_in_both_directions_and_the_end_does_not_count(tags):
    times = tags.times
    assert await pages(tags, times[0], times[10], 4) == [times[:4], times[4:8], times[8:10]]
    assert await pages(tags, times[0], times[8], 4) == [times[:4], times[4:8]]
    assert await pages(tags, times[10], times[0], 4) == [times[10:6:-1], times[6:2:-1], times[2:0:-1]]
    assert await pages(tags, times[3], times[3]) == [[times[3]]]


async def test_with_one_time_the_count_is_the_other_limit(tags, monkeypatch):
    times = tags.times
    monkeypatch.setattr(history, "MOST_VALUES_OF_A_NODE", 3)
    assert await pages(tags, times[2], UNSET, 5) == [times[2:5], times[5:7]]
    assert await pages(tags, UNSET, times[9], 5) == [times[9:6:-1], times[6:4:-1]]


async def test_bounds_are_the_values_at_or_beyond_each_end(tags):
    times = tags.times
    assert await pages(tags, times[2] + MOMENT, times[4] + MOMENT, bounds=True) == [times[2:6]]
    assert await pages(tags, times[4], times[2], bounds=True) == [times[4:1:-1]]


async def test_one_response_is_bounded_however_many_nodes_it_has(tags, monkeypatch):
    monkeypatch.setattr(history, "MOST_VALUES", 6)
    results = await ask(tags, [BIOMASS, "Estimates.biomass.StdDev", "Status.Health"], tags.times[0], tags.times[-1])
    assert [(len(one.HistoryData.DataValues), bool(one.ContinuationPoint)) for one in results] == [(2, True)] * 3


async def test_the_time_before_any_reading_is_bad_and_only_a_new_reading_has_an_innovation(tags):
    start, end = tags.times[0] - timedelta(hours=1), max(tags.told)
    first = (await tags.node(BIOMASS).read_raw_history(start, end))[0]
    assert (first.StatusCode.is_bad(), first.Value.Value) == (True, None)
    readings = await tags.node("Signals.do.Value").read_raw_history(start, end)
    assert readings[0].StatusCode.is_bad()
    assert {data.Value.Value for data in readings if data.StatusCode.is_good()} == {5.4, 5.5}
    readings = await tags.node("Signals.do.Innovation").read_raw_history(start, end)
    assert sum(data.StatusCode.is_good() for data in readings) == 2
    one_by_one = await pages(tags, start, end, 1, path="Signals.do.Innovation")
    assert one_by_one == [[data.SourceTimestamp] for data in readings]


async def test_each_node_gets_its_own_refusal(tags):
    start, end = tags.times[0], tags.times[-1]
    results = await ask(tags, ["Nothing", "Parameters.kla", BIOMASS], start, end, 1)
    assert [one.StatusCode.name for one in results] == ["BadNodeIdUnknown", "BadHistoryOperationUnsupported", "Good"]
    point = results[2].ContinuationPoint
    for path, facts, answer in (
        (BIOMASS, {"point": point, "ReleaseContinuationPoints": True}, "Good"),
        (BIOMASS, {"point": point[:-1]}, "BadContinuationPointInvalid"),
        ("Status.Health", {"point": point}, "BadContinuationPointInvalid"),
        (BIOMASS, {"HistoryReadDetails": ua.ReadAtTimeDetails([start])}, "BadHistoryOperationUnsupported"),
        (BIOMASS, {"start": start - timedelta(days=2), "end": start - timedelta(days=1)}, "GoodNoData"),
    ):
        (result,) = await ask(tags, [path], **facts)
        assert (result.StatusCode.name, getattr(result.HistoryData, "DataValues", [])) == (answer, [])
    with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
        await ask(tags, [BIOMASS], start, end, TimestampsToReturn=ua.TimestampsToReturn.Neither)

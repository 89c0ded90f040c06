"""IndexRange, deadbands, timestamps, queues, Browse and the Float option, through a real client."""

from itertools import pairwise

import numpy as np
import pytest
import pytest_asyncio
from asyncua import ua

from opcua_softsensor.opcua.server.address_space import Branch, Variable
from opcua_softsensor.opcua.server.stack import limits
from opcua_softsensor.opcua.tag import NOTHING_YET, Tag
from tests.support.subscribers import deadband, subscribed
from validation.rigs.processes import Tags, until
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, service_with

pytestmark = pytest.mark.asyncio(loop_scope="module")

ABSOLUTE, PERCENT = ua.DeadbandType.Absolute, ua.DeadbandType.Percent
STAMPS = ua.TimestampsToReturn
QUIET = merged(PUSHED, {"cycle": "10 min", "adapt": ["mu_max"]})
P0 = [[4.0, 1.0, 0.0], [1.0, 9.0, 0.0], [0.0, 0.0, 1e-4]]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def reactor(tmp_path_factory):
    reactors = dict.fromkeys(["R", "Read", "Write", "Part", "Ramp", "Percent", "Queue", "Slow"], QUIET) | {
        "Grade": merged(PUSHED, {"cycle": "1 s"})
    }
    async with service_with(tmp_path_factory.mktemp("service"), reactors=reactors) as tags:
        yield lambda name: Tags(tags.client, name)


async def read(tags, path, part=None, stamps=STAMPS.Both):
    item = ua.ReadValueId(tags.node(path).nodeid, ua.AttributeIds.Value, part)
    return (await tags.client.uaclient.read(ua.ReadParameters(0, stamps, [item])))[0]


async def write(tags, path, part, content):
    item = ua.WriteValue(tags.node(path).nodeid, ua.AttributeIds.Value, part, ua.DataValue(content))
    return (await tags.client.uaclient.write(ua.WriteParameters([item])))[0].name


async def with_p0(tags):
    assert await tags.write("Tuning.P0Matrix", P0) == "Good"
    return tags


async def test_a_read_gives_the_elements_asked_for(reactor):
    tags = await with_p0(reactor("Read"))
    names = await tags.read("Tuning.Names")
    for path, part, expected in (
        ("P0Flat", "4", [9.0]),
        ("P0Flat", "0:1", [4.0, 1.0]),
        ("P0Flat", "8:99", [1e-4]),
        ("P0Matrix", "1,0:1", [[1.0, 9.0]]),
        ("P0Matrix", "0:1,1", [[1.0], [9.0]]),
        ("Names", "1:2", names[1:]),
        ("Names", "0:1,0", [name[0] for name in names[:2]]),
    ):
        assert (await read(tags, f"Tuning.{path}", part)).Value.Value == expected
    assert (await read(tags, "Status.Message", "0:1")).Value.Value == (await tags.read("Status.Message"))[:2]
    for path, part in (("Tuning.P0Flat", "9"), ("Tuning.P0Matrix", "1"), ("Parameters.kla", "0")):
        assert (await read(tags, path, part)).StatusCode.name == "BadIndexRangeNoData"
    for part in ("2:1", "1:1", "-1", "a", "1,", "1:2:3", " 1"):
        assert (await read(tags, "Tuning.P0Flat", part)).StatusCode.name == "BadIndexRangeInvalid"
    assert (await read(tags, "State.Vector", "0")).StatusCode.name == "BadWaitingForInitialData"


async def test_a_write_changes_its_elements_alone_and_must_leave_a_covariance(reactor):
    tags = await with_p0(reactor("Write"))
    for path, part, content, answer in (
        ("P0Flat", "1", [2.0], "BadOutOfRange"),  # no longer symmetric
        ("P0Flat", "0", [0.01], "BadOutOfRange"),  # a correlation beyond 1
        ("P0Flat", "8", [-1.0], "BadOutOfRange"),
        ("P0Flat", "8", [float("nan")], "BadOutOfRange"),
        ("P0Flat", "0:1", [1.0], "BadIndexRangeDataMismatch"),
        ("P0Flat", "8:9", [1.0, 1.0], "BadIndexRangeNoData"),
        ("P0Flat", "1:0", [1.0, 1.0], "BadIndexRangeInvalid"),
        ("Q.do", "0", 1.0, "BadIndexRangeNoData"),
    ):
        assert await write(tags, f"Tuning.{path}", part, content) == answer
        assert await tags.read("Tuning.P0Matrix") == P0
    assert await write(tags, "Tuning.P0Flat", "0", [1.0]) == "Good"
    assert await write(tags, "Tuning.P0Matrix", "2,2", 4e-4) == "Good"
    np.testing.assert_allclose(await tags.read("Tuning.P0Matrix"), [[1, 1, 0], [1, 9, 0], [0, 0, 4e-4]])
    assert await write(tags, "Tuning.P0Matrix", "0:1,0:1", [[2.0, -1.0], [-1.0, 2.0]]) == "Good"
    np.testing.assert_allclose(await tags.read("Tuning.P0Matrix"), [[2, -1, 0], [-1, 2, 0], [0, 0, 4e-4]])


async def test_a_subscription_follows_its_elements_alone(reactor):
    tags = await with_p0(reactor("Part"))
    async with subscribed(tags.client) as subscriber:
        last = await subscriber.watch(tags.node("Tuning.P0Flat"), part="8")
        whole = await subscriber.watch(tags.node("Tuning.P0Matrix"), deadband(ABSOLUTE, 3))
        for part, variance in (("0", 6.25), ("0", 16.0), ("8", 2e-4)):
            assert await write(tags, "Tuning.P0Flat", part, [variance]) == "Good"
        assert await last.reaches([2e-4]) == [[1e-4], [2e-4]]
        assert [matrix[0][0] for matrix in whole.values] == [4, 16]


async def test_a_slow_ramp_gets_through_a_deadband_and_so_does_every_change_of_status(reactor):
    tags, path = reactor("Ramp"), "Signals.do.Value"
    await tags.write(path, 1.0)
    async with subscribed(tags.client) as subscriber:
        item = await subscriber.watch(tags.node(path), deadband(ABSOLUTE, 1))
        for step in range(1, 13):
            await tags.write(path, 1 + step / 4)
        for code in ("Uncertain", "Bad", "Good"):
            await tags.write(path, ua.DataValue(4.0, ua.StatusCode(getattr(ua.StatusCodes, code))))
        await tags.write(path, 9.0)
        assert await item.reaches(9) == [1, 2.25, 3.5, 4, None, 4, 9]
        assert [data.StatusCode.name for data in item[3:6]] == ["Uncertain", "BadNoData", "Good"]


async def test_a_percent_deadband_is_a_share_of_the_range_and_can_be_changed(reactor):
    tags, path = reactor("Percent"), "Signals.irradiance.Value"
    span = await tags.read(f"{path}.EURange")
    step = (span.High - span.Low) / 100
    await tags.write(path, 0.0)
    async with subscribed(tags.client) as subscriber:
        item = await subscriber.watch(tags.node(path), deadband(PERCENT, 10))
        for percent in (4, 8, 12, 16, 20, 24):
            await tags.write(path, percent * step)
        item.parameters.Filter = deadband(PERCENT, 1)
        change = ua.MonitoredItemModifyRequest(item.result.MonitoredItemId, item.parameters)
        request = ua.ModifyMonitoredItemsParameters(
            subscriber.id, STAMPS.Both, [change, ua.MonitoredItemModifyRequest()]
        )
        results = await tags.client.uaclient.modify_monitored_items(request)
        assert [result.StatusCode.name for result in results] == ["Good", "BadMonitoredItemIdInvalid"]
        await tags.write(path, 26 * step)
        assert await item.reaches(26 * step) == [0, 12 * step, 24 * step, 26 * step]


async def test_a_filter_that_cannot_be_honoured_is_refused(reactor):
    tags = reactor("R")
    async with subscribed(tags.client) as subscriber:
        for path, given, answer in (
            ("Status.Message", deadband(ABSOLUTE, 1), "BadFilterNotAllowed"),
            ("Status.Health", deadband(PERCENT, 1), "BadMonitoredItemFilterUnsupported"),
            ("Parameters.kla", deadband(PERCENT, 101), "BadDeadbandFilterInvalid"),
            ("Parameters.kla", deadband(ABSOLUTE, float("nan")), "BadDeadbandFilterInvalid"),
            ("Parameters.kla", ua.AggregateFilter(), "BadMonitoredItemFilterUnsupported"),
            ("Nothing", None, "BadNodeIdUnknown"),
        ):
            assert (await subscriber.watch(tags.node(path), given)).result.StatusCode.name == answer


async def test_a_full_queue_keeps_the_latest_value_and_marks_the_loss(reactor):
    tags, path = reactor("Queue"), "Signals.do.Value"
    await tags.write(path, 0.0)
    async with subscribed(tags.client) as subscriber:
        await subscriber.publishing(False)
        newest = await subscriber.watch(tags.node(path), queue=3)
        oldest = await subscriber.watch(tags.node(path), queue=3, keep_newest=False)
        single = await subscriber.watch(tags.node(path), queue=1)
        for value in range(1, 6):
            await tags.write(path, float(value))
        await subscriber.publishing(True)
        assert [await item.reaches(5) for item in (newest, oldest, single)] == [[3, 4, 5], [0, 1, 5], [5]]
        assert [data.StatusCode.value for data in newest + oldest + single] == [0x480, 0, 0, 0, 0, 0x480, 0]


async def test_a_message_has_no_more_notifications_than_the_client_takes(reactor):
    tags, path = reactor("R"), "Signals.irradiance.Value"
    await tags.write(path, 0.0)
    async with subscribed(tags.client, most=3) as subscriber:
        await subscriber.publishing(False)
        items = [await subscriber.watch(tags.node(path)) for _ in range(2)]
        for value in range(1, 5):
            await tags.write(path, float(value))
        await subscriber.publishing(True)
        assert [await item.reaches(4) for item in items] == [[0, 1, 2, 3, 4]] * 2
        assert subscriber.sizes == [3, 3, 3, 1]


async def test_a_screen_that_takes_its_subscription_back_gets_the_present_values(reactor):
    tags = reactor("R")
    async with subscribed(tags.client) as subscriber:
        item = await subscriber.watch(tags.node("Parameters.kla"))
        await until(lambda: item)
        await tags.client.uaclient.transfer_subscriptions(ua.TransferSubscriptionsParameters([subscriber.id], True))
        await until(lambda: len(item) == 2)
        assert item.values == [await tags.read("Parameters.kla")] * 2


async def test_a_large_covariance_is_served_whole_or_in_part_and_does_not_pile_up(tmp_path):
    pond = {"model": "raceway", "cycle": "500 ms", "signals": {"irradiance": {"value": 500}}}
    async with service_with(tmp_path, pond) as tags, subscribed(tags.client) as subscriber:
        whole = await subscriber.watch(tags.node("State.Covariance"), queue=0)
        corner = await subscriber.watch(tags.node("State.Covariance"), part="0,0")
        await until(lambda: whole and whole.values[-1])
        size = len(await tags.read("State.Names"))
        assert (size > 300, np.shape(whole.values[-1]), whole.result.RevisedQueueSize) == (True, (size, size), 1)
        await until(lambda: [whole.values[-1][0][:1]] in corner.values)


async def test_an_item_that_is_switched_on_again_starts_with_the_present_value(reactor):
    tags, path = reactor("R"), "Signals.do.Value"
    await tags.write(path, 1.0)
    async with subscribed(tags.client) as subscriber:
        item = await subscriber.watch(tags.node(path))
        await item.reaches(1)
        for mode, values in ((ua.MonitoringMode.Disabled, (2.0, 3.0)), (ua.MonitoringMode.Reporting, (4.0,))):
            request = ua.SetMonitoringModeParameters(subscriber.id, mode, [item.result.MonitoredItemId])
            await tags.client.uaclient.set_monitoring_mode(request)
            for value in values:
                await tags.write(path, value)
        assert await item.reaches(4) == [1, 3, 4]


async def test_only_the_timestamps_asked_for_are_sent(reactor):
    tags = reactor("R")

    def stamps(data):
        return data.SourceTimestamp is not None, data.ServerTimestamp is not None

    async with subscribed(tags.client) as subscriber:
        for wanted, sent in (("Source", (1, 0)), ("Server", (0, 1)), ("Both", (1, 1)), ("Neither", (0, 0))):
            item = await subscriber.watch(tags.node("Parameters.kla"), stamps=STAMPS[wanted])
            assert stamps((await until(lambda item=item: item))[0]) == sent
            data = await read(tags, "Parameters.kla", stamps=STAMPS[wanted])
            assert stamps(data) == ((1, 1) if wanted == "Source" else sent)
    with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
        await read(tags, "Parameters.kla", stamps=STAMPS.Invalid)


async def test_browse_keeps_to_a_limit_and_goes_on_where_it_stopped(reactor):
    tags = reactor("R")
    client, node = tags.client.uaclient, tags.node("Parameters")
    wanted = ua.BrowseDescription(NodeId=node.nodeid, ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences))
    wanted.BrowseDirection, wanted.IncludeSubtypes = ua.BrowseDirection.Forward, True
    pages = await client.browse(ua.BrowseParameters(RequestedMaxReferencesPerNode=3, NodesToBrowse=[wanted]))
    while point := pages[-1].ContinuationPoint:
        pages += await client.browse_next(ua.BrowseNextParameters(False, [point]))
    assert len(pages) > 2
    assert {len(page.References) for page in pages[:-1]} == {3}
    found = [reference.NodeId.Identifier for page in pages for reference in page.References]
    assert found == [child.nodeid.Identifier for child in await node.get_children()]
    results = await client.browse_next(ua.BrowseNextParameters(True, [pages[0].ContinuationPoint, b"old"]))
    assert [(one.StatusCode.name, one.References) for one in results] == [
        ("Good", []),
        ("BadContinuationPointInvalid", []),
    ]


async def test_the_float_option_leaves_no_double(tmp_path):
    async with service_with(tmp_path, server={"publish_float": True}) as tags:
        single = ua.VariantType.Float
        await tags.write_all({"Signals.irradiance.Value": 200, "Signals.do.Value": ua.Variant(5.4, single)})
        await tags.wait("Estimates.biomass.Value", lambda value: value > 0)
        for path in ("Estimates.biomass.Value", "State.Covariance", "Tuning.R.do", "Signals.do.Value"):
            assert (await tags.data(path)).Value.VariantType == single
            assert await tags.node(path).read_data_type() == ua.NodeId(ua.ObjectIds.Float)
        assert (await tags.node("Estimates.biomass.Value").read_raw_history(numvalues=1))[0].Value.VariantType == single
        assert (await tags.read("Lab.SubmitSample.InputArguments"))[1].DataType == ua.NodeId(ua.ObjectIds.Float)
        assert await tags.write("Lab.Values.biomass", 1e39) == "Good"
        assert await tags.status("Lab.Values.biomass") == "BadOutOfRange"


async def test_a_float_that_is_written_means_the_number_that_was_typed(reactor):
    tags = reactor("R")
    assert await tags.write("Tuning.R.do", ua.Variant(0.1, ua.VariantType.Float)) == "Good"
    assert await tags.read("Tuning.R.do") == 0.1


async def test_the_queues_of_a_slow_client_are_bounded_together_and_keep_the_newest_values(reactor, monkeypatch):
    monkeypatch.setattr(limits, "QUEUED_VALUES", 6)
    tags, paths = reactor("Slow"), ("Lab.Values.biomass", "Lab.Values.do")
    async with subscribed(tags.client) as subscriber:
        items = [await subscriber.watch(tags.node(path), queue=0) for path in paths]
        for last in (10, 20):  # what has been sent makes room again
            for item in items:
                await item.reaches(last - 10)
                item.clear()
            await subscriber.publishing(False)
            for value in range(last - 9, last + 1):
                await tags.write_all(dict.fromkeys(paths, value))
            await subscriber.publishing(True)
            for item in items:
                assert await item.reaches(last) == [last - 2, last - 1, last]
                assert [data.StatusCode.value for data in item] == [0x480, 0, 0]


async def test_a_value_that_an_earlier_subscriber_was_sent_is_news_to_a_later_one():
    shown, sent = [NOTHING_YET], []

    async def subscriber(handle, data):
        sent.append(data.StatusCode.name)

    variable = Variable(Tag("Value", float, lambda: shown[-1], ""), Branch("R", False))
    await variable.publish()
    shown.append(1.0)
    assert variable.read().StatusCode.is_good()  # a new item's first value
    variable.subscribers[1] = subscriber
    shown.append(NOTHING_YET)
    await variable.publish()
    assert sent == ["BadWaitingForInitialData"]


async def test_a_subscriber_hears_at_once_of_a_new_quality_and_of_a_reset(reactor):
    tags = reactor("Grade")
    await tags.write_all({"Signals.irradiance.Value": 200, "Signals.do.Value": 5.4})
    await tags.wait("Status.Health", lambda health: health == 0)
    async with subscribed(tags.client) as subscriber:
        item = await subscriber.watch(tags.node("Estimates.biomass.Value"))
        for change, code in (({"Commands.Hold": True}, "Uncertain"), ({"Commands.Reset": True}, "BadWaiting")):
            await tags.write_all(change)
            await until(lambda code=code: any(data.StatusCode.name.startswith(code) for data in item))
    before, held = next(pair for pair in pairwise(item) if not pair[1].StatusCode.is_good())
    assert held.SourceTimestamp == before.SourceTimestamp  # it did not wait for the next cycle

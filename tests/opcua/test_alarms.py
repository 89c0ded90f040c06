"""Alarms and Conditions, and their Boolean twins, through a real client."""

import logging
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.service.service import serving
from tests.support.subscribers import event_filter, field, subscribed
from validation.rigs.processes import Tags, until
from validation.rigs.reactors import merged
from validation.rigs.security import Program, add_accounts
from validation.rigs.services import PUSHED, service_with, write_configuration

pytestmark = pytest.mark.asyncio(loop_scope="module")

IDS, OPERATOR = ua.ObjectIds, ua.FilterOperator
ACKNOWLEDGE = IDS.AcknowledgeableConditionType_Acknowledge
# In the dark and with no probe, the estimate stays where a batch starts it.
DARK = {
    "model": "stirred-tank",
    "cycle": "100 ms",
    "signals": {"irradiance": {"value": 0}},
    "tuning": {"x0": {"biomass": 0.5}},
    "estimates": {"biomass": {"low_alarm": 0.2, "high_alarm": "1000 mg/L"}},
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def reactor(tmp_path_factory):
    reactors = {
        **dict.fromkeys(["Limit", "Stale", "Twin", "Refresh", "Usual"], DARK),
        "Waiting": {**PUSHED, "cycle": "1 s"},
    }
    async with service_with(tmp_path_factory.mktemp("service"), reactors=reactors) as tags:
        yield lambda name: Tags(tags.client, name)


async def start_at(tags, biomass):
    """The estimate is Bad from the reset until the next cycle."""
    assert await tags.write("Tuning.x0.biomass", biomass) == "Good"
    await tags.pulse("Commands.Reset")
    await tags.wait("Estimates.biomass.Value", lambda value: value == pytest.approx(biomass, abs=1e-3))


async def call(tags, target, method, *arguments):
    variants = [one if isinstance(one, ua.Variant) else ua.Variant(one) for one in arguments]
    request = ua.CallMethodRequest(target, ua.NodeId(method), variants)
    return (await tags.client.uaclient.call([request]))[0].StatusCode.name


def element(operator, *operands):
    known = (ua.SimpleAttributeOperand, ua.ElementOperand)
    given = [one if isinstance(one, known) else ua.LiteralOperand(ua.Variant(one)) for one in operands]
    return ua.ContentFilterElement(operator, given)


def only(source, name):
    return event_filter(
        element(OPERATOR.And, ua.ElementOperand(1), ua.ElementOperand(2)),
        element(OPERATOR.Equals, field("SourceName"), source),
        element(OPERATOR.Like, field("ConditionName"), name),
    )


def states(events):
    """Active, acknowledged and retained, without repeats."""
    found = [(event["ActiveState/Id"], event["AckedState/Id"], event["Retain"]) for event in events]
    return [state for index, state in enumerate(found) if found[index - 1 : index] != [state] or not index]


async def test_a_limit_alarm_from_raised_to_acknowledged_to_cleared(reactor, caplog):
    caplog.set_level(logging.INFO, "opcua_softsensor")
    tags, active = reactor("Limit"), "Alarms.biomass_high.Active"
    async with subscribed(tags.client) as subscriber:
        events = await subscriber.watch(tags.client.nodes.server, only("Limit", "biomass%"))
        await start_at(tags, 0.99)
        assert not await tags.read(active)
        await start_at(tags, 1.01)
        (raised,) = (await until(lambda: events))[:1]
        assert raised["Message"].Text == "biomass is above its limit of 1 g/L"
        assert raised["EventType"] == ua.NodeId(IDS.NonExclusiveLevelAlarmType)
        assert (raised["HighLimit"], raised["HighState/Id"], raised["NoSuchField"]) == (1, True, None)
        assert (await tags.read(active), await tags.read("Alarms.biomass_high.Acknowledged")) == (True, False)

        condition = tags.client.get_node(raised[""])
        await condition.call_method("0:Acknowledge", raised["EventId"], ua.LocalizedText("harvest due"))
        await until(lambda: events[-1]["AckedState/Id"])
        assert (events[-1]["Comment"].Text, events[-1]["ClientUserId"]) == ("harvest due", "anonymous")
        assert "Limit: anonymous acknowledged the alarm biomass_high: 'harvest due'" in caplog.messages
        again = await call(tags, raised[""], ACKNOWLEDGE, events[-1]["EventId"], ua.LocalizedText(""))
        assert again == "BadConditionBranchAlreadyAcked"

        await start_at(tags, 0.99)  # by way of a Bad estimate, and then within the hysteresis
        assert await tags.read(active)
        await start_at(tags, 0.97)
        await until(lambda: not events[-1]["Retain"])
        assert states(events) == [(True, False, True), (True, True, True), (False, True, False)]
        assert any(event["Quality"].is_bad() and event["ActiveState/Id"] for event in events)
        assert len({event["EventId"] for event in events}) == len(events)


async def test_an_event_from_before_the_alarm_was_raised_again_acknowledges_nothing(reactor):
    tags, comment = reactor("Stale"), ua.LocalizedText("seen")
    async with subscribed(tags.client) as subscriber:
        events = await subscriber.watch(tags.client.nodes.server, only("Stale", "biomass_low"))
        for biomass in (0.1, 0.5, 0.1):
            await start_at(tags, biomass)
        await until(lambda: len(states(events)) == 3)
        assert states(events)[1] == (False, False, True)
        condition, newest = events[0][""], events[-1]["EventId"]
        for target, method, arguments, answer in (
            (condition, ACKNOWLEDGE, (events[0]["EventId"], comment), "BadEventIdUnknown"),
            (tags.node("Alarms.biomass_high").nodeid, ACKNOWLEDGE, (newest, comment), "BadEventIdUnknown"),
            (tags.node("Status").nodeid, ACKNOWLEDGE, (newest, comment), "BadNodeIdInvalid"),
            (condition, ACKNOWLEDGE, (newest,), "BadArgumentsMissing"),
            (condition, ACKNOWLEDGE, (newest, 7), "BadTypeMismatch"),
            (condition, IDS.ConditionType_AddComment, (newest, comment), "Good"),
        ):
            assert await call(tags, target, method, *arguments) == answer
        await until(lambda: events[-1]["Comment"].Text == "seen")
        assert not await tags.read("Alarms.biomass_low.Acknowledged")


async def test_the_boolean_tags_do_the_same(reactor):
    tags = reactor("Twin")
    await tags.caught_up()
    await tags.wait("Alarms.Health.Active", lambda active: not active)
    async with subscribed(tags.client) as subscriber:
        events = await subscriber.watch(tags.client.get_node("ns=2;s=Twin"), event_filter())
        active, acknowledged = [
            await subscriber.watch(tags.node(f"Alarms.Health.{leaf}")) for leaf in ("Active", "Acknowledged")
        ]
        await tags.write("Commands.Hold", True)
        await tags.pulse("Alarms.Health.Acknowledge")
        await tags.write("Commands.Hold", False)
        await until(lambda: len(active) == 3 and events and not events[-1]["Retain"])
        assert (active.values, acknowledged.values) == ([False, True, False], [True, False, True])
        assert (events[0]["Severity"], {event["SourceName"] for event in events}) == (400, {"Twin"})
        assert "on hold" in events[0]["Message"].Text


async def test_the_wait_for_the_first_cycle_needs_no_acknowledgement_once_it_is_over(reactor):
    tags = reactor("Twin")
    await tags.wait("Alarms.Health.Active", lambda active: not active)
    await start_at(tags, 0.6)
    assert (await tags.read("Alarms.Health.Active"), await tags.read("Alarms.Health.Acknowledged")) == (False, True)

    tags = reactor("Waiting")  # its cycles have run with no reading, which someone should know
    await tags.cycles(1)
    await tags.write_all({"Signals.irradiance.Value": 200, "Signals.do.Value": 5.4})
    await tags.wait("Alarms.Health.Active", lambda active: not active)
    assert not await tags.read("Alarms.Health.Acknowledged")


async def test_a_refresh_repeats_what_is_retained_to_its_own_subscription(reactor):
    tags, kind = reactor("Refresh"), ua.NodeId(IDS.ConditionType)
    await start_at(tags, 2.0)
    async with subscribed(tags.client) as subscriber, subscribed(tags.client) as other:
        node, limits = tags.client.get_node("ns=2;s=Refresh"), element(OPERATOR.OfType, ua.NodeId(IDS.LimitAlarmType))
        events, unasked = [await one.watch(node, event_filter(limits), queue=1) for one in (subscriber, other)]
        second = await subscriber.watch(node, event_filter(element(OPERATOR.Between, field("Severity"), 650, 750)))
        number, item = (
            ua.Variant(one, ua.VariantType.UInt32) for one in (subscriber.id, second.result.MonitoredItemId)
        )
        assert await call(tags, kind, IDS.ConditionType_ConditionRefresh, number) == "Good"
        assert await call(tags, kind, IDS.ConditionType_ConditionRefresh2, number, item) == "Good"
        await until(lambda: len(second) == 6)
        expected = [IDS.RefreshStartEventType, IDS.NonExclusiveLevelAlarmType, IDS.RefreshEndEventType]
        assert [event["EventType"].Identifier for event in events + second] == expected * 3
        assert (events[1]["ConditionName"], unasked) == ("biomass_high", [])
        nobodys = ua.Variant(1, ua.VariantType.UInt32)
        assert await call(tags, kind, IDS.ConditionType_ConditionRefresh, nobodys) == "BadSubscriptionIdInvalid"
        assert (
            await call(tags, kind, IDS.ConditionType_ConditionRefresh2, number, number) == "BadMonitoredItemIdInvalid"
        )
        assert await call(tags, events[1][""], ACKNOWLEDGE, events[1]["EventId"], ua.LocalizedText()) == "Good"


async def test_the_filter_that_asyncua_builds_for_alarms_gets_them(reactor):
    tags, events = reactor("Usual"), []
    subscription = await tags.client.create_subscription(20, SimpleNamespace(event_notification=events.append))
    await subscription.subscribe_alarms_and_conditions(tags.client.nodes.server, IDS.AlarmConditionType)
    await start_at(tags, 2.0)
    raised = await until(
        lambda: next((one for one in events if one.NodeId == tags.node("Alarms.biomass_high").nodeid), None)
    )
    assert (raised.ActiveState.Text, raised.InputNode) == ("Active", tags.node("Estimates.biomass.Value").nodeid)
    await subscription.delete()


async def test_an_event_filter_that_cannot_be_honoured_is_refused(reactor):
    tags = reactor("R")
    server = tags.client.nodes.server
    async with subscribed(tags.client) as subscriber:
        for node, given, answer in (
            (server, event_filter(element(OPERATOR.InView, 1)), "BadMonitoredItemFilterUnsupported"),
            (server, event_filter(element(OPERATOR.Not, ua.ElementOperand(0))), "BadEventFilterInvalid"),
            (server, ua.EventFilter(), "BadEventFilterInvalid"),
            (tags.node("Status"), event_filter(), "BadNotReadable"),
        ):
            assert (await subscriber.watch(node, given)).result.StatusCode.name == answer


async def test_a_viewer_sees_alarms_and_an_operator_acknowledges_them_by_name(tmp_path):
    path, endpoint = write_configuration(
        tmp_path, merged(DARK, {"tuning": {"x0": {"biomass": 2}}}), server={"security": "encrypted"}
    )
    data_dir, kind = tmp_path / "softsensor-data", ua.NodeId(IDS.ConditionType)
    add_accounts(data_dir)
    screen = Program("screen").trusted_in(data_dir)
    async with (
        serving(Configuration(path)),
        screen.session(endpoint, "viewer") as one,
        screen.session(endpoint, "operator") as other,
        subscribed(one) as subscriber,
    ):
        viewer, operator, number = Tags(one, "R"), Tags(other, "R"), ua.Variant(subscriber.id, ua.VariantType.UInt32)
        await viewer.wait("Alarms.biomass_high.Active", bool)
        events = await subscriber.watch(one.nodes.server, only("R", "biomass_high"))
        assert await call(operator, kind, IDS.ConditionType_ConditionRefresh, number) == "BadSubscriptionIdInvalid"
        assert await call(viewer, kind, IDS.ConditionType_ConditionRefresh, number) == "Good"
        await until(lambda: len(events) >= 3)
        request = events[1][""], ACKNOWLEDGE, events[1]["EventId"], ua.LocalizedText("seen")
        assert await call(viewer, *request) == "BadUserAccessDenied"
        assert await viewer.write("Alarms.biomass_high.Acknowledge", True) == "BadUserAccessDenied"
        assert not await viewer.read("Alarms.biomass_high.Acknowledged")
        assert await call(operator, *request) == "Good"
        await until(lambda: events[-1]["ClientUserId"] == "operator")
    with closing(sqlite3.connect(data_dir / "journal.sqlite")) as journal:
        rows = [set(row) for row in journal.execute("SELECT * FROM audit")]
    assert any({"operator", "acknowledged the alarm biomass_high", "seen"} <= row for row in rows)

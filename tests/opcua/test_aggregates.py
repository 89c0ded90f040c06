"""Aggregates of history, against values worked out by hand."""

import numpy as np
import pytest
from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.opcua.server import history
from opcua_softsensor.service.service import serving
from opcua_softsensor.times import MINUTE, to_datetime
from tests.support.journal import START
from validation.rigs.processes import connected, free_endpoint
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, write_configuration

DO = [4, 5, 7, 6, np.nan, 8, 8, 5]  # at minutes 0 to 7
GOOD, DOUBT, NONE = "Good", "UncertainDataSubNormal", (None, "BadNoData")


async def test_trends_get_each_aggregate_with_its_quality(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MOST_VALUES_OF_A_NODE", 2)
    plants = {"unused": {"endpoint": free_endpoint(), "security": "none"}}
    path, endpoint = write_configuration(tmp_path, merged(PUSHED, {"cycle": "1 min", "clock": "plant"}), plants=plants)

    async def ask(name, start, end, minutes, tag="Signals.do.Value"):
        moments = (to_datetime(START + round(minute * MINUTE)) for minute in (start, end))
        function = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))
        details, found, point = ua.ReadProcessedDetails(*moments, minutes * MINUTE, [function]), [], None
        while not found or point:
            item = ua.HistoryReadValueId(tags.node(tag).nodeid, ContinuationPoint=point)
            request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [item])
            (result,) = await tags.client.uaclient.history_read(request)
            if not result.StatusCode.is_good():
                return result.StatusCode.name
            found, point = found + result.HistoryData.DataValues, result.ContinuationPoint
        assert found[0].SourceTimestamp == details.StartTime
        return [(data.Value.Value, ua.StatusCode(data.StatusCode.value & 0xFFFF0000).name) for data in found]

    async with serving(Configuration(path)) as service, connected(endpoint) as tags:
        reactor = service.reactors["R"]
        await reactor.start(START)
        for minute, value in enumerate(DO):
            reactor.plant_time = moment = START + minute * MINUTE
            reactor.intake.add("do", Reading(moment, value, Quality.LOST if np.isnan(value) else Quality.GOOD))
            reactor.intake.add("irradiance", Reading(moment - 15_000, 100))
            reactor.intake.add("irradiance", Reading(moment, 0))
            await reactor.advance()

        assert await ask("Average", -3, 12, 3) == [NONE, (16 / 3, GOOD), (7, DOUBT), (6.5, GOOD), NONE]
        assert await ask("Minimum", 0, 6, 3) == [(4, GOOD), (6, DOUBT)]
        assert await ask("Maximum", 0, 8, 0) == [(8, DOUBT)]
        assert await ask("Maximum", 3, -1, 2) == [(7, GOOD), (5, GOOD)]
        assert await ask("TimeAverage", 0.5, 4.5, 2) == [(5.875, GOOD), (6.625, DOUBT)]
        assert await ask("Interpolative", -0.5, 5, 1.5) == [NONE, (5, GOOD), (6.5, GOOD), (7, DOUBT)]
        assert await ask("Average", 1, 8, 0, "Signals.irradiance.Value") == [(pytest.approx(25), GOOD)]
        assert await ask("Count", 0, 8, 1) == "BadAggregateNotSupported"
        assert await ask("Average", 1, 1, 1) == "BadInvalidArgument"
        listed = await tags.client.get_node(ua.ObjectIds.HistoryServerCapabilities_AggregateFunctions).get_children()
        assert len(listed) == 5

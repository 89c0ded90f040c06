from asyncua import ua

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.service.checking import check_signals
from validation.rigs.plc import Plc
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, write_configuration


async def test_the_tags_that_a_loop_writes_are_looked_for_but_not_written(tmp_path):
    plc = Plc({"Valve": ua.Variant(True), "Fresh": ua.Variant(0.0)})
    loops = {
        "air": {"output_tag": plc.tag("Valve"), "heartbeat_tag": plc.tag("Watchdgo")},
        "acid": {"output_tag": plc.tag("Fresh"), "heartbeat_tag": False},
        "base": {"output_tag": "nsu=urn:elsewhere;s=Valve", "heartbeat_tag": False},
    }
    plants = {"plc": {"endpoint": plc.endpoint, "security": "none"}}
    configuration = Configuration(write_configuration(tmp_path, merged(PUSHED, {"loops": loops}), plants=plants)[0])
    async with plc.running():
        await plc.show("Fresh", 0.0, ua.StatusCodes.BadWaitingForInitialData)
        rows = (await check_signals(configuration, configuration.designs(), connect=True)).rows
    assert {row.signal: (row.value, row.faulty) for row in rows if row.signal.startswith("(")} == {
        "(air output)": (1, False),
        "(air heartbeat)": (None, True),
        "(acid output)": (None, False),
        "(base output)": (None, True),
    }
    assert not any(plc.writes.values())

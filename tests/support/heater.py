"""A service whose heater is on, in a PLC that shows what becomes of it."""

from asyncua import ua

from validation.rigs.plc import Plc
from validation.rigs.services import write_configuration


def heated(folder, **server):
    """The PLC, the configuration's path and the service's endpoint."""
    plc = Plc({"Heater": ua.Variant(False, ua.VariantType.Boolean)})
    heater = {"output_tag": plc.tag("Heater"), "heartbeat_tag": False, "mode": "manual", "manual_output": 100}
    reactor = {
        "model": "stirred-tank",
        "cycle": "1 s",
        "signals": {"irradiance": {"value": 200}},
        "loops": {"heater": heater},
    }
    plants = {"plc": {"endpoint": plc.endpoint, "security": "none"}}
    return plc, *write_configuration(folder, reactor, plants=plants, server=server)

"""Units as OPC UA states them, by their UNECE codes."""

from functools import cache

from asyncua import ua

_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"

# fmt: off
CODES = {
    "1": "C62", "%": "P1", "ppm": "59", "pH": "Q30", "degC": "CEL", "K": "KEL",
    "s": "SEC", "min": "MIN", "h": "HUR", "d": "DAY", "1/s": "C97", "1/h": "H10", "1/d": "E91",
    "g": "GRM", "kg": "KGM", "mol": "C34", "g/h": "F27", "kg/kg": "M29",
    "g/L": "GL", "mg/L": "M1", "kg/m3": "KMQ", "mol/m3": "C36", "mol/L": "C38", "mmol/L": "M33",
    "m": "MTR", "m2": "MTK", "m3": "MTQ", "L": "LTR", "m/s": "MTS", "m/h": "M60", "m2/kg": "D21",
    "L/min": "L2", "L/h": "E32", "mL/min": "41", "m3/h": "MQH", "W": "WTT", "W/m2": "D54",
    "g/g": "M29", "mg/g": "H64", "g/mol": "A94", "mol/h": "L23", "K/h": "F10", "ug/L": "H29", "g/m3": "A93",
}
# fmt: on


@cache
def engineering_units(unit: str) -> ua.EUInformation:
    """A unit with no code gets the id -1, and is known by its display name."""
    identifier = int.from_bytes(CODES[unit].encode("ascii"), "big") if unit in CODES else -1
    return ua.EUInformation(_NAMESPACE, identifier, ua.LocalizedText(unit), ua.LocalizedText(unit))

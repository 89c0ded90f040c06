"""What plants call their signals, and how well a column's name fits one."""

import re

from opcua_softsensor.logs.log import plain

EXACT, SYNONYM, PART = 4, 3, 2  # the name itself; a usual other name; either of those among other words

_DO = ("do", "dissolved oxygen", "po2", "do2", "dot", "odo", "oxygen", "o2", "oxy", "od sat", "sauerstoff", "oxigeno")
_SYNONYMS: dict[str, tuple[str, ...]] = {
    "do": _DO,
    "do_channel": _DO,
    "ph": ("ph",),
    "ph_channel": ("ph",),
    "irradiance": (
        *("irradiance", "light", "par", "ppfd", "pfd", "radiation", "solar", "ghi", "daylight", "sunlight", "rad"),
        *("irradiation", "insolation", "pyranometer", "illumination", "irr", "licht", "radiacion"),
    ),
    "temperature": ("temperature", "temp", "t", "tt", "water temperature", "water temp", "temperatur", "temperatura"),
    "dilution_rate": ("dilution rate", "dilution"),
    "medium_flow": ("medium flow", "medium", "dilution", "inflow", "make up", "makeup"),
    "harvest_flow": ("harvest flow", "harvest", "outflow"),
    "air_flow": ("air flow", "air", "airsp", "aeration", "gas flow", "sparge", "luft", "aire"),
    "co2_flow": ("co2 flow", "co2", "co2 injection"),
    "o2_flow": ("o2 flow", "oxygen flow", "o2", "o2sp", "oxygen"),
    "offgas_co2": ("offgas co2", "off gas co2", "co2 out", "exhaust co2", "co2", "xco2", "yco2", "eco2"),
    "offgas_o2": (
        *("offgas o2", "off gas o2", "o2 offgas", "o2 off gas", "o2 out", "exhaust o2", "o2 exhaust", "exit o2"),
        *("outlet o2", "o2", "xo2", "yo2", "eo2"),
    ),
    "cer": ("cer", "ctr", "cpr", "co2 evolution"),
    "our": ("our", "otr", "oxygen uptake"),
    "stirrer": ("stirrer", "stirr", "stir", "stirring", "agitation", "agitator", "agit", "rpm", "impeller"),
    "feed": ("feed", "substrate", "subs", "subst", "glucose feed"),
    "base": ("base", "baset", "alkali", "caustic", "naoh", "koh", "ammonia", "nh4oh"),
    "volume": ("volume", "vol", "working volume"),
    "biomass": (
        *("biomass", "dry weight", "dry cell weight", "cell dry weight", "dcw", "cdw", "dw", "afdw", "cdm", "x", "cx"),
        *("tss", "vss", "solids", "dry mass", "btm", "biomasa"),
    ),
}
# A column with one of these words is about a signal, and is not the signal.
_NOT_IT = {"sp", "set", "setpoint", "alarm", "status", "quality", "true", "sd", "std", "min", "max", "limit", "mode"}
_ELSEWHERE = {"temperature": {"air", "ambient", "jacket", "room", "outside", "panel"}}
_WORD = re.compile(r"[a-z]+(?:(?<=o)2|(?<=nh)4oh)?|\d+")
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")


def likeness(signal: str, column: str) -> float:
    """0 if the name does not suggest the signal. Within a grade, a synonym of more words is the better match."""
    words = _words(column)
    if plain(column) == plain(signal):
        return EXACT
    if is_about_another(signal, column):
        return 0
    best = 0.0
    for synonym in (plain(signal), *_SYNONYMS.get(signal, ())):
        if "".join(words) == synonym.replace(" ", ""):
            return SYNONYM
        if len(synonym) > 1 and f" {synonym} " in f" {' '.join(words)} ":
            best = max(best, PART + synonym.count(" ") / 10)
    return best


def is_about_another(signal: str, column: str) -> bool:
    """As a set point is, or the temperature of the air."""
    return bool(set(_words(column)) & (_NOT_IT | _ELSEWHERE.get(signal, set())))


def _words(column: str) -> list[str]:
    return _WORD.findall(plain(_HUMP.sub(" ", column)))

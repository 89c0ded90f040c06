"""Units as people write them, brought to one spelling. This needs no Pint, which is slow to load."""

import re
import unicodedata
from functools import lru_cache


def _table(**spellings: str) -> dict[str, str]:
    return {spelling: unit for unit, others in spellings.items() for spelling in (unit.lower(), *others.split())}


# Whole units, in lower case and without spaces or dots.
_WHOLE = {
    "1": "1",
    **_table(
        degC="°c c oc c° degreesc degreec celsius °celsius degcelsius degreecelsius degreescelsius gradc â°c øc",
        degF="°f f f° â°f degreef degreesf fahrenheit degreesfahrenheit",
        K="kelvin °k degk",
        pH="phunits phunit",
    ),
    **dict.fromkeys(("lpm", "slpm", "slm", "nlpm"), "L/min"),
    **dict.fromkeys(("mlpm", "sccm", "ccm"), "mL/min"),
    "lph": "L/h",
}
_PERCENT = re.compile(
    r"(vol|sat)?(%|percent|pct)"
    r"(of)?(air)?(as|sat|satn|satur|saturation|saturated|local|do|po2|vol|v/v|\(v/v\)|rh|co2)?"
)
# Symbols that their letter case tells apart.
_BY_CASE = {"mM": "mM", "uM": "uM", "nM": "nM", "MW": "MW", "mPa": "mPa", "mS": "mS", "uS": "uS", "Nm": "m", "Sm": "m"}
_SYMBOLS = _table(
    ms="msec msecs millisecond milliseconds",
    s="sec secs second seconds sek seg",
    min="mins minute minutes minuten minutos",
    h="hr hrs hour hours std stunden horas heures",
    d="day days tag tage dias jours",
    g="gram grams gramm gr",
    mg="milligram milligrams",
    ug="mcg microgram micrograms",
    kg="kilogram kilograms",
    L="lt ltr liter liters litre litres nl ln sl",
    mL="cc milliliter milliliters millilitre millilitres nml mln",
    m="meter meters metre metres",
    mol="mole moles einstein einsteins e",
    mmol="millimol millimole millimoles",
    umol="micromol micromole micromoles umole umoles ue uein ueinstein ueinsteins microeinstein microeinsteins æmol æe",
    W="watt watts",
    V="volt volts",
    mV="millivolt millivolts",
    A="amp amps",
    N="newton newtons",
    lux="lx",
    cells="cell",
    **dict.fromkeys(("uL", "dm", "cm", "mm", "um", "nm", "kW", "mW", "J", "kJ", "mA", "Hz", "rpm", "vvm"), ""),
    **dict.fromkeys(("bar", "mbar", "Pa", "hPa", "kPa", "MPa", "atm", "psi", "mmHg", "ppm", "ppmv", "ppb"), ""),
    **dict.fromkeys(("AU", "NTU", "OD", "degC", "K"), ""),
)
_SUBSTANCE = re.compile(r"\(?_?(?:photons?|quanta|O2|DW|DCW|CDW|dry ?weight)\)?(?![\w])|\(?PPFD\)?", re.IGNORECASE)
_PAR = re.compile(r"\(?(?<![A-VX-Z])_?PAR\b\)?", re.IGNORECASE)
# One factor: its operator, an opening bracket, its symbol, and its exponent as in "m^2", "m2" or "m -2".
_TERM = re.compile(r"\s*([/*.·⋅∙]?)\s*(\(?)\s*([^\W\d_]+)(?:(?:\^|\*\*)?[({]?(-?[1-4])(?!\d)}?| (-[1-4]))?\s*\)*")
_LOOKALIKES = str.maketrans({"\u03bc": "u", "\u039c": "u", "\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2044": "/"})


@lru_cache(maxsize=4096)
def canonical(text: str) -> str | None:
    """The usual spelling of a unit, such as "g/L" for "g L-1", or None if it is not one that plants use."""
    text = unicodedata.normalize("NFKC", text.replace("Âµ", "µ").replace("Â²", "2")).translate(_LOOKALIKES).strip()
    if len(text) > 60:
        return None
    squeezed = re.sub(r"[\s._]|-(?!\d)", "", text.lower())
    if _PERCENT.fullmatch(squeezed):
        return "%"
    if re.fullmatch(r"[A-Z][0-9]+|[a-z]1", text):  # a well or a vessel, not amperes to the first power
        return None
    if text == "M":  # molar, though a header in capitals may mean metres
        return text
    if squeezed in _WHOLE and (squeezed != "1" or text == "1"):
        return _WHOLE[squeezed]
    text, is_par = _PAR.subn(" ", text)
    powers = _powers(re.sub(r"\bper\b", "/", _SUBSTANCE.sub(" ", text)).strip().removesuffix("."))
    if not powers:
        return None
    above = "*".join(symbol + (str(power) if power > 1 else "") for symbol, power in powers if power > 0)
    below = "".join(f"/{symbol}{-power if power < -1 else ''}" for symbol, power in powers if power < 0)
    return (above or "1") + below + (" PAR" if is_par and "W" in above else "")


def _powers(text: str) -> list[tuple[str, int]] | None:
    """Symbols and their exponents. In "umol/m2 s" people mean both to divide; only "*" returns above the line."""
    position = 1 if re.match(r"1\s*/", text) else 0
    powers, sign, depth = [], 1, 0
    if re.search(r"\)\s*(\^|\*\*)?-?\d", text) or text.count("(") != text.count(")"):
        return None
    while position < len(text):
        term = _TERM.match(text, position)
        symbol = term and (_BY_CASE.get(term[3]) or _SYMBOLS.get(term[3].lower()))
        if not term or not symbol or (term[1] == "/" and depth and sign < 0):
            return None
        power = int(term[4] or term[5] or 1)
        sign = -1 if term[1] == "/" else 1 if term[1] == "*" and not depth else sign
        if sign < 0 and power < 0:
            return None
        powers.append((symbol, sign * power))
        depth, position = depth + term[0].count("(") - term[0].count(")"), term.end()
    return powers

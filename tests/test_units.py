import sys

import pytest

from opcua_softsensor import units
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.unit_spelling import canonical

SPELLINGS = {
    "degC": ["°C", "℃", "ºC", "Deg C", "C", "degrees C", "Â°C"],
    "%": ["%sat", "% air saturation", "% of saturation", "Vol.%", "percent"],
    "L/min": ["lpm", "SLPM", "l/min", "L min-1", "NL/min", "litres per minute"],
    "umol/m2/s": ["µE/m2/s", "μmol m⁻² s⁻¹", "umol photons/(m^2*s)", "uE/m2 s", "µmol·m-2·s-1", "UMOL/M2/S"],
    "g/L": ["g L-1", "g/l", "G/L", "g.l-1", "gDW/L", "g L^-1"],
    "mg/L": ["mg O2/L", "mg/l", "Mg/L"],
    "1/h": ["h-1", "/h", "per hour", "1/hr"],
    "W/m2 PAR": ["W(PAR)/m²", "PAR W m-2"],
}


@pytest.mark.parametrize(("usual", "written"), [(usual, one) for usual, many in SPELLINGS.items() for one in many])
def test_spellings(usual, written):
    assert canonical(written) == canonical(usual) == usual
    assert units.conversion(written, usual) == units.Conversion()


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        ("300 K", "°C", 26.85),
        ("77 °F", "degC", 25),
        ("30 L/h", "lpm", 0.5),
        ("8 ppm", "mg/L", 8),
        ("400 ppmv", "%", 0.04),
        ("2 mM", "mol/L", 0.002),
        ("60 rpm", "1/s", 1),
        ("100 W/m2", "µE/m2/s", 210),
        ("100 W/m2 PAR", "umol/m2/s", 456),
        ("2.4 d-1", "1/h", 0.1),
        ("1 (g/L)2/h", units.squared("mg/L", "h"), 1e6),
        ("1 kg m-3", "g/L", 1),
        (3, "g/L", 3),
    ],
)
def test_magnitudes(value, unit, expected):
    assert units.magnitude(value, unit) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "target"), [("ppm", "%"), ("pH", "1"), ("AU", "m"), ("lux", "umol/m2/s"), ("%sat", "mg/L")]
)
def test_units_of_another_kind_are_refused(source, target):
    assert not units.convertible(source, target)
    with pytest.raises(InputError, match="cannot be converted"):
        units.conversion(source, target)


@pytest.mark.parametrize("text", ["1 bananas", "1 m**9**9**9", "1 g/(", "6,9 1/h", "fast", "1e999", "1 1000 g"])
def test_nonsense_is_refused(text):
    with pytest.raises(InputError):
        units.magnitude(text, "g")


def test_durations():
    assert [units.milliseconds(text) for text in (2, "1.5 min", "2 hours", "1 d")] == [
        2000,
        90_000,
        7_200_000,
        86_400_000,
    ]


def test_a_pint_that_cannot_be_loaded_is_not_taken_for_an_unknown_unit(monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)
    monkeypatch.setattr(units, "_registry", units._registry.__wrapped__)
    with pytest.raises(ServiceError, match="Pint cannot be loaded"):
        units.conversion("furlong", "cm")

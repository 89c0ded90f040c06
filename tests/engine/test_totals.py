"""Optional inputs: those that arrive as totals or weights, and those that are lost."""

import numpy as np
import pytest

from opcua_softsensor.engine.cycles import Cycles, Quality, Reading
from opcua_softsensor.engine.framing import modelled_inputs
from opcua_softsensor.engine.recording import record
from opcua_softsensor.errors import InputError
from opcua_softsensor.live.intake import Intake, blinded
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.modelling.quantities import ABSENT
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import MINUTE
from tests.support.commands import softsensor
from validation.rigs.reactors import design_of

NAN = np.nan


def reactor(name, **settings):
    design = design_of({"model": "fermenter", "signals": {name: settings}})
    return design, [signal.name for signal in design.inputs].index(name)


def cycles_of(design, name, readings, singly=False):
    intake, times = Intake(design), MINUTE * np.arange(1, len(readings) + 1)
    for time, value in zip(times.tolist(), readings, strict=True):
        intake.add(name, Reading(time, value, Quality.LOST if np.isnan(value) else Quality.GOOD))
    return Cycles.join([intake.close(part) for part in np.split(times, len(times) if singly else 1)])


@pytest.mark.parametrize("singly", [False, True])
@pytest.mark.parametrize(
    ("name", "settings", "readings", "millilitres"),
    [
        ("base", {"unit": "mL"}, [50, 51, 51, 53, 0, 1], [0, 1, 0, 2, 0, 1]),
        ("base", {"unit": "mL"}, [50, 51, NAN, NAN, 60, 61], [0, 1, 0, 0, 0, 1]),
        ("base", {"unit": "mL/min"}, [2, 2, 2], [2, 2, 2]),
        ("feed", {"unit": "mL"}, [0, 2, 4], [0, 2, 2]),
        ("feed", {"counts": "up"}, [1, 1.002, 1.005], [0, 2, 3]),
        ("feed", {"unit": "mL", "counts": "down"}, [90, 88, 85], [0, 2, 3]),
        ("feed", {"unit": "g"}, [500, 498, 499, 496, 900, 898], [0, 2, -1, 3, 0, 2]),  # noise, and a refill
        ("feed", {"unit": "g"}, [500, 498, 0, -2, -4, 0, -2], [0, 2, 0, 2, 2, 0, 2]),  # tared twice
        ("feed", {"unit": "kg", "density": 1.25, "counts": "up"}, [1, 1.005], [0, 4]),
        ("feed", {"unit": "g/min", "density": "1250 g/L"}, [5, 5], [4, 4]),
    ],
)
def test_an_amount_becomes_a_flow(name, settings, readings, millilitres, singly):
    design, index = reactor(name, **settings)
    assert cycles_of(design, name, readings, singly).inputs[:, index] * 1000 / 60 == pytest.approx(millilitres)


def test_a_log_says_by_its_unit_that_the_feed_is_weighed():
    design, index = reactor("feed")
    weights = Series("feed", "kg", MINUTE * np.arange(3), np.array([2, 1.999, 1.997]))
    cycles = record(design, Log((weights,), elapsed=True)).cycles()
    assert cycles.inputs[:, index] == pytest.approx([0, 0.06, 0.12])


def test_a_signal_that_the_plant_lacks_is_not_shown():
    shown = softsensor("check", EXAMPLES / "fermenter.toml", "--offline")
    assert "stirrer" in shown
    assert "volume" not in shown


def test_a_lost_input_is_absent_and_no_outage_unless_it_has_a_stand_in():
    design, index = reactor("cer")
    cycles = cycles_of(design, "cer", [1, NAN, 2])
    mean, least, _, final = (columns[:, index] for columns in modelled_inputs(design.inputs, cycles))
    assert (mean.tolist(), least.tolist(), final.tolist()) == ([1, ABSENT, 1], [1, ABSENT, 1], [1, ABSENT, 2])
    assert (modelled_inputs(design.inputs, blinded(design, cycles))[0][:, index] == ABSENT).all()
    design, _ = reactor("cer", when_lost=0.5)
    assert modelled_inputs(design.inputs, cycles_of(design, "cer", [1, NAN]))[0][1, index] == 0.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"unit": "g", "density": 0}, "greater than 0"),
        ({"unit": "g", "when_lost": 0}, "cannot be an amount"),
        ({"unit": "degC"}, "cannot be converted"),
        ({"filter": "harmonic"}, "does not apply"),
    ],
)
def test_a_feed_that_cannot_be_read_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        reactor("feed", **settings)

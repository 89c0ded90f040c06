from itertools import islice

import numpy as np
import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.simulation.closed_loop import ClosedLoopPlant
from validation.constant_biomass import deviations


def instants(example, first_hour, last_hour, *overrides):
    design = Configuration(EXAMPLES / f"{example}.toml", overrides).design()
    return list(islice(ClosedLoopPlant(design, 0).run(), first_hour * 60, last_hour * 60))


def test_the_loop_on_the_estimate_holds_the_true_biomass():
    assert np.abs(deviations(0, 40)).max() < 0.05


def test_without_that_loop_the_biomass_runs_away():
    assert deviations(0, 40, 'reactors.PBR1.loops.medium.mode="off"').max() > 0.5


def test_the_hot_plate_holds_the_temperature():
    assert [instant.truth["temperature"] for instant in instants("hot-plate", 4, 10)] == pytest.approx(
        [35] * 360, abs=0.3
    )


def test_a_manual_demand_reaches_the_input_through_the_pulse():
    manual = (f"reactors.Fermenter.loops.heater.{setting}" for setting in ('mode="manual"', "manual_output=33"))
    heater = [instant.readings["heater"] for instant in instants("hot-plate", 1, 2, *manual)]
    assert np.mean(heater) == pytest.approx(33, abs=0.1)


def test_the_gases_hold_the_raceway():
    noon = instants("raceway-gases", 3, 5)
    assert [instant.readings["ph_channel"] for instant in noon] == pytest.approx([8] * 120, abs=0.2)
    assert max(instant.readings["do_channel"] for instant in noon) < 200
    assert {0, 300} <= {instant.readings["air_flow"] for instant in noon}

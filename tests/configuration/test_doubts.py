"""The table `tuning.doubt`, which the filters and the interval observer each read in their own way."""

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.resources import EXAMPLES
from validation.rigs.reactors import design_of


@pytest.mark.parametrize("named", [None, "full", "declared"])
def test_the_interval_observer_keeps_its_own_doubts(named):
    overrides = ["reactors.PBR1.tuning.doubt={reading=3, laboratory=0}"]
    overrides += [f'reactors.PBR1.uncertainty="{named}"'] if named else []
    tuning = Configuration(EXAMPLES / "droop-lipid.toml", overrides).design().tuning
    assert (tuning["doubt.reading"], tuning["doubt.laboratory"]) == (3, 0)


def test_a_filters_doubts_are_idle_only_if_it_is_declared_by_name():
    tuning = {"doubt": {"kla": 0.03}, "Q": {"do": 1}}
    assert design_of(uncertainty="full", tuning=tuning).tuning["doubt.kla"] == 0.03
    assert "doubt.kla" not in design_of(uncertainty="declared", tuning=tuning).tuning
    with pytest.raises(InputError, match="needs a Kalman filter"):
        design_of(uncertainty=None, tuning=tuning)

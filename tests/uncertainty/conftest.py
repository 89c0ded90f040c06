import polars as pl
import pytest

import opcua_softsensor as ss
from validation.gauntlet.algae import tank
from validation.gauntlet.chance import Chance


@pytest.fixture(scope="session")
def campaign():
    """Six days of a tank that differs from the model, under lamps that go up and down."""
    return tank(Chance(5, days=6))


@pytest.fixture(scope="session")
def log(campaign):
    return pl.DataFrame({"time [h]": campaign.hours, **campaign.signals})


@pytest.fixture(scope="session")
def sensor_with(campaign):
    def build(tuning=None, **keys):
        keys = {"signals": {name: {} for name in campaign.signals}, "parameters": {"kla": 6.9}, **keys}
        return ss.SoftSensor("stirred-tank", cycle="5 min", tuning={"x0": campaign.start, **(tuning or {})}, **keys)

    return build


@pytest.fixture(scope="session")
def sensor(sensor_with):
    return sensor_with()


@pytest.fixture(scope="session")
def sound(sensor, log):
    return sensor.replay(log).estimates

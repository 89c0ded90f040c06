"""However a clean log is saved, `replay` writes the same results."""

from datetime import datetime

import numpy as np
import pytest

from opcua_softsensor.cli.replay import command as replay
from opcua_softsensor.errors import InputError
from tests.support.log_files import WAYS_OF_SAVING, Dialect, Readings, minutes_from

CONFIGURATION = """
[reactors.PBR1]
model = "stirred-tank"
uncertainty = "declared"
signals.do = { unit = "mg/L" }
signals.irradiance = { column = "light" }
signals.dilution_rate = { value = 0 }
"""
_NOISE = np.random.default_rng(3).normal(size=30)
LOG = Readings(
    minutes_from("2024-06-13 23:45", 30),
    {
        ("DO", "mg L-1"): [None if row == 7 else round(6 + 0.1 * float(noise), 4) for row, noise in enumerate(_NOISE)],
        ("light", "µE/m2/s"): [200.5 + 10 * row for row in range(30)],
    },
)


def results(folder, write, readings=LOG):
    (folder / "plant.toml").write_text(CONFIGURATION)
    replay(folder / "plant.toml", [write(folder / "log", readings)], out=folder / "out.csv")
    header, *rows = (line.partition(",") for line in (folder / "out.csv").read_text().splitlines())
    return header, [(datetime.fromisoformat(time), rest) for time, _, rest in rows]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    header, rows = results(tmp_path_factory.mktemp("clean"), Dialect().write)
    assert len({rest for _, rest in rows}) == 30
    return header, rows


@pytest.mark.parametrize("way", WAYS_OF_SAVING)
def test_the_results_are_the_same_to_the_last_digit(tmp_path, expected, way):
    assert results(tmp_path, WAYS_OF_SAVING[way]) == expected


def test_a_unit_that_contradicts_the_configuration(tmp_path):
    renamed = Readings(LOG.moments, dict(zip([("DO", "%sat"), ("light", "W/m2")], LOG.columns.values(), strict=True)))
    with pytest.raises(InputError, match=r"%.*mg/L|mg/L.*%"):
        results(tmp_path, Dialect().write, renamed)

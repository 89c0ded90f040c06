from itertools import combinations

import numpy as np
import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.log import Log, Series
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.studies.placement import Snapshots, logged_snapshots, place_sensors, simulated_snapshots


@pytest.fixture(scope="module")
def snapshots():
    return simulated_snapshots(load_process("gluconic-tube", {"nodes": 31}), {}, seed=0)


@pytest.mark.parametrize("sensors", [1, 2, 3, 4])
def test_the_search_finds_what_trying_every_layout_finds(snapshots, sensors):
    modes = np.linalg.svd(snapshots.deficits)[2][:sensors].T
    every = np.linalg.svd(modes[list(combinations(range(31), sensors))], compute_uv=False)[:, -1]
    assert place_sensors(snapshots, sensors).best.smallest_singular_value == pytest.approx(every.max())


def test_it_beats_even_spacing_on_a_run_that_it_never_saw(snapshots):
    placement = place_sensors(snapshots, 4)
    assert not np.array_equal(snapshots.deficits, snapshots.trials)
    for even in placement.even.values():
        assert placement.best.error < even.error
        assert placement.best.noise_gain < even.noise_gain / 2


def test_sensors_go_where_the_field_moves():
    positions = np.linspace(0, 2, 41)
    bumps = np.exp(-(((positions - np.array([[0.3], [1.45]])) / 0.1) ** 2))
    deficits = np.random.default_rng(0).random((30, 2)) @ bumps
    assert place_sensors(Snapshots(positions, deficits, deficits), 2).best.positions == pytest.approx([0.3, 1.45])


def log_of(*columns):
    series = (Series(name, unit, np.arange(len(values)), np.array(values, float)) for name, unit, values in columns)
    return Log(tuple(series), elapsed=True, files=("a.csv",))


def test_columns_give_positions_and_units():
    log = log_of(
        ("DO2 50 cm", "mg/L", [7, 6, 5]), ("0,25", "g/L", [0.008, 0.007]), ("x=1.5m", None, [4, 3]), ("do_3", None, [1])
    )
    snapshots = logged_snapshots(log, "9 mg/L", None)
    assert snapshots.positions.tolist() == [0.25, 0.5, 1.5]
    np.testing.assert_allclose(snapshots.deficits[:, :2], [[0.001, 0.002], [0.002, 0.003]])
    assert any("'do_3' is left out" in note for note in snapshots.notes)
    assert any("skipped 1 row" in note for note in snapshots.notes)


@pytest.mark.parametrize(
    ("names", "positions", "message"),
    [
        (("do_1", "do_2"), None, "`positions`"),
        (("do_1", "do_2"), [0.1], "for each of 2 columns"),
        (("0.5", "50 cm"), None, "both at 0.5 m"),
        (("-0.5 m", "1 m"), None, "at least two positions"),
    ],
)
def test_unclear_positions_are_refused(names, positions, message):
    with pytest.raises(InputError, match=message):
        logged_snapshots(log_of(*((name, None, [1, 2]) for name in names)), None, positions)

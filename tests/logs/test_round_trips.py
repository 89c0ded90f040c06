from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.errors import InputError
from opcua_softsensor.logs.inspection import inspect_file
from opcua_softsensor.logs.labels import own_log
from opcua_softsensor.logs.reading import read_logs
from opcua_softsensor.logs.samples import read_samples
from opcua_softsensor.times import from_datetime
from tests.support.log_files import CHOICES, FORMATS, WAYS_OF_SAVING, Dialect, Readings, minutes_from, read

UNITS = {"°C": "degC", "%sat": "%", "lpm": "L/min", "µE/m2/s": "umol/m2/s", "g L-1": "g/L"}
ROW_BY_ROW = ("title", "blank_rows", "ragged", "disorder", "repeated_column")  # which a layout would disturb
EXAMPLE = Readings(
    minutes_from("2024-06-13 23:55", 8),
    {
        ("Temp", "°C"): [25.125, 25.25, None, 25.5, 25.0, -1e-7, 1234.5, 0.0],
        ("DO", "%sat"): [80.5, None, 81.0, 82.25, 83.0, None, 85.0, 86.0],
    },
)


@st.composite
def readings(draw):
    # One day past the 12th, so that the order of day and month shows.
    start = datetime(draw(st.integers(2001, 2038)), draw(st.integers(1, 12)), draw(st.integers(13, 27)), 20, tzinfo=UTC)
    seconds = sorted(draw(st.sets(st.integers(1, 30_000), min_size=2, max_size=12)))
    value = st.none() | st.floats(-1e9, 1e9).map(lambda number: float(f"{number:.12g}"))
    names = draw(st.lists(st.sampled_from(["DO", "Température", "air flow", "X", "pO2"]), min_size=1, unique=True))
    columns = {
        (name, draw(st.sampled_from(list(UNITS)))): [0.25, *(draw(value) for _ in seconds[1:])] for name in names
    }
    return Readings([start + timedelta(seconds=second) for second in seconds], columns)


def assert_holds(log, expected):
    for (name, unit), values in expected.columns.items():
        series = log.find(name)
        known = [(from_datetime(at), value) for at, value in zip(expected.moments, values, strict=True)]
        assert series.unit == UNITS[unit]
        assert list(zip(series.times, series.values, strict=True)) == [pair for pair in known if pair[1] is not None]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("logs") / "log"


@pytest.mark.parametrize("way", WAYS_OF_SAVING)
def test_each_way_of_saving_reads_the_same(way, path):
    assert_holds(read_logs([WAYS_OF_SAVING[way](path, EXAMPLE)], LogSettings()), EXAMPLE)


@settings(max_examples=80)
@given(readings(), st.builds(Dialect, **{name: st.sampled_from(values) for name, values in CHOICES.items()}))
def test_tables_survive_any_mixture_of_dialects(path, expected, dialect):
    assert_holds(read_logs([dialect.write(path, expected)], LogSettings()), expected)


@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=8)
@given(expected=readings())
def test_tables_survive_each_format_and_being_written_clean(path, kind, expected):
    inspection = inspect_file(FORMATS[kind](path, expected), LogSettings())
    assert_holds(inspection.log, expected)
    inspection.write(path)
    assert_holds(read_logs([path], LogSettings()), expected)


def laid_out(layout, dialect, vessels):
    """Each vessel's table, as the dialect spells it, put together into one."""
    tables = {name: dialect.rows(own) for name, own in vessels.items()}
    depth = 1 + (dialect.units == "row")
    if layout == "stacked":
        return [row for name, rows in tables.items() for row in [[name], *rows, []]]
    if layout == "marked":
        return [row for name, rows in tables.items() for row in [[f"[{name}]"], *rows]]
    first = next(iter(tables.values()))
    if layout == "side by side":
        titles = [cell for name in tables for cell in [name, *[""] * (len(first[0]) - 1)]]
        return [titles, *([cell for part in parts for cell in part] for parts in zip(*tables.values(), strict=True))]
    body = [(index, [name, *row]) for name, rows in tables.items() for index, row in enumerate(rows[depth:])]
    body = sorted(body, key=lambda pair: pair[0]) if layout == "rows by time" else body
    return [["whose", *first[0]], *(["", *row] for row in first[1:depth]), *(row for _, row in body)]


@settings(max_examples=40, phases=[Phase.generate])  # shrinking would take minutes
@given(
    readings().filter(lambda own: len(own.moments) > 2),
    st.lists(st.sampled_from(["east", "B02", "Tank 7", "pio-1", "Süd"]), min_size=2, max_size=4, unique=True),
    st.sampled_from(["rows by time", "rows by vessel", "stacked", "marked", "side by side"]),
    st.builds(
        Dialect,
        **{name: st.sampled_from(CHOICES[name]) for name in CHOICES if name not in ROW_BY_ROW},
    ),
)
def test_each_vessel_survives_any_layout_and_dialect(path, first, names, layout, dialect):
    vessels = {
        name: Readings(
            first.moments, {key: [own and own / 2**index for own in values] for key, values in first.columns.items()}
        )
        for index, name in enumerate(names)
    }
    first_column = next(iter(first.columns))
    for index, own in enumerate(vessels.values()):
        own.columns[first_column][:] = [index + 0.5 + row for row in range(len(first.moments))]
    log = read_logs([dialect.write_rows(path, laid_out(layout, dialect, vessels))], LogSettings())
    for name, expected in vessels.items():
        assert_holds(own_log(log, name), expected)


def read_or_refuse(path, content):
    path.write_bytes(content)
    try:
        log = read_logs([path], LogSettings(zone="Europe/Madrid"))
        read_samples(path, LogSettings(), log)
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017
        return
    log.spell(log.start), log.spell(log.end)
    for series in log.series:
        assert np.isfinite(series.values).all()
        assert (np.diff(series.times) > 0).all()


PIECES = [
    *',;\t\n\n"-:. ',
    "time",
    "[h]",
    "2024-06-13 10:00",
    "1/2/24",
    "1",
    "2,5",
    "1e308",
    "NA",
    "Value",
    "Tag",
    "°C",
]


@settings(max_examples=150)
@given(
    st.sampled_from([b"", b"time [h],a\n", b"TDSm", b"PK\x03\x04", b"\xff\xfe", b"LabVIEW Measurement\nX_Value\ta\n"]),
    st.binary(max_size=200) | st.lists(st.sampled_from(PIECES), max_size=40).map(lambda parts: "".join(parts).encode()),
)
def test_arbitrary_bytes_give_a_log_or_a_clear_error(path, start, rest):
    read_or_refuse(path, start + rest)


@pytest.mark.parametrize("way", [*FORMATS, "title=True", "time='two-columns'", "time='excel'", "quoted=True"])
def test_damaged_files_give_a_log_or_a_clear_error(path, way):
    whole, random = WAYS_OF_SAVING[way](path, EXAMPLE).read_bytes(), np.random.default_rng(7)
    for _ in range(15):
        damaged = bytearray(whole[: random.integers(len(whole))] if random.random() < 0.3 else whole)
        for place in random.integers(len(damaged) or 1, size=random.integers(1, 4)):
            damaged[place : place + 1] = random.choice([random.bytes(1), b'"', b"\n", b"9", b",", b""])
        read_or_refuse(path, bytes(damaged))


def test_an_oversized_file_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("opcua_softsensor.logs.formats.LARGEST_FILE", 100)
    with pytest.raises(InputError, match=r"too large.*limit.*shorter periods"):
        read(tmp_path, "time [h],a\n" + "1,2\n" * 100)

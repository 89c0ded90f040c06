"""A reactor takes its own columns from a log, in the right units and at the right times."""

import pytest

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.times import HOUR

CONFIGURATION = '[reactors.R2]\nmodel = "stirred-tank"\n[reactors.R2.signals.irradiance]\n[reactors.R2.signals.do]\n'
PLAIN = "time [h],irradiance,do\n0,100,7\n9,100,8\n"


def case(folder, log, *overrides, samples=None):
    for name, text in {"plant.toml": CONFIGURATION, "log.csv": log, "lab.csv": samples or ""}.items():
        (folder / name).write_text(text)
    return load_case(
        Configuration(folder / "plant.toml", overrides), folder / "log.csv", samples and folder / "lab.csv"
    )


def test_its_own_rows_of_the_log_and_of_the_samples(tmp_path):
    log = "time [h],jar,irradiance,do\n0,R1,50,6\n0,R2,100,7\n9,R1,50,6\n9,R2,100,8\n"
    samples = "time [h],jar,biomass\n2,R1,0.2\n3,R2,0.3\n"
    for overrides, do, biomass in (((), [7, 8], 0.3), (['reactors.R2.label="R1"'], [6, 6], 0.2)):
        found = case(tmp_path, log, *overrides, samples=samples)
        assert found.recording.readings[-1].values.tolist() == do
        assert [note.entry.values for note in found.notes] == [{"biomass": biomass}]
    with pytest.raises(InputError, match=r"'jar'.*R1, R2.*reactors\.R2\.label"):
        case(tmp_path, log, 'reactors.R2.label="R3"')


def test_implausible_values_in_an_assumed_unit_are_named(tmp_path):
    assert not case(tmp_path, PLAIN, samples="time [h],biomass\n2,0.3\n").remarks
    log, lab = case(
        tmp_path, PLAIN.replace(",7", ",41").replace(",8", ",43"), samples="time [h],biomass\n2,30\n"
    ).remarks[:2]
    assert "'do'" in log
    assert "42 are implausible" in log
    assert "30 are implausible" in lab


def test_a_configured_unit_overrides_only_a_misread_one(tmp_path):
    unit = 'reactors.R2.signals.do.unit="mg/L"'
    assert "not in 'probe left'" in case(tmp_path, PLAIN.replace("do", "do [probe left]"), unit).remarks[0]
    with pytest.raises(InputError, match=r"logs\.units"):
        case(tmp_path, PLAIN.replace("do", "do [%]"), unit)
    found = case(tmp_path, PLAIN.replace("do", "do [%]"), unit, 'logs.units.do="mg/L"')
    assert found.recording.readings[-1].values.tolist() == [7, 8]


def test_a_mean_holds_over_its_period_or_counts_at_its_middle(tmp_path):
    found = case(tmp_path, "time [h],irradiance,do\n2,100,7\n4,50,8\n", 'logs.files."log.csv".averaged_over="2 h"')
    times = {
        own.signal.name: read.times.tolist()
        for own, read in zip(found.recording.channels, found.recording.readings, strict=True)
    }
    assert (times["irradiance"], times["do"]) == ([0, 2 * HOUR], [HOUR, 3 * HOUR])


def test_years_without_a_reading_are_refused(tmp_path):
    rows = "".join(f"{year}-06-01 0{hour}:00,100,7\n" for year in (2015, 2025) for hour in range(5))
    with pytest.raises(InputError, match="gap of 10 years"):
        case(tmp_path, f"time,irradiance,do\n{rows}")

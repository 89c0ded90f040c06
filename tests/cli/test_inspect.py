import re

from typer.testing import CliRunner

from opcua_softsensor.cli import application
from opcua_softsensor.errors import InputError

LOG = "Pond\nZeit;T (°C);DO [%sat]\n" + "".join(
    f"01/02/2024 10:{minute};2{minute},5;NA\n" for minute in (10, 11, 12, 30)
)


def inspect(folder, *options):
    (folder / "log.csv").write_bytes(LOG.encode("utf-16"))
    return CliRunner().invoke(application(), ["inspect", str(folder / "log.csv"), *options])


def test_it_shows_what_was_understood_and_writes_it_clean(tmp_path):
    result = inspect(
        tmp_path, "--date-order", "day-first", "--zone", "Europe/Berlin", "--out", str(tmp_path / "out.csv")
    )
    shown = re.sub(" +", " ", result.output)
    for fact in ("Format delimited text", "Encoding UTF-16", "Step 60 s", "Gaps 1", "18 min", "T degC 4 210.5 230.5"):
        assert fact in shown
    assert "2024-02-01 10:10:00+01:00 to 2024-02-01 10:30:00+01:00" in shown
    assert (tmp_path / "out.csv").read_text().startswith("time,T [degC],DO [%]\n2024-02-01T10:10:00+01:00,210.5,\n")


def test_doubts_and_bad_options_name_the_flag(tmp_path):
    for options, flag in (((), "--date-order"), (("--zone", "Europe/Berlim"), "--zone.*Europe/Berlin")):
        error = inspect(tmp_path, *options).exception
        assert isinstance(error, InputError)
        assert re.search(flag, str(error))


def test_samples_keep_their_replicates_and_times_of_receipt(tmp_path):
    text = "time [h],received [h],X\n2.0,,0.5\n2.0,6.5,0.6\n30.0,31.0,0.9\n"
    (tmp_path / "lab.csv").write_text(text)
    CliRunner().invoke(application(), ["inspect", str(tmp_path / "lab.csv"), "--out", str(tmp_path / "out.csv")])
    assert (tmp_path / "out.csv").read_text() == text


def test_rows_units_and_clocks_can_be_set(tmp_path):
    (tmp_path / "log.csv").write_text("time [h],jar,T\n0,x,70\n0,y,80\n1,x,71\n1,y,81\n")
    options = ["--select", "y", "--units", "T=°F", "--clock-offset", "30 min", "--out", str(tmp_path / "out.csv")]
    CliRunner().invoke(application(), ["inspect", str(tmp_path / "log.csv"), *options])
    assert (tmp_path / "out.csv").read_text() == "time [h],T [degF]\n0.5,80.0\n1.5,81.0\n"

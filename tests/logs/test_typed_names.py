"""A laboratory's long table, in which the name of each quantity is typed again in every row."""

from opcua_softsensor.configuration.log_settings import LogSettings
from opcua_softsensor.logs.inspection import inspect_file


def test_a_slip_in_a_name_makes_no_new_quantity(tmp_path):
    names = ["biomass", "Biomass", "biomass", "biomass.", "P", "P", "p"]
    (path := tmp_path / "lab.csv").write_text(
        "time [h],analyte,result\n" + "".join(f"{hour},{name},{hour}.5\n" for hour, name in enumerate(names))
    )
    found = {series.name: series.values.tolist() for series in inspect_file(path, LogSettings(), True).series}
    assert found == {"biomass": [0.5, 1.5, 2.5, 3.5], "P": [4.5, 5.5], "p": [6.5]}

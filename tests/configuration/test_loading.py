import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.resources import EXAMPLES, example_names
from opcua_softsensor.service.checking import check_file

TANK = """\
[plants.scada]
endpoint = "opc.tcp://127.0.0.1:4841"
security = "none"

[reactors.R]
model = "stirred-tank"
adapt = ["mu_max"]

[reactors.R.parameters]
kla = "0.115 1/min"

[reactors.R.signals]
do = { tag = "ns=2;s=DO", unit = "mg/L" }
irradiance = {}

[reactors.R.tuning]
R = { do = 0.06 }
"""


@pytest.fixture
def load(tmp_path):
    def load(text=TANK, *overrides):
        (tmp_path / "plant.toml").write_text(text)
        configuration = Configuration(tmp_path / "plant.toml", overrides)
        check_file(configuration, configuration.designs())
        return configuration.design()

    return load


def test_units_defaults_and_overrides(load):
    design = load(TANK, "reactors.R.cycle=5 s", "reactors.R.tuning.Q.do=2", "reactors.R.parameters.mu_max=0.2")
    assert design.cycle == 5000
    assert design.tuning["parameters.kla"] == pytest.approx(6.9)
    assert (design.tuning["Q.do"], design.tuning["x0.mu_max"]) == (2, 0.2)
    assert [(signal.name, signal.source) for signal in design.signals] == [
        ("irradiance", "written"),
        ("dilution_rate", "constant"),
        ("do", "tag"),
    ]


def test_p0_may_be_a_matrix(load):
    design = load(TANK + "P0 = [[4, 1, 0], [1, 1, 0], [0, 0, 0.01]]")
    assert design.estimator.start(design.tuning).covariance[0].tolist() == [4, 1, 0]


def test_tuning_may_stay_for_a_parameter_that_is_no_longer_adapted(load):
    assert "Q.ro_max" not in load(TANK + "Q = { ro_max = 1 }").tuning


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("model =", "modle =", ["line 6", "reactors.R.modle", "Did you mean 'model'"]),
        ("stirred-tank", "stired-tank", ["line 6", "Did you mean 'stirred-tank'"]),
        ('["mu_max"]', '["mumax"]', ["line 7", "Did you mean 'mu_max'"]),
        ('["mu_max"]', '"mu_max"', ["line 7", "must be a list"]),
        ("0.115 1/min", "3 g/L", ["line 10", "parameters.kla", "cannot be converted"]),
        ('"0.115 1/min"', "-1", ["line 10", "out of range"]),
        ("kla =", "kl =", ["line 10", "Did you mean 'kla'"]),
        ("ns=2;s=DO", "DO", ["line 13", "signals.do.tag", "not a NodeId"]),
        ('unit = "mg/L"', 'unit = "degC"', ["line 13", "signals.do.unit"]),
        ('unit = "mg/L"', 'units = "mg/L"', ["line 13", "Did you mean 'unit'"]),
        ('unit = "mg/L"', 'plant = "plc"', ["line 13", "unknown plant 'plc'"]),
        ('unit = "mg/L"', "value = 3", ["line 13", "both a tag and a value"]),
        ("irradiance = {}", "", ["signals.irradiance", "needs this input"]),
        ("irradiance = {}", 'irradiance = { lag = "1 min" }', ["line 14", "does not apply"]),
        ("do = 0.06", "do = -1", ["line 17", "tuning.R.do", "out of range"]),
        ("do = 0.06", "do = nan", ["line 17", "not a finite number"]),
        ("R = { do = 0.06 }", "R = 0.06", ["line 17", "must be a table"]),
        ("R = { do = 0.06 }", "P0 = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]", ["line 17", "positive semi-definite"]),
        ('security = "none"', 'security = "sign"', ["line 3", "'encrypted', 'signed' or 'none'"]),
        ("opc.tcp://", "http://", ["line 2", "opc.tcp://127.0.0.1:4840"]),
        ("reactors.R", 'reactors."R.1"', ["cannot be a name"]),
    ],
)
def test_a_mistake_names_the_file_the_line_the_key_and_the_remedy(load, old, new, parts):
    with pytest.raises(InputError) as caught:
        load(TANK.replace(old, new))
    assert all(part in str(caught.value) for part in ["plant.toml", *parts]), caught.value


@pytest.mark.parametrize(
    ("override", "message"),
    [("cycle", "dotted.key=VALUE"), ("reactors.R.cycle=0", "with --set"), ("reactors.R.model.x=1", "not a table")],
)
def test_a_wrong_override_says_so(load, override, message):
    with pytest.raises(InputError, match=message):
        load(TANK, override)


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_valid(name):
    configuration = Configuration(EXAMPLES / f"{name}.toml")
    check_file(configuration, configuration.designs())
    assert configuration.designs()


def test_a_table_that_only_an_override_makes_is_not_blamed_on_a_line(tmp_path):
    (tmp_path / "a.toml").write_text('[reactors.R]\nmodel = "stirred-tank"\n')
    with pytest.raises(InputError, match=r"a\.toml with --set: reactors\.R\.loops\.air: .*process_value"):
        Configuration(tmp_path / "a.toml", ["reactors.R.loops.air.mode=automatic"])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("reactors.PBR2.cycle=10", "with --set: reactors.PBR2: has no model.*'PBR1'"),
        ("cycle=10", "Did you mean reactors.PBR1.cycle"),
        ("reactors.PBR1.signals.do.tag=ns=65536;s=x", "is not a NodeId"),
        ("reactors.PBR1.signals.do.tag=ns=2;i=4294967296", "is not a NodeId"),
        ("reactors.PBR1.signals.do.tag=ns=2;g=" + "-" * 36, "is not a NodeId"),
    ],
)
def test_slips_are_named_for_what_they_are(override, message):
    with pytest.raises(InputError, match=message):
        Configuration(EXAMPLES / "stirred-tank.toml", [override]).design()


@pytest.mark.parametrize("tag", ["ns=65535;i=4294967295", "g=09087e75-8e5e-499b-954f-F2A9603DB28A"])
def test_the_greatest_node_ids_pass(tag):
    design = Configuration(EXAMPLES / "stirred-tank.toml", [f"reactors.PBR1.signals.do.tag={tag}"]).design()
    assert design.probes[0].settings.tag == tag


def test_gains_may_stay_in_the_file_while_nothing_is_adapted():
    example, none = EXAMPLES / "stirred-tank.toml", "reactors.PBR1.adapt=[]"
    assert "gain.mu_max" not in Configuration(example, [none]).design().tuning
    with pytest.raises(InputError, match="unknown name 'mu'"):
        Configuration(example, [none, "reactors.PBR1.tuning.gain.mu=1"]).design()


@pytest.mark.parametrize(("name", "message"), [("a", r"Did you mean .*a\.toml"), ("log.csv", "comes before other")])
def test_a_wrong_file_in_place_of_the_configuration(tmp_path, name, message):
    (tmp_path / "a.toml").touch()
    (tmp_path / "log.csv").write_text("time,do\n")
    with pytest.raises(InputError, match=message):
        Configuration(tmp_path / name)

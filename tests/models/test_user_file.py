import math
from pathlib import Path

import casadi
import pytest

from opcua_softsensor.errors import InputError, SettingError
from opcua_softsensor.modelling.system import System
from opcua_softsensor.modelling.user_file import model_file
from opcua_softsensor.models.catalog import load_process

SOURCE = """\
import math

import casadi
import numpy as np


def build(model):
    light = model.input("light", "umol/m2/s", minimum=0)  # µmol, at 25 °C
    x = model.state("biomass", "g/L", initial=0.5)
    growth = 0.1 * light / (200 + light)
    model.rate(x, growth * x)
    model.measurement("turbidity", "1", 2 * x, variance=0.01)
"""


def load(folder, source=SOURCE, name="my_model.py:build", **configured):
    (folder / "my_model.py").write_bytes(source if isinstance(source, bytes) else source.encode())
    return load_process(name, configured, folder)


def message_of(folder, *arguments):
    with pytest.raises(InputError) as caught:
        load(folder, *arguments)
    return str(caught.value)


def with_line(number, text):
    lines = SOURCE.splitlines()
    lines[number - 1] = "    " + text
    return "\n".join(lines)


def rate_of(process):
    return float(System(process).function("rate", process.equations["biomass"])(0.5, 200, []))


@pytest.mark.parametrize("name", ["my_model.py:build", "my_model.py", "./my_model.py : build", ".\\my_model.py:build"])
def test_a_file_beside_the_configuration_is_a_model(tmp_path, name):
    assert rate_of(load(tmp_path, name=name)) == pytest.approx(0.025)
    assert [path.name for path in tmp_path.iterdir()] == ["my_model.py"]


def test_a_windows_path_keeps_its_own_colon():
    assert model_file(r"C:\Plant models\tank.py:build") == Path("C:/Plant models/tank.py")
    assert model_file(r"C:\Plant models\tank.py") == Path("C:/Plant models/tank.py")
    assert model_file("stirred-tank") is None


def test_an_absolute_path_ignores_the_folder(tmp_path):
    load(tmp_path)
    assert rate_of(load_process(f"{tmp_path / 'my_model.py'}:build", folder=Path("elsewhere"))) == pytest.approx(0.025)


def test_a_changed_file_is_read_again(tmp_path):
    load(tmp_path)
    assert rate_of(load(tmp_path, SOURCE.replace("0.1 *", "0.2 *"))) == pytest.approx(0.05)


@pytest.mark.parametrize(
    "data",
    [
        SOURCE.encode("utf-8-sig"),
        SOURCE.replace("\n", "\r\n").encode("utf-16"),
        ("\ufeff" + SOURCE).encode("utf-16-be"),
        ("# coding: cp1252\n" + SOURCE).encode("cp1252"),
    ],
    ids=["utf-8-sig", "utf-16", "utf-16-be", "declared"],
)
def test_an_encoding_that_the_file_marks_is_read(tmp_path, data):
    assert rate_of(load(tmp_path, data)) == pytest.approx(0.025)


@pytest.mark.parametrize(("encoding", "place"), [("cp1252", "my_model.py, line 8:"), ("utf-16-le", "my_model.py")])
def test_an_encoding_that_it_does_not_mark_is_refused(tmp_path, encoding, place):
    message = message_of(tmp_path, SOURCE.encode(encoding))
    assert place in message
    assert message.endswith("Save the file as UTF-8.")


@pytest.mark.parametrize(
    ("line", "text", "expected"),
    [
        (10, "growth = 0.1 light", "not valid Python"),
        (10, "  growth = 0.1", "unexpected indent"),
        (10, "growth = 0.1 * ligth", "'ligth' is not defined. Did you mean 'light'?"),
        (10, "growth = exp(-x)", "Write casadi.exp"),
        (10, "growth = math.exp(-x)", "casadi.exp"),
        (10, "growth = max(0, math.log(x))", "casadi.log"),
        (10, "growth = int(x)", "need a number"),
        (10, "growth = np.exp(-x)", "NumPy's functions are not for symbols"),
        (10, "growth = np.where(x > 1, 0, 1)", "NumPy's functions are not for symbols"),
        (10, "growth = 0.1 if light > 5 else 0", "casadi.if_else"),
        (10, "growth = min(x, 1)", "casadi.fmin"),
        (10, "growth = x ^ 2", "Write **"),
        (10, "growth = casadi.exp('x')", "no number or symbol"),
        (10, "growth = casadi.expo(x)", "Did you mean 'exp'?"),
        (10, "growth = 1 / 0", "ZeroDivisionError"),
        (10, "import a_package_that_is_missing", "only what is installed"),
        (10, "raise SystemExit(0)", "must not end the program"),
        (10, "growth = model.paramter('mu', '1/h', 0.1)", "Did you mean 'parameter'?"),
        (10, "growth = model.parameter('mu', 'per fortnite', 0.1)", "unknown unit 'per fortnite'"),
        (10, "growth = model.parameter('mu', 0.1, '1/h')", "a name and a unit"),
        (10, "growth = model.parameter('mu', '1/h', x)", "plain number"),
        (10, "growth = model.parameter('mu', '1/h', 0.1, span=(1, 0))", "lower end first"),
        (10, "growth = model.parameter('biomass', '1/h', 0.1)", "declared twice"),
        (10, "growth = model.output('mu', '1/h', casadi.log(x - 1))", "the output of 'mu' is not finite"),
        (10, "growth = model.state('mu', '1/h', initial=0.1)", "'mu' has no equation"),
        (9, "x = model.state('biomass', 'g/L')", "'initial'"),
        (9, "x = model.state('biomass', 'g/L', initial=1, process_noise=-1)", "at least 0"),
        (11, "model.rate(x, growth / (x - 0.5))", "the rate of 'biomass' is not finite at the starting values"),
        (11, "model.rate(x, casadi.sqrt(x - 0.5))", "no finite slope"),
        (11, "model.rate(x, casadi.SX.sym('k') * x)", "uses 'k'"),
        (11, "model.rate('biomass', growth)", "what model.state() returned"),
        (12, "model.measurement('turbidity', '1', x, variance=0)", "above 0"),
    ],
)
def test_a_mistake_gives_its_line_and_a_remedy(tmp_path, line, text, expected):
    message = message_of(tmp_path, with_line(line, text))
    assert message.startswith(f"{tmp_path / 'my_model.py'}, line {line}: ")
    assert expected in message
    assert "\n" not in message


def test_a_mistake_in_a_helper_gives_the_helpers_line(tmp_path):
    source = with_line(10, "growth = decay(x)") + "\ndef decay(x):\n    return math.exp(-x)\n"
    assert ", line 14: " in message_of(tmp_path, source)


@pytest.mark.parametrize(
    ("source", "name", "expected"),
    [
        (SOURCE, "other.py:build", "other.py: there is no such file"),
        (SOURCE, "my_model.py:biuld", "Did you mean 'build'?"),
        ("", "my_model.py:build", "'def build(model):'"),
        ("def build():\n    pass", "my_model.py:build", "line 1: 'build' must take one argument"),
        ("def build(model):\n    pass", "my_model.py:build", "my_model.py: the model has no state"),
        (SOURCE, "my_model:build", '"my_model.py:build"'),
        (SOURCE, "stired-tank", "Did you mean 'stirred-tank'?"),
    ],
)
def test_a_missing_piece_is_named(tmp_path, source, name, expected):
    assert expected in message_of(tmp_path, source, name)


def test_math_and_numpy_still_work_on_numbers_and_casadi_is_left_as_it_was(tmp_path):
    source = with_line(10, "growth = np.exp(0) * math.sqrt(0.01) * light / (200 + light)")
    assert rate_of(load(tmp_path, source)) == pytest.approx(0.025)
    message_of(tmp_path, with_line(10, "growth = math.exp(x)"))
    assert math.isnan(float(casadi.SX.sym("x")))


def test_a_wrong_setting_is_blamed_on_the_configuration(tmp_path):
    with pytest.raises(SettingError, match=r"^parameters\.cells"):
        load(tmp_path, with_line(10, "growth = model.setting('cells', '1', 3)"), cells=2.5)

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opcua_softsensor.configuration.toml_file import line_of, read_toml
from opcua_softsensor.errors import InputError


def read(folder, text, encoding="utf-8"):
    (folder / "plant.toml").write_bytes(text.encode(encoding))
    return read_toml(folder / "plant.toml")[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_as_notepad_saves_it(tmp_path, encoding, line_end):
    text = '# Étang\n[a]\nunit\xa0= "°C"\n'.replace("\n", line_end)
    assert read(tmp_path, text, encoding) == {"a": {"unit": "°C"}}


@pytest.mark.parametrize(
    "path",
    [
        r"C:\Users\me\data",
        r"C:\temp\new",
        "D:\\",
        "C:\\data\\",
        r"\\server\share",
        r"data\new",
        r"C:\uface",
        r"..\my model.py:build",
    ],
)
def test_windows_paths(tmp_path, path):
    assert read(tmp_path, f'a = "{path}"  # it\'s "here"\nb = "{path}"\nc = \'{path}\'\n') == dict.fromkeys("abc", path)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"C:\\temp\\new", r"C:\temp\new"),
        (r"ns=3;s=\"DB\".\"DO\"", 'ns=3;s="DB"."DO"'),
        (r"\u00b0C", "°C"),
        (r"a\", b", 'a", b'),
    ],
)
def test_proper_escapes_keep_their_meaning(tmp_path, written, meant):
    assert read(tmp_path, f'a = "{written}"\n') == {"a": meant}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("cycle = 60 s", "in quotes"),
        ("kla = 6,9", "decimal point"),
        ("on = True", "lower case"),
        ("model = \u201craceway\u201d", "straight quotes"),
        ("x = 2", "already given"),
        ('model = "raceway', "close every quote"),
    ],
)
def test_errors_give_file_line_and_remedy(tmp_path, line, remedy):
    with pytest.raises(InputError, match=rf"plant\.toml, line 3.*{remedy}"):
        read(tmp_path, f"[a]\nx = 1\n{line}\ny = 2\n")


def test_notepad_s_hidden_extension(tmp_path):
    (tmp_path / "plant.toml.txt").touch()
    with pytest.raises(InputError, match=r"plant\.toml\.txt"):
        read_toml(tmp_path / "plant.toml")


LINES = '''top = """
x = 1"""
[reactors."PBR 1"]  # [not.this]
adapt = [
  "a=b", [1],
]
signals.do.tag = "x"
[reactors."PBR 1".tuning]
events = [{ at = 1 },
  { amount = 2 }]
Q = { biomass = 1, do = { deep = 2 }, last = 3 }
[[lists]]
key = 1
'''


@pytest.mark.parametrize(
    ("key", "line"),
    [
        ("reactors.PBR 1.adapt.0", 4),
        ("reactors.PBR 1.signals.do.unit", 7),
        ("reactors.PBR 1.model", 3),
        ("reactors.PBR 1.tuning.events.amount", 10),
        ("reactors.PBR 1.tuning.Q.last", 11),
        ("reactors.PBR 1.tuning.R.do", 8),
        ("lists.key", 13),
        ("x", None),
    ],
)
def test_the_line_of_a_key(tmp_path, key, line):
    read(tmp_path, LINES)
    assert line_of(tmp_path / "plant.toml", key) == line


@given(st.binary(max_size=60) | st.text("a=\"'\\[]{}#.,\n C:1", max_size=30).map(str.encode))
def test_arbitrary_bytes_give_a_document_or_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "arbitrary.toml"
    path.write_bytes(content)
    try:
        keys = list(read_toml(path)[1])
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017
    else:
        assert all(line_of(path, key) for key in keys if key.isalnum())

"""Commands run in the test's own process, and the tables that they write."""

import polars as pl
from typer.testing import CliRunner

from opcua_softsensor.cli import application


def softsensor(*arguments, typed=None):
    """All that a command printed. Bad input arrives as an InputError."""
    result = CliRunner().invoke(application(), list(map(str, arguments)), typed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def table(path):
    """With the units taken off its headers."""
    return pl.read_csv(path, infer_schema_length=None).rename(lambda name: name.split(" [")[0])

"""`softsensor tags`, the information model, and the reference page."""

import asyncio
import csv
import inspect
import re
from pathlib import Path

import pytest
from asyncua import Server, ua
from lxml import etree
from typer.testing import CliRunner

from opcua_softsensor.cli import application
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError
from opcua_softsensor.opcua.server.address_space import NODESET
from opcua_softsensor.opcua.server.stack import browsing
from opcua_softsensor.opcua.server.stack.session import GatedServer
from opcua_softsensor.opcua.variants import CODES, engineering_units
from opcua_softsensor.service.service import serving
from validation.rigs.processes import connected
from validation.rigs.reactors import merged
from validation.rigs.services import PUSHED, write_configuration

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/reference/opcua.md").read_text("utf-8")
UA = {"ua": "http://opcfoundation.org/UA/2011/03/UANodeSet.xsd"}
HAS_TYPE, MANDATORY, ANY_VARIABLE = "i=40", "i=78", "i=63"

MODEL = """
def build(model):
    level = model.state("level", "g/L", initial=1.0, description='=1+1, "µ" <b> & \\x01')
    model.rate(level, -level)
"""
EVERYTHING = merged(
    PUSHED,
    {
        "cycle": "1 min",
        "adapt": ["mu_max"],
        "signals": {"do": {"drift": 0.1}},
        "estimates": {"biomass": {"low_alarm": 0.1, "high_alarm": 2}},
        "loops": {"air": {"controller": "pid", "process_value": "do", "modulator": "none"}},
    },
)
OTHERS = {
    "Long pond": {"model": "raceway", "parameters": {"cells": 5}, "signals": {"irradiance": {"value": 9}}},
    "Own": {"model": "typed.py:build", "signals": {}},
}


def tags(*arguments):
    return CliRunner().invoke(application(), ["tags", *map(str, arguments)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tags")
    (folder / "typed.py").write_text(MODEL, "utf-8")
    path, _ = write_configuration(folder, EVERYTHING, reactors=OTHERS)
    result = tags(path, "--out", folder / "tags.csv", "--out", folder / "tags.xml")
    assert result.exception is None
    assert not (folder / "softsensor-data").exists()
    return folder


@pytest.fixture(scope="module")
def rows(folder):
    with (folder / "tags.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row.pop("node_id").removeprefix("ns=2;s="): row for row in csv.DictReader(file)}


def test_a_row_says_what_a_screen_needs_and_text_stays_text(rows):
    def cells(name):
        return ",".join(rows[name].values())

    assert cells("R.Estimates.biomass.Value") == "Double,,g/L,0,3,read,,yes,Dry weight"
    assert cells("R.Loops.air.Mode").startswith("Int32,,,,,read-write,operator,no,")
    assert cells("R.Tuning.P0Matrix").startswith("Double,5x5,,,,read-write,engineer,no,")
    assert cells("R.Commands.StartBatch").startswith("Method,,,,,call,engineer,no,")
    assert float(rows["R.Signals.do.Innovation"]["range_low"]) < 0
    assert rows["Own.Estimates.level.Value"]["description"].startswith('\'=1+1, "µ" <b> &')


async def test_it_lists_what_is_served_and_works_while_the_service_runs(folder, rows):
    configuration = Configuration(folder / "test.toml")
    async with serving(configuration) as service, connected(configuration.settings.server.endpoint) as client:
        served = {node.Identifier for node in (*service.space.variables, *service.space.methods)}
        assert served == rows.keys()
        options = "--reactor", "R", "--set", "server.publish_float=true"
        result = await asyncio.to_thread(tags, folder / "test.toml", *options)
        assert "\nns=2;s=R.Estimates.biomass.Value,Float," in result.stdout
        assert not re.search("Double|Own", result.stdout)
        assert await client.read("Parameters.kla") > 0


def test_a_name_that_cannot_be_written_is_refused_with_its_cause(folder):
    for name, cause in (("test.toml", r"\.csv .* \.xml"), ("missing/tags.csv", "no folder")):
        error = tags(folder / "test.toml", "--out", folder / name).exception
        assert isinstance(error, InputError)
        assert re.search(cause, str(error))


def test_the_export_and_the_types_pass_the_schema(folder, real_data):
    schema = etree.XMLSchema(etree.parse(real_data / "opcua/UANodeSet.xsd"))
    for path in (NODESET, folder / "tags.xml"):
        schema.assertValid(etree.parse(path))


def test_every_instance_has_the_mandatory_members_of_its_type_and_no_others(folder):
    nodes = {node.get("NodeId"): node for node in etree.parse(folder / "tags.xml").xpath("/*/*[@NodeId]")}
    members = {}
    for node in nodes.values():
        members.setdefault(node.get("ParentNodeId"), {})[node.get("BrowseName")] = node

    def target(node, *kinds):
        references = node.xpath("ua:References/ua:Reference", namespaces=UA)
        return next((one.text for one in references if one.get("ReferenceType") in kinds), None)

    used = set()
    for name, node in nodes.items():
        if ";s=" not in name:
            continue
        assert node.get("ParentNodeId") in nodes or node.get("ParentNodeId") == "i=85"
        used.add(kind := target(node, HAS_TYPE))
        if kind == f"i={ua.ObjectIds.AnalogItemType}":
            assert {"EURange", "EngineeringUnits"} <= members[name].keys()
        if kind and kind in members:
            others = {member for member, own in members[name].items() if not own.tag.endswith("UAMethod")}
            assert others <= members[kind].keys(), name
        for member, declared in members.get(kind, {}).items() if kind else ():
            if (own := members[name].get(member)) is None:
                assert target(declared, "HasModellingRule") != MANDATORY, f"{name} lacks {member}"
            else:
                assert own.tag == declared.tag
                assert target(declared, "HasTypeDefinition") in (target(own, HAS_TYPE), ANY_VARIABLE), name
    assert {name for name, node in nodes.items() if node.tag.endswith("UAObjectType")} <= used


async def test_another_server_can_import_the_export(folder, tmp_path):
    await asyncio.to_thread(tags, folder / "test.toml", "--reactor", "R", "--out", tmp_path / "one.xml")
    server = Server(iserver=GatedServer())
    await server.init()
    await server.import_xml(str(tmp_path / "one.xml"))

    async def value(*path):
        return await (await server.nodes.objects.get_child(["2:R", *path])).read_value()

    biomass = "2:Estimates", "2:biomass", "2:Value"
    assert await value(*biomass, "0:EURange") == ua.Range(0, 3)
    assert (await value(*biomass, "0:EngineeringUnits")).UnitId == 18252
    assert await value("2:Parameters", "2:mu_max") == 0.119
    assert "biomass" in await value("2:State", "2:Names")
    assert (await value("2:Lab", "2:SubmitSample", "0:InputArguments"))[1].Name == "Values"


def test_unit_codes_are_those_of_the_standard(real_data):
    with (real_data / "opcua/UNECE_to_OPCUA.csv").open(encoding="utf-8-sig") as file:
        standard = {row["UNECECode"]: row for row in csv.DictReader(file)}
    spelled = {"%": "% or pct", "degC": "°C", "1/s": "s⁻¹", "1/d": "d⁻¹", "g/g": "kg/kg"}
    for unit, code in CODES.items():
        assert engineering_units(unit).UnitId == int(standard[code]["UnitId"])
        assert standard[code]["DisplayName"] == spelled.get(unit, unit.translate(str.maketrans("L23u", "l²³µ")))
    assert engineering_units("umol/m2/s").UnitId == -1


def test_the_reference_page_lists_each_status_code():
    modules = [
        "variants",
        "server/gate",
        "server/history",
        "server/processed_history",
        "server/aggregates",
        "server/conditions",
    ]
    modules += [f"server/stack/{name}" for name in ("reading", "events", "items")]
    source = "".join((ROOT / f"opcua_softsensor/opcua/{name}.py").read_text("utf-8") for name in modules)
    source += inspect.getsource(browsing.unsealed)
    codes = r"((?:Bad|Good)[A-Z]\w+)"
    assert set(re.findall(f"`{codes}`", PAGE)) == set(re.findall(rf"odes\.{codes}", source))

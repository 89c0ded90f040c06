"""The code on the how-to page, and the yeast example that it builds."""

import pytest

from opcua_softsensor.errors import InputError
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.resources import EXAMPLES
from tests.manual.pages import ROOT, texts_of
from tests.support.models import Vessel

PAGE = ROOT / "docs" / "how-to" / "own-model.md"
*STEPS, EVENT = texts_of(PAGE, "python")
SOURCE = "\n".join(STEPS)


def test_the_steps_add_up_to_the_shipped_example():
    assert (EXAMPLES / "yeast.py").read_text(encoding="utf-8") == SOURCE


def test_the_event_dilutes_the_biomass(tmp_path):
    (tmp_path / "yeast.py").write_text("\n".join([*STEPS[:2], EVENT, *STEPS[2:]]))
    vessel = Vessel(f"{tmp_path}/yeast.py", air_flow=0.5, feed=0).enter("top_up", 0.25)
    assert (vessel["biomass"], vessel["volume"]) == pytest.approx((1, 0.75))


def test_the_mistake_reads_as_shown(tmp_path):
    (tmp_path / "yeast.py").write_text(SOURCE.replace("critical**4", "critcal**4"))
    with pytest.raises(InputError) as caught:
        load_process("yeast.py:build", folder=tmp_path)
    assert str(caught.value).endswith(texts_of(PAGE, "text")[0].strip())


def test_a_respiring_culture_gains_its_yield_for_each_mole_of_co2():
    steady = 0.0095 * 200 * 0.0069
    vessel = Vessel(f"{EXAMPLES}/yeast.py", air_flow=0.5, feed=0.0069, biomass=30, co2_rate=steady, biomass_yield=60)
    assert vessel.reading("co2") == pytest.approx(0.04 + 100 * steady * 24.5 / 30)
    vessel.wait(10, steps=10)
    assert vessel["biomass"] * vessel["volume"] == pytest.approx(15 + 60 * steady * 10, rel=1e-3)

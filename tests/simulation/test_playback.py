import math

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.simulation.logs import play

CONFIGURATION = """
[reactors.Tank]
model = "aerobic-tank"
stale_after = "5 min"
signals = { do = {}, dilution_rate = {} }
"""


def test_a_tag_is_bad_wherever_replay_counts_it_as_lost(tmp_path):
    rows = (f"{minute},{'' if 10 < minute < 30 or minute > 40 else 7},0.1" for minute in range(60))
    (log := tmp_path / "log.csv").write_text("\n".join(["time [min],do,dilution_rate", *rows]))
    (path := tmp_path / "tank.toml").write_text(CONFIGURATION)
    configuration = Configuration(path)
    recording = load_case(configuration, [log]).recording
    shown = {one.time: one.readings["do"] for one in play(recording, configuration.design()) if "do" in one.readings}
    cycles = recording.cycles()
    bad = [math.isnan(shown[max(time for time in shown if time <= end)]) for end in cycles.times]
    assert bad == (cycles.quality[:, -1] == Quality.LOST).tolist()
    assert bad[-1]

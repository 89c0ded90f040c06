"""A stirred tank with one loop, named `air`."""

import tomlkit

from opcua_softsensor.configuration.loading import Configuration


def tank_with_loop(folder, loop, **reactor):
    signals = {"do": {}, "irradiance": {"value": 400}}
    table = {"model": "stirred-tank", "clock": "plant", "signals": signals, "loops": {"air": loop}, **reactor}
    path = folder / "tank.toml"
    plants = {"scada": {"endpoint": "opc.tcp://127.0.0.1:1", "security": "none"}}
    path.write_text(tomlkit.dumps({"plants": plants, "reactors": {"Tank": table}}), "utf-8")
    return Configuration(path)

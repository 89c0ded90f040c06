"""`pond`, `raceway` and `stirred-tank` on a real pond and a real photobioreactor, against holding the last result.

python -m validation.pond
"""

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import to_datetime
from validation.holding import configured, contest
from validation.recipes import commands_of, remade, reproduction_row
from validation.scoring import Row, print_rows

EACH_FOURTH, DAILY = slice(None, None, 4), slice(None, None, 24)
# Set by hand, so that its rates of oxygen and of removal are about those that `pond` finds.
_RACEWAY = (
    'cycle="15 min"',
    "parameters={cells=1, depth=0.25, k_paddle=0, k_channel=0.5, pmax=6.5e-6, r_o2=1.2e-6, biomass_yield=0.5}",
    'signals.do_channel={column="do"}',
    "signals.medium_flow.value=0.9",
    "tuning.x0.biomass=0.24",
)


def palmerston(data: Path, configuration: Configuration) -> Case:
    folder = data / "palmerston"
    return load_case(configuration, [folder / "probes.csv", folder / "light.csv"], folder / "samples.csv")


def cyanothece(data: Path, model: str, *keys: str) -> Case:
    folder, signals = data / "cyanothece", ("do", "irradiance", "dilution_rate")
    return load_case(configured(model, signals, *keys), [folder / "log.csv"], folder / "samples.csv")


def rows(data: Path, remaking: bool = True) -> Iterator[Row]:
    """Every result is scored, entered or not. `remaking` takes minutes."""
    fitted = palmerston(data, Configuration(EXAMPLES / "palmerston.toml"))
    yield from contest(fitted).rows("palmerston, all results", 0.85, honest=True)
    yield from contest(fitted, EACH_FOURTH).rows("palmerston, each fourth", 0.75, honest=True)
    plain = palmerston(data, configured("pond", ("do", "irradiance", "temperature"), 'cycle="15 min"'))
    yield from contest(plain)[5:].rows("pond's defaults, from the sixth result", 1, honest=True)
    yield from contest(plain, EACH_FOURTH).rows("pond's defaults, each fourth")
    sparged = cyanothece(data, "pond", "parameters.kla=20")
    yield from contest(sparged, DAILY).rows("pond on Cyanothece, kla 20 /h", 1)
    yield from contest(cyanothece(data, "pond"), DAILY).rows("pond on Cyanothece, an open pond's kla")
    inoculum = "tuning.x0.biomass=0.345"
    yield from contest(cyanothece(data, "stirred-tank", inoculum), DAILY).rows("stirred-tank's defaults on Cyanothece")
    tank = cyanothece(data, "stirred-tank", inoculum, "tuning.doubt.oxygen_bursts=15")
    yield from contest(tank, DAILY).rows("stirred-tank on Cyanothece, with bursts by day", 1)
    if remaking:
        for (name, case), hours in product((("pond", sparged), ("stirred-tank", tank)), (2, 8, 16)):
            yield from contest(case, slice(hours, None, 24)).rows(f"{name} on Cyanothece, {hours} h after dawn")
        raceway = palmerston(data, configured("raceway", ("irradiance", "temperature"), *_RACEWAY))
        yield from contest(raceway).rows("raceway on the pond, all results", 1)
        yield from contest(raceway, EACH_FOURTH).rows("raceway on the pond, each fourth")
        middle = (fitted.recording.start + fitted.recording.last_cycle) // 2
        halved = [[*command, "--until", to_datetime(middle).isoformat()] for command in commands_of("palmerston")]
        later = contest(fitted, tuning=remade("palmerston", data / "palmerston", halved))
        first = sum(note.taken <= middle for note in fitted.notes)
        yield from later[first:].rows("palmerston, fitted on the first half, on the second", 1)
        yield reproduction_row("palmerston", data / "palmerston")


if __name__ == "__main__":
    sys.exit(print_rows(rows))

"""The `fumaric-run` example on the real run of Roos (2019). In-sample: its settings were chosen on this run.

python -m validation.fumaric
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from opcua_softsensor.api.data import load_case
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import HOUR
from validation.recipes import reproduction_row
from validation.scoring import Predictions, Row, band_rows, predictions, print_rows, rms, simulated_case, started_at

TARGETS = {"glucose": 0.13, "fumaric_acid": 0.36, "ethanol": 0.115}  # g/L
LATE_STARTS = (45, 95)  # hours
REGIMES = {
    "leftover glucose, no ethanol": ("x0={glucose=2, enzyme_y=0, enzyme_z=0}", "parameters={acid_rate=0.03, k2=0}"),
    "a weak culture": ("x0={glucose=4, ethanol=1, biomass=3}", "parameters={acid_rate=0.012}"),
}
_HOURS = 186


def rows(data: Path) -> list[Row]:
    return [*real_rows(data), *elsewhere_rows(data), reproduction_row("fumaric-run", data / "fumaric")]


def real_rows(data: Path, estimators: Sequence[str] = ("ukf", "ekf")) -> list[Row]:
    """The baseline is the better of holding the last result and extending the last two."""
    found = []
    for estimator in estimators:
        case = _real_run(data, _configured(f'estimator="{estimator}"'))
        solutes, subject = predictions(Replay(case), *TARGETS), f"fumaric-run, {estimator}"
        for (name, target), solute in zip(TARGETS.items(), solutes, strict=True):
            baseline = min(rms(guess - solute.measured) for guess in (solute.held(0), _extended(solute)))
            measure = f"{subject}: RMS error of {name} before each result, g/L"
            found.append(Row(measure, rms(solute.errors), baseline, (0, target)))
        found += band_rows(subject, Predictions.join(solutes))
        breathing = [(s.sd[1:] > s.sd_afterwards[:-1]) & (s.sd_afterwards[1:] < s.sd[1:]) for s in solutes]
        measure = f"{subject}: share of bands that grow up to a result and shrink at it"
        found.append(Row(measure, float(np.mean(breathing)), None, (1, 1)))
    return found


def elsewhere_rows(data: Path) -> Iterator[Row]:
    """How the settings travel. Scored from the second result, against holding the last; there is no target."""
    configuration = _configured()
    real = _real_run(data, configuration)
    cases = {f"started at {hours} h": started_at(real, hours * HOUR) for hours in LATE_STARTS}
    cases |= {f"simulated, {name}": _simulated(configuration, plant) for name, plant in REGIMES.items()}
    for label, case in cases.items():
        solutes, subject = predictions(Replay(case), *TARGETS), f"fumaric-run, {label}"
        for name, solute in zip(TARGETS, solutes, strict=True):
            yield Row(f"{subject}: RMS error of {name}, g/L", rms(solute.errors[1:]), rms(np.diff(solute.measured)))
        yield band_rows(subject, Predictions.join([solute[1:] for solute in solutes]))[0]._replace(target=None)


def _configured(*overrides: str) -> Configuration:
    return Configuration(EXAMPLES / "fumaric-run.toml", [f"reactors.Fermenter.{override}" for override in overrides])


def _real_run(data: Path, configuration: Configuration) -> Case:
    return load_case(configuration, [data / "fumaric" / "run-7-feed.csv"], data / "fumaric" / "run-7-hplc.csv")


def _simulated(configuration: Configuration, plant: Sequence[str]) -> Case:
    design = _configured(*(f"simulation.{override}" for override in plant)).design()
    return simulated_case(configuration, design, _HOURS, seed=1)


def _extended(solute: Predictions) -> np.ndarray:
    """The line through the last two results, kept from going negative. The run starts with none of the solute."""
    times, values = np.append(0, solute.taken), np.append(0, solute.measured)
    slopes = np.append(0, np.diff(values) / np.diff(times))
    return np.asarray(np.maximum(values[:-1] + slopes[:-1] * np.diff(times), 0))


if __name__ == "__main__":
    sys.exit(print_rows(rows))

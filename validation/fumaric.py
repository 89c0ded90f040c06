"""The `fumaric-run` example on the real run of Roos (2019). In-sample: its settings were chosen on this run.

python -m validation.fumaric
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.studies.case import load_case
from opcua_softsensor.studies.replay import Replay
from validation.scoring import Predictions, Row, band_rows, predictions, print_rows, rms

TARGETS = {"glucose": 0.13, "fumaric_acid": 0.36, "ethanol": 0.115}  # g/L


def rows(data: Path, estimators: Sequence[str] = ("ukf", "ekf")) -> list[Row]:
    """The baseline is the better of holding the last result and extending the last two."""
    found = []
    for estimator in estimators:
        configuration = Configuration(EXAMPLES / "fumaric-run.toml", [f'reactors.Fermenter.estimator="{estimator}"'])
        case = load_case(configuration, [data / "fumaric" / "run-7-feed.csv"], data / "fumaric" / "run-7-hplc.csv")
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


def _extended(solute: Predictions) -> np.ndarray:
    """The line through the last two results, kept from going negative. The run starts with none of the solute."""
    times, values = np.append(0, solute.taken), np.append(0, solute.measured)
    slopes = np.append(0, np.diff(values) / np.diff(times))
    return np.maximum(values[:-1] + slopes[:-1] * np.diff(times), 0)


if __name__ == "__main__":
    sys.exit(print_rows(rows))

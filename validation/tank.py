"""The stirred tank on 100 simulated hours: `python -m validation.tank [SEEDS]`."""

import sys

import numpy as np

from validation.rigs.reactors import TANK, column, design_of, merged, replay, simulate

WRONG = {"mu_max": 0.099, "ro_max": 300}
CASES = {
    "right model": {},
    "starts 0.3 g/L too high": {"tuning": {"x0": {"biomass": 0.4}, "P0": {"biomass": 0.1}}},
    "two wrong parameters": {"parameters": WRONG},
    "the same, adapted": {"parameters": WRONG, "adapt": list(WRONG), "tuning": {"Q": {"biomass": 1e-7}}},
}
SETTLED = 5 * 60  # rows


def score(changes, columns, truth):
    """Relative RMS error with the filter and with the model alone, and each row's quality."""
    design = design_of(merged(TANK, {"tuning": {"P0": {"biomass": 1e-4}}}), **changes)  # the thesis's P0
    runs = [replay(design, columns, tuning={"commands.hold": hold}) for hold in (0, 1)]
    errors = [column(design, run, "biomass")[SETTLED:] / truth["biomass"][SETTLED:] - 1 for run in runs]
    return *(np.sqrt(np.mean(error**2)) for error in errors), runs[0].quality


def main(seeds):
    runs = [simulate(design_of(), 100, seed) for seed in range(seeds)]
    for name, changes in CASES.items():
        filtered, alone, qualities = zip(*(score(changes, *run) for run in runs), strict=True)
        alarms = [np.argmax(quality > 0) / 60 for quality in qualities if quality.any()]
        first = f", first after {np.median(alarms):.1f} h (median)" if alarms else ""
        print(
            f"{name}: filter {np.median(filtered):.1%} (worst {max(filtered):.1%}, "
            f"under 4 % in {np.count_nonzero(np.array(filtered) < 0.04)} runs), model alone {np.median(alone):.0%}; "
            f"Uncertain in {len(alarms)} of {seeds} runs{first}, for {np.mean(np.array(qualities) > 0):.0%} of the time"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)

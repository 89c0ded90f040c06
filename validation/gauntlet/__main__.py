"""The table in docs/validation.md: `python -m validation.gauntlet [SEED] [PLANTS] [TRIAL...]`."""

import sys

import numpy as np

from validation.gauntlet.trials import TRIALS, Marks, marks_of


def main(seed: int, plants: int, names: list[str]) -> int:
    print("| Model | Results | Error | Holding | Coverage | Width | Good | Wrong and Good |\n" + "|---" * 8 + "|")
    holds = True
    for name in names or TRIALS:
        found = {daily: marks_of(name, seed, plants, daily) for daily in (False, True)}
        for daily, marks in found.items():
            cells = " | ".join(f"{100 * share:.1f} %" for share in marks)
            print(f"| {name} | {'daily' if daily else 'none'} | {cells} |", flush=True)
        pooled = Marks(*np.mean(list(found.values()), axis=0))
        holds &= pooled.coverage >= 0.85 and pooled.wrong <= 0.02 and found[True].error < found[True].holding
    return int(not holds)


if __name__ == "__main__":
    given = sys.argv[1:]
    sys.exit(main(int(given[0]) if given else 1, int(given[1]) if given[1:] else 12, given[2:]))

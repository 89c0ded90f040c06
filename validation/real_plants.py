"""The tables of docs/validation.md, in about 15 minutes: `python -m validation.real_plants`."""

import os
import sys
from pathlib import Path

from validation import almeria, fermenter, fumaric, known_answer, pond, yeast
from validation.scoring import print_table


def main() -> int:
    """The exit status: 0 only if every target is met, 1 if one is missed, and 2 without the data."""
    if not (folder := os.environ.get("SOFTSENSOR_DATA")):
        print("Nothing was checked: set SOFTSENSOR_DATA to the folder of real measurements.", file=sys.stderr)
        return 2
    status = 0
    for study in (almeria, fumaric, yeast, pond, fermenter):
        status |= print_table(list(study.rows(Path(folder))))
        print(flush=True)
    return status | print_table(known_answer.rows())


if __name__ == "__main__":
    sys.exit(main())

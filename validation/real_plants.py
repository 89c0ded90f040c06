"""Every table of docs/validation.md, in about five minutes: `python -m validation.real_plants`."""

import sys

from validation import almeria, fumaric, known_answer, yeast
from validation.scoring import print_rows


def main() -> int:
    """The exit status: 1 if a target is missed."""
    status = 0
    for study in (almeria, fumaric, yeast, known_answer):
        status |= print_rows(study.rows)
        print(flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())

"""How the cost of a raceway's cycle grows with its cells. Finer cells also take shorter time steps."""

import math
from collections.abc import Iterator

from benchmarks.examples import Example
from benchmarks.measuring import Figure, Lengths, interpreted, race, spell

CELLS = (25, 100, 400)


def figures(lengths: Lengths) -> Iterator[Figure]:
    examples = {cells: Example("raceway", 20, 30, [f"reactors.Raceway.parameters.cells={cells}"]) for cells in CELLS}
    timed = race({cells: interpreted(example.singly_through_engine) for cells, example in examples.items()}, 5)
    for few, many in ((25, 100), (100, 400), (25, 400)):
        power = math.log(timed[many].seconds / timed[few].seconds) / math.log(many / few)
        work, against = (f"{cells} cells: {spell(timed[cells].seconds)}" for cells in (many, few))
        yield Figure(f"Raceway, {work}", against, f"power {power:.2f}")

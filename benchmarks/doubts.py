"""The price of full uncertainty: the stirred tank against filterpy on as many states, and the raceway's live cycle."""

from collections.abc import Iterator

from benchmarks.examples import Example
from benchmarks.measuring import Figure, Lengths, compare, interpreted, race, spell, warmed
from benchmarks.raceway import CYCLES, MORNING, with_filterpy

PEER_FRAMES = 300
# The peer takes its Jacobians at the estimate, and we at the shadow, so the two are not the same filter.
AGREEMENT_IN_SD = 0.5
KNOWN_START = "reactors.PBR1.tuning.P0.do=0.05"  # the simulated plant starts at x0


def figures(lengths: Lengths) -> Iterator[Figure]:
    tank = Example("stirred-tank", lengths.frames // 5, 60, [KNOWN_START], uncertainty="full")
    peer = "filterpy, our model called for each nudged state"
    timed = race(
        {"ours": warmed(tank.through_engine, 10), peer: interpreted(with_filterpy(tank, False, PEER_FRAMES))}, 5
    )
    work = f"Tank with full uncertainty, {tank.system.size} states, engine"
    yield compare(work, timed["ours"], peer, timed[peer], tank.deviations(), AGREEMENT_IN_SD)

    raceway = Example("raceway", CYCLES, MORNING, uncertainty="full")
    seconds = race({"live": interpreted(raceway.singly_through_engine)}, 3)["live"].seconds
    work = f"Raceway with full uncertainty, {raceway.system.size} states, a live cycle"
    yield Figure(work, "", spell(seconds))

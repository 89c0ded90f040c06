"""The EKF on `stirred-tank` with two parameters adapted, against filterpy, do-mpc and dynamax."""

from collections.abc import Iterator

from benchmarks.examples import Example
from benchmarks.measuring import Figure, Lengths, compare, interpreted, race
from benchmarks.tank_peers import Tank, with_do_mpc, with_dynamax, with_filterpy

ARRAYS, FLOATS = "filterpy, RK4 on arrays", "filterpy, RK4 on plain floats"


def figures(lengths: Lengths) -> Iterator[Figure]:
    example = Example("stirred-tank", lengths.frames)
    tank, sd = Tank(example), example.deviations()
    # A peer that steps in Python takes the same time for every frame, so it is timed on the first ones.
    stepping = {ARRAYS: with_filterpy(tank, 5000, False), FLOATS: with_filterpy(tank, 5000, True)}
    blocks = {"estimator": example.through_estimator, "engine": example.through_engine}
    live = Example("stirred-tank", 5000)
    singles = {
        "estimator alone": interpreted(live.singly_through_estimator),
        "engine alone": interpreted(live.singly_through_engine),
    }
    timed = race(blocks | singles | stepping | {"do-mpc": with_do_mpc(tank, 1000), "dynamax": with_dynamax(tank)}, 7)
    for way in blocks:
        work = f"Tank, {lengths.frames:,} frames, {way}"
        for peer in (ARRAYS, FLOATS, "do-mpc", "dynamax"):
            yield compare(work, timed[way], peer, timed[peer], sd)
    for way in blocks:
        for peer in stepping:
            yield compare(f"Tank, one frame at a time, {way}", timed[f"{way} alone"], peer, timed[peer], sd)

"""Which of a reactor's estimates a reader wants first, judged from the declarations alone."""

from opcua_softsensor.configuration.design import Design

_FEWEST, _MOST = 4, 6


def ranked_estimates(design: Design) -> tuple[list[int], list[int]]:
    """The main ones and the others, as columns of the results.

    First come those that are sampled, limited or controlled, and then those that no probe reads directly.
    """
    estimates = design.estimator.estimates
    watched = {*design.settings.lab, *design.limits, *design.process.scenario.get("lab", ())}
    watched |= {loop.process_value for loop in design.settings.loops.values() if loop.process_value}
    declared = {estimate.name for estimate in design.process.estimates}
    measured = {probe.name for probe in design.probes}

    def rank(index: int) -> int:
        name = estimates[index].name
        return 0 if name in watched else 3 if name not in declared else 2 if name in measured else 1

    order = sorted(range(len(estimates)), key=rank)
    count = min(max(sum(rank(index) == 0 for index in order), _FEWEST), _MOST)
    return order[:count], sorted(order[count:])

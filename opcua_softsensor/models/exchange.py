"""The two known jumps of any well-mixed vessel."""

from collections.abc import Sequence

from opcua_softsensor.arrays import Expression
from opcua_softsensor.modelling.model import Model


def declare_exchanges(model: Model, in_medium: Sequence[tuple[Expression, Expression]]) -> None:
    """Declare `harvest` and `dilution`. Each pair is a state that mixes and its value in fresh medium."""
    harvest = model.event(
        "harvest", "%", limits=(0, 100), description="Share of the liquid drawn off and replaced with fresh medium"
    )
    dilution = model.event(
        "dilution", "%", limits=(0, 10000), description="Fresh medium added, as a share of the liquid before it"
    )
    for event, kept in ((harvest, 1 - harvest / 100), (dilution, 100 / (100 + dilution))):
        for state, fresh in in_medium:
            model.jump(event, state, kept * state + (1 - kept) * fresh)

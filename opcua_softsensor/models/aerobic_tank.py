"""A stirred aerobic fermenter, batch or continuous: the well-mixed form of the tubular reactor of Garcia et al."""

from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.exchange import declare_exchanges
from opcua_softsensor.models.fermentation import Fermentation


def build(model: Model) -> None:
    model.description = "Stirred aerobic fermenter: biomass, substrate and product from dissolved oxygen and yields"
    model.estimator = "invariant"
    # fmt: off
    dilution = model.input("dilution_rate", "1/h", default=0, minimum=0, maximum=10, span=(0, 0.2),
                           description="Feed flow over volume")
    feed = model.input("feed_substrate", "g/L", default=0, minimum=0, maximum=1500, span=(0, 50),
                       description="Substrate in the feed")
    states = {
        "biomass": model.state("biomass", "g/L", initial=0.25, minimum=0, span=(0, 1), description="Dry weight"),
        "substrate": model.state("substrate", "g/L", initial=2, minimum=0, span=(0, 30), description="Substrate"),
        "product": model.state("product", "g/L", initial=11, minimum=0, span=(0, 30), description="Product"),
        "do": model.state("do", "mg/L", initial=8.3, minimum=0, span=(0, 10), description="Dissolved oxygen"),
    }
    # fmt: on
    reaction = Fermentation(model, "substrate", "product")
    inlet = {"biomass": 0, "substrate": feed, "product": 0, "do": reaction.saturation}

    growth = reaction.growth_rate(states["substrate"], states["do"]) * states["biomass"]
    for name, state in states.items():
        aeration = reaction.kla * (reaction.saturation - state) if name == "do" else 0
        model.rate(state, dilution * (inlet[name] - state) + reaction.yields[name] * growth + aeration)
    model.valid_while(states["do"] > 0.1, "dissolved oxygen has run out, so the aerobic yields may not hold")
    model.measurement(
        "do", "mg/L", states["do"], variance=1e-4, saturation=reaction.saturation,
        minimum=0, maximum=100, span=(0, 10), description="Dissolved oxygen probe",
    )  # fmt: skip

    dose = model.event("dose", "g/L", limits=(0, 1000), description="Substrate added at once, per litre of culture")
    model.jump(dose, states["substrate"], states["substrate"] + dose)
    declare_exchanges(model, [(states[name], inlet[name]) for name in ("biomass", "substrate", "product")])

    model.structure = {
        "yields": reaction.yields,
        "inlet": inlet,
        "oxygen": "do",
        "kla": reaction.kla,
        "saturation": reaction.saturation,
        "dilution_rate": dilution,
    }
    model.scenario = {
        "inputs": {
            "dilution_rate": {"steps": [[0, 0.03], [60, 0.05], [120, 0.02]], "period": 180},
            "feed_substrate": {"steps": [[0, 15], [90, 22]], "period": 180},
        },
        "events": [{"at": 30, "event": "dose", "amount": 3}],
        "lab": {"biomass": {"every": 24, "delay": 4, "noise": 0.005}},
        "speed": 600,
    }

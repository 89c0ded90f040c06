"""Fed-batch baker's yeast: biomass from off-gas CO2, air flow and feed. Time is in hours."""

import casadi

from opcua_softsensor import Model

MOLAR_VOLUME = 24.5  # L/mol, at 25 degC and 1 atm
CO2_IN_AIR = 0.04  # %
CO2_PER_GLUCOSE = 0.0095  # mol/g, in a culture that burns its feed as it arrives


def build(model: Model) -> None:
    model.description = "Fed-batch yeast: biomass from off-gas CO2, air flow and feed"

    air = model.input("air_flow", "L/min", default=0.5, minimum=0, span=(0, 2))
    feed = model.input("feed", "L/h", default=0, minimum=0, span=(0, 0.02))

    biomass = model.state("biomass", "g/L", initial=1.5, initial_variance=0.25, process_noise=0.01, minimum=0.01)
    volume = model.state("volume", "L", initial=0.5, initial_variance=1e-4, process_noise=1e-7, minimum=0.01)
    co2_rate = model.state("co2_rate", "mol/h", initial=0.001, initial_variance=1e-4, process_noise=4e-5, minimum=0)

    feed_glucose = model.parameter("feed_glucose", "g/L", 200, limits=(0, 1000))
    respiring = model.parameter("biomass_yield", "g/mol", 60, limits=(10, 150), initial_variance=25, process_noise=1)
    fermenting = model.parameter("fermenting_yield", "g/mol", 23, limits=(5, 100))
    critical = model.parameter("critical_rate", "mol/g/h", 0.0066, limits=(0.001, 0.05))

    # Cells that give off CO2 fast are making ethanol, and then grow less for each mole of it.
    specific_rate = co2_rate / (biomass * volume)
    overflow = specific_rate**4 / (critical**4 + specific_rate**4)
    current_yield = (1 - overflow) * respiring + overflow * fermenting
    growth = model.output("growth_rate", "1/h", current_yield * specific_rate, minimum=0, span=(0, 0.5))

    model.rate(biomass, (growth - feed / volume) * biomass)
    model.rate(volume, feed)
    # The analyser decides the CO2 rate. Without it, the estimate drifts to what the feed would give.
    model.rate(co2_rate, 0.2 * (CO2_PER_GLUCOSE * feed_glucose * feed - co2_rate))

    gas = casadi.fmax(air, 0.001) * 60 / MOLAR_VOLUME  # mol/h
    model.measurement("co2", "%", CO2_IN_AIR + 100 * co2_rate / gas, variance=1e-4, minimum=0, maximum=100)
    model.valid_while(air > 0.01, "the air is off, so the off-gas says nothing")

    model.scenario = {
        "inputs": {"air_flow": 0.5, "feed": 0.0069},
        "lab": {"biomass": {"every": 3, "delay": 2, "noise": 0.2}},
        "speed": 300,
    }

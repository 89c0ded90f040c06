"""An outdoor pond through the seasons. It shares no equation with the `pond` model, which is told only its depth."""

import math

import numpy as np

from validation.gauntlet.chance import STEP, Campaign, Chance

_LAYERS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # shares of the depth
_DEPTH = 0.25  # m
_CLEANED_EVERY = 30 * 24  # h


def pond(chance: Chance) -> Campaign:
    """From 1 March. Its pump is not measured, and runs faster in summer; its DO probe fouls until it is cleaned."""
    off, hours = chance.off, chance.hours
    summer = np.sin(2 * np.pi * (hours / 24 - 20) / 365)
    sun = chance.sun(1, 12 + 2.5 * summer) * (720 + 230 * summer)
    warmth = np.sin(2 * np.pi * (hours / 24 - 50) / 365)
    celsius = 19 + 7 * warmth + 3.5 * np.sin(2 * np.pi * (hours - 10) / 24) + chance.wander(1.5, 72)
    outflow = (0.0045 + 0.003 * warmth) * np.exp(chance.wander(0.15, 240))
    transfer = off(0.6) * np.exp(chance.wander(0.2, 8)) * 1.024 ** (celsius - 20)  # by the wind
    fastest = off(0.075) * np.exp(chance.wander(0.15, 120) - ((celsius - 27) / 15) ** 2)
    extinction, saturating, oxygen_yield, bacteria = off(90), off(120), off(1500), off(0.4)
    biomass, oxygen, rows = 0.25, 9.0, []
    for row in range(len(hours)):
        rows.append((biomass, oxygen))
        lit = np.tanh(sun[row] / saturating * np.exp(-extinction * biomass * _DEPTH * _LAYERS)).mean()
        growth = fastest[row] * lit / (1 + (oxygen / 28) ** 4)
        breathing = 2 ** ((celsius[row] - 20) / 10) * oxygen / (0.5 + oxygen)
        released = oxygen_yield * (growth - 0.002 * breathing) * biomass - bacteria * breathing
        settled = 468 / (31.6 + celsius[row]) + released / transfer[row]
        oxygen += (settled - oxygen) * -math.expm1(-transfer[row] * STEP)
        biomass *= math.exp(STEP * (growth - 0.002 * breathing - outflow[row]))
    true, do = np.array(rows).T
    fouling = 1 - 0.002 * (hours % _CLEANED_EVERY) / 24
    signals = {
        "do": np.maximum(chance.probe(do * fouling, 0.08), 0),
        "irradiance": sun * off(1, 0.05),
        "temperature": celsius + chance.random.normal(0, 0.05, len(hours)),
    }
    return Campaign(hours, signals, {"biomass": true}, {})

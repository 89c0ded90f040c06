"""Fermentations. They share no code with the product, and their kinetics have other forms than its models'."""

import math
from dataclasses import replace

import numpy as np

from validation.gauntlet.chance import STEP, Campaign, Chance


def fumaric(chance: Chance) -> Campaign:
    """A fungus that tires, with no enzymes. pH is held by a pump whose flow and strength are both a little off."""
    off, hours, volume = chance.off, chance.hours, 1.077
    feed = np.select([hours < 50, hours < 100], [0.14, 0.21], 0.28)
    fastest, half, upkeep, acid_yield, pump = off(0.65, 0.2), off(1.5, 0.2), off(0.09), off(1.2, 0.06), off(1, 0.04)
    vigour = np.exp(chance.wander(0.1, 40) - hours / 600) * np.cumprod(chance.kept)
    fermenting = off(0.13, 0.3) * np.exp(-hours / off(8, 0.2)) + off(0.015, 0.3) / (1 + np.exp((70 - hours) / 8))
    dilution = (feed / 314 + 3e-4) / volume
    glucose, acid, ethanol, rows = 0.0, off(2, 0.03), 0.0, []
    for row in range(len(hours)):
        rows.append((glucose, acid, ethanol))
        fed = glucose / (0.02 + glucose)
        converted = vigour[row] * fastest * -math.expm1(-glucose / (1.3 * half))
        used = converted + upkeep * glucose / (0.15 + glucose) + fermenting[row] * fed / 0.51
        glucose = max(0, glucose + STEP * (pump * feed[row] / volume - used - dilution[row] * glucose))
        acid += STEP * (acid_yield * converted - dilution[row] * acid)
        ethanol += STEP * (fermenting[row] * fed - (dilution[row] + 0.001) * ethanol)
    truth = dict(zip(("glucose", "fumaric_acid", "ethanol"), np.array(rows).T, strict=True))
    ph = 5 + 0.01 * np.sin(hours / 3)
    ratio = 10 ** (ph - 4.44 + chance.random.normal(0, 0.04))
    sodium = truth["fumaric_acid"] / 116 * (1 + 2 * ratio) / (1 + ratio)
    base = np.maximum(np.gradient(sodium, STEP) + dilution * sodium, 0) * volume / off(10, 0.04)
    signals = {"glucose_feed": feed, "base_feed": base, "ph": chance.probe(ph, 0.015, 0.005, 0.001)}
    return Campaign(hours, signals, truth, {"fumaric_acid": 2, "naoh": 0.0307})


def yeast(chance: Chance) -> Campaign:
    """A fed batch with a limited respiratory capacity: the excess becomes ethanol, which is eaten later."""
    off, hours = chance.off, chance.hours
    feed, air = np.full(len(hours), 0.0069), np.full(len(hours), 0.5)
    capacity, burnt_yield, upkeep, strength = off(0.55), off(0.58, 0.04), off(0.003, 0.3), off(200, 0.05)
    cells, sugar, ethanol, volume, rows = off(0.75, 0.12), 0.0, 0.0, 0.5, []  # in g and L
    for row in range(len(hours)):
        taken = min(sugar / STEP, 2.5 * cells)
        burnt = min(taken, capacity * cells)
        eaten = min(ethanol / STEP, 0.3 * (capacity * cells - burnt))
        grown = burnt_yield * (burnt - min(burnt, upkeep * cells)) + 0.1 * (taken - burnt) + 0.6 * eaten
        made = 0.44 * (taken - burnt)
        co2 = taken / 30 + (eaten - made) / 23 - grown / 24.6  # the carbon balance, in mol/h
        rows.append((cells / volume, 0.04 + 100 * co2 * 24.5 / (60 * air[row])))
        sugar += STEP * (strength * feed[row] - taken)
        ethanol += STEP * (made - eaten)
        cells, volume = (cells + STEP * grown) * chance.kept[row], volume + STEP * feed[row]
    true, gas = np.array(rows).T
    signals = {"feed": feed, "air_flow": air, "co2": chance.probe(gas, 0.01)}
    return Campaign(hours, signals, {"biomass": true}, {"biomass": 1.5})


def fed_batch(chance: Chance) -> Campaign:
    """The yeast, with its analyser under the name that `fermenter` has for it."""
    campaign = yeast(chance)
    return replace(campaign, signals={name.replace("co2", "offgas_co2"): one for name, one in campaign.signals.items()})


def cell_culture(chance: Chance) -> Campaign:
    """Animal cells, which slow down and die as their waste builds up, and breathe less as they do."""
    off, hours = chance.off, chance.hours
    perfusion = np.where(hours < 96, 0, 0.03)
    fastest, tolerated, breathing, resting = off(0.032), off(400, 0.2), off(0.22, 0.08), off(0.75, 0.08)
    vigour = np.exp(chance.wander(0.08, 72))
    cells, waste, rows = off(0.5, 0.12), 0.0, []
    for row in range(len(hours)):
        cells *= chance.kept[row]
        growth = vigour[row] * fastest / (1 + (waste / tolerated) ** 2)
        rows.append((cells, breathing * cells * (resting + (1.1 - resting) * growth / 0.032)))
        waste += STEP * (cells - perfusion[row] * waste)
        cells *= math.exp(STEP * (growth - 0.002 - 0.004 * waste / tolerated))
    true, uptake = np.array(rows).T
    return Campaign(hours, {"oxygen_uptake": chance.probe(uptake, 0.03)}, {"cells": true}, {"cells": 0.5})

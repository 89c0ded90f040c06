"""Algal plants. They share no code with the product, and their curves have other forms than its models'."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from validation.gauntlet.chance import STEP, Campaign, Chance

_SUBSTEPS = 5


def tank(chance: Chance) -> Campaign:
    """A chemostat under lamps that are turned up and down, with a light curve of Jassby and Platt."""
    off, hours = chance.off, chance.hours
    light = np.where(hours % 24 < 16, 400.0, 120.0)
    dilution = np.where(hours < 48, 0, 0.02)
    fastest, saturating, extinction, oxygen_yield, respiration = off(0.083), off(200), off(3.9), off(2700), off(22)
    kla, pump, vigour = off(6.9), off(1, 0.05), np.exp(chance.wander(0.06, 72))
    biomass, oxygen, rows = off(0.2, 0.1), 5.4, []
    for row in range(len(hours)):
        biomass *= chance.kept[row]
        rows.append((biomass, oxygen))
        for _ in range(_SUBSTEPS):
            depth = extinction * biomass**0.87
            mean_light = light[row] * -math.expm1(-depth) / depth
            growth = vigour[row] * fastest * math.tanh(mean_light / saturating) * (1 - oxygen / 48)
            oxygen += STEP / _SUBSTEPS * ((oxygen_yield * growth - respiration) * biomass + kla * (5.376 - oxygen))
            biomass += STEP / _SUBSTEPS * (growth - 0.001 - pump * dilution[row]) * biomass
    true, do = np.array(rows).T
    signals = {"irradiance": light, "dilution_rate": dilution, "do": chance.probe(do, 0.15, fouling=0.003)}
    return Campaign(hours, signals, {"biomass": true}, {"biomass": 0.2})


def lit_vessel(chance: Chance) -> Campaign:
    """A batch that becomes a chemostat. Its cells darken as the culture thickens, and the sensor's window fouls."""
    off, hours = chance.off, chance.hours
    lamp = np.full(len(hours), 300.0)
    dilution = np.where(hours < 60, 0, np.where(hours < 140, 0.03, 0.012))
    fastest, saturating, extinction, scale = off(0.09), off(110), off(4.2, 0.08), off(2.9, 0.06)
    vigour, pump = np.exp(chance.wander(0.1, 48)), off(1, 0.05)
    biomass, pigment, rows = off(0.1, 0.1), 1.0, []
    for row in range(len(hours)):
        biomass *= chance.kept[row]
        depth = extinction * pigment * biomass
        share = -math.expm1(-depth) / depth
        rows.append((biomass, scale * share * lamp[row]))
        growth = vigour[row] * fastest * math.tanh(share * lamp[row] / saturating) - 0.006
        biomass *= math.exp(STEP * (growth - pump * dilution[row]))
        pigment += STEP / 30 * (1.06 - 0.2 * share - pigment)
    true, local = np.array(rows).T
    signals = {"irradiance": lamp, "dilution_rate": dilution, "local_irradiance": chance.probe(local, 8, 0.03, 0.008)}
    return Campaign(hours, signals, {"biomass": true}, {"biomass": 0.1})


def raceway(chance: Chance) -> Campaign:
    """Well mixed, with valves for air and CO2, wind on the surface, and a biology that feels the temperature."""
    off, hours, volume = chance.off, chance.hours, 16.75
    sun = chance.sun(700, 11)
    celsius = 21 + 4 * np.sin(2 * np.pi * (hours - 9) / 24) + chance.wander(1.5, 48)
    medium = np.where((hours % 24 >= 9) & (hours % 24 < 13), 10.0, 0)
    surface = off(2.4) * np.exp(chance.wander(0.12, 5))
    fastest, saturating, extinction, respiration = off(0.075), off(62), off(11.9), off(0.0025, 0.2)
    biomass_yield, dark_co2, pump, sparger = off(0.36, 0.15), off(0.03, 0.2), off(1, 0.08), off(2)
    vigour = np.exp(chance.wander(0.08, 72)) * 1.3 ** ((celsius - 22) / 10)
    biomass, oxygen, carbon, air, co2, rows = off(0.4, 0.12), 0.27, 8.15, 0.0, 0.0, []
    for row in range(len(hours)):
        biomass *= chance.kept[row]
        saturation = 0.468 / (1 + 0.0316 * celsius[row])  # mol/m3
        ph, free = _carbonate(carbon, celsius[row])
        rows.append((biomass, 100 * oxygen / saturation, ph, air, co2))
        depth = extinction * biomass
        lit = math.tanh(2.1 * sun[row] * -math.expm1(-depth) / depth / saturating)
        gross = vigour[row] * fastest * lit * max(0, 1 - (oxygen / 0.95) ** 4)  # kg of oxygen for each kg and hour
        renewal = pump * medium[row] * 0.06 / volume
        released = (gross - respiration) * biomass / 0.032
        settling = surface[row] + sparger * air / 100 + renewal
        oxygen += (saturation + released / settling - oxygen) * -math.expm1(-settling * STEP)
        stripped = (0.9 * surface[row] + 0.38 * air / 100) * (free - 0.015)
        made = (dark_co2 * (1 - 0.9 * (sun[row] > 5)) / 0.044 - gross / 0.032) * biomass
        carbon += STEP * (made + 0.95 * co2 * 2.49 / volume - stripped + renewal * (8.15 - carbon))
        biomass += STEP * (biomass_yield * (gross - respiration) - renewal) * biomass
        air = 100.0 if oxygen > (2.4 if air else 2.5) * saturation else 0.0
        co2 = 8.0 if ph > (7.95 if co2 else 8.05) else 0.0
    true, do, acidity, air_flow, co2_flow = np.array(rows).T
    signals = {
        "irradiance": sun * off(1, 0.05), "temperature": celsius, "medium_flow": medium,
        "air_flow": air_flow, "co2_flow": co2_flow,
        "do_channel": chance.probe(do, 3, fouling=0.004), "ph_channel": chance.probe(acidity, 0.03, 0.005),
    }  # fmt: skip
    return Campaign(hours, signals, {"biomass": true}, {"biomass": 0.4})


def pond(chance: Chance) -> Campaign:
    """The raceway, as a model sees it that knows nothing of its valves."""
    campaign = raceway(chance)
    logged = campaign.signals
    signals = {name: logged[name] for name in ("irradiance", "temperature")}
    signals["do"] = logged["do_channel"] / 100 * 32 * 0.468 / (1 + 0.0316 * logged["temperature"])
    signals["dilution_rate"] = logged["medium_flow"] * 0.06 / 16.75
    return replace(campaign, signals=signals)


def _carbonate(carbon: float, celsius: float, alkalinity: float = 8) -> tuple[float, float]:
    """pH, and free CO2 in mol/m3."""
    first, second = 6.35 + 0.007 * (25 - celsius), 10.33 + 0.01 * (25 - celsius)

    def shares(ph: float) -> tuple[float, float]:
        acid, carbonate = 10 ** (first - ph), 10 ** (ph - second)
        return acid / (acid + 1 + carbonate), (1 + 2 * carbonate) / (acid + 1 + carbonate)

    ph = brentq(lambda ph: carbon * shares(ph)[1] + 10 ** (ph - 11) - alkalinity, 4, 13, xtol=1e-4)
    return ph, carbon * shares(ph)[0]

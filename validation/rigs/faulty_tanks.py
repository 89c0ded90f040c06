"""Stirred tanks that differ from the model: other constants and laws, a varying culture and an unreported fault."""

import math
from dataclasses import dataclass

import numpy as np

from opcua_softsensor.arrays import Floats

FAULTS = ("none", "harvest", "pump", "crash", "drift", "stuck")
STEP, DAYS = 1 / 12, 20  # hours


@dataclass(frozen=True)
class Tank:
    fault: str
    hours: Floats
    log: dict[str, Floats]
    biomass: Floats
    inoculum: float  # as the user believes it


def _slow_noise(random, hours, memory):
    knots = np.arange(0, hours[-1] + 2 * memory, memory)
    return np.interp(hours, knots, random.standard_normal(len(knots)))


def faulty_tank(fault: str, is_sunlit: bool, seed: int) -> Tank:
    random, hours = np.random.default_rng([seed, FAULTS.index(fault)]), np.arange(round(DAYS * 24 / STEP) + 1) * STEP
    nominal = np.array([0.119, 324.2, 22.2, 202.1, 6.9, 5.376])
    growth, oxygen_made, respired, half_light, kla, saturation = nominal * np.exp(random.normal(0, 0.08, 6))
    light = np.full(len(hours), random.uniform(220, 380))
    if is_sunlit:
        weather = 0.75 + 0.15 * _slow_noise(random, hours, 24) + 0.12 * _slow_noise(random, hours, 1)
        light = 800 * np.maximum(0.15 - np.cos(2 * np.pi * (hours + 9) / 24), 0) / 1.15 * np.clip(weather, 0.2, 1)

    def activity(irradiance, biomass, oxygen):
        mean_light = 0.26 * irradiance * -np.expm1(-8.5 * biomass) / biomass**0.92
        return mean_light / (half_light + mean_light) * (1 - oxygen / 48)

    dense = random.uniform(0.6, 1.1)
    pump = np.full(len(hours), growth * activity(light, dense, 11).mean() - 0.001)
    onset = round(random.uniform(7, 12) * 24 / STEP)
    since, flow = hours - hours[onset], pump.copy()
    vigour, loss = np.exp(0.04 * _slow_noise(random, hours, 24)), np.full(len(hours), 0.001)
    if fault == "pump":
        flow[onset:] *= random.choice([0.65, 1.35])
    if fault == "crash":
        illness = np.exp(-(((since - 40) / 25) ** 2))
        vigour, loss = vigour * (1 - 0.45 * illness), loss + 0.018 * illness

    states, biomass, oxygen = np.empty((len(hours), 2)), dense * random.uniform(0.3, 0.6), saturation
    for row in range(len(hours)):
        biomass *= random.uniform(0.5, 0.7) if fault == "harvest" and row == onset else 1
        states[row] = biomass, oxygen
        active = vigour[row] * activity(light[row], biomass, oxygen)
        settled = saturation + (oxygen_made * active - respired) * biomass / kla
        oxygen = max(settled + (oxygen - settled) * math.exp(-kla * STEP), 0)
        biomass *= math.exp(STEP * (growth * active - loss[row] - flow[row]))

    probe = states[:, 1] + (fault == "drift") * np.maximum(since, 0) / 200 + random.normal(0, 0.2, len(hours))
    if fault == "stuck":
        probe[onset:] = probe[onset]
    log = {"do": probe.clip(0), "irradiance": light * random.normal(1, 0.01, len(hours)), "dilution_rate": pump}
    return Tank(fault, hours, log, states[:, 0], states[0, 0] * math.exp(random.normal(0, 0.1)))

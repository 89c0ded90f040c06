"""Named sets of a reactor's keys, which `preset` lays beneath its table.

Configurations rely on these values, so a released preset never changes. Add another one instead.
"""

from collections.abc import Mapping
from typing import Any

# One mixed cell, a light curve that saturates, and fading corrections for what the equations lack. The loop mixes
# within a few laps, and a grid of cells follows real probes no better. The values are assumed, or were chosen on
# 6-7 June at Almeria and on simulated plants: fitting them all gives values that trade against each other.
_WELL_MIXED_RACEWAY = {
    "uncertainty": "full",
    "adapt": ["pmax", "r_o2", "r_co2"],  # so that a change of condition is not taken for one of biomass
    "parameters": {
        "cells": 1,
        "mixing_stages": 1,
        "corrections": 1,
        "ph_state": 1,
        "m": 0,  # with n = 1, a light curve that saturates
        "n": 1,
        "ki": 800,  # trades against pmax
        "z": 1,  # oxygen inhibits in proportion
        "a0": 0,
        "day_respiration": 1,
        "q10_respiration": 2,
        "carbon_per_oxygen": 0.65,  # growth on nitrate: 106 C fixed, less 17 of alkalinity gained, for 138 O2
        "biomass_yield": 0.55,  # growth then balances Almeria's harvest near 0.5 g/L, as its optical probe shows
        "k_paddle": 40,  # in one cell it only adds to k_channel
        "co2_direct": 1,  # all CO2 dissolves, as from a diffuser of its own
        "co2_mixing_time": 1,
        "oxygen_memory": 3,
        "carbon_memory": 3,
        "pmax": 8e-5,
        "k_o2": 1.5,
        "r_o2": 1.5e-6,
        "r_co2": 3e-6,
    },
    "tuning": {
        # Wide, so that a start at any hour and in any season takes its levels from the readings.
        "P0": {"do": 1e4, "pmax": 1e-9, "r_o2": 4e-13, "r_co2": 2e-12},
        "Q": {
            "biomass": 1e-4,
            "pmax": 3e-12,
            "r_o2": 1.5e-15,
            "r_co2": 5e-15,
            "do": 60,  # less lets the ripple after a step in air flow drag the biomass down
            "ph": 2e-3,
            "activity_correction": 0.005,
            "oxygen_correction": 500,
            "carbon_correction": 0.02,
        },
        # Not the probes' noise, but the ripple that an on/off valve sends around the loop. A filter that follows that
        # ripple blames it on the biomass.
        "R": {"do_channel": 1, "ph_channel": 2e-3},
        "outliers": {"patience": 1},
    },
}

PRESETS: Mapping[str, Mapping[str, Mapping[str, Any]]] = {"raceway": {"well-mixed": _WELL_MIXED_RACEWAY}}

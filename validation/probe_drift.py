"""Drifting probes on simulated plants whose constants differ from the estimator's.

python validation/probe_drift.py
"""

from dataclasses import replace

import numpy as np

from opcua_softsensor.arrays import Floats
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Estimator, Frames, Results, Sample
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.modelling.adapt import adapt
from opcua_softsensor.modelling.integration import Integrator
from opcua_softsensor.modelling.probe import with_probe
from opcua_softsensor.modelling.system import System
from opcua_softsensor.models.catalog import load_process
from opcua_softsensor.times import MINUTE

PH_DRIFT = 0.01375  # an hour
PH_LAG = 130 / 3600
DO_DRIFT = 0.02  # mg/L an hour


def drifting_ph(estimator_name: str, seed: int, hours: int = 200, modelled: bool = True) -> dict[str, float]:
    """A fermenter held near pH 5 that makes acid 15 % slower than the model, with laboratory pH every 12 h."""
    random, process = np.random.default_rng(seed), load_process("fumaric-acid")
    system, count = System(process), 60 * hours + 1
    integrator, parameters = Integrator(system), system.parameter_vector({"acid_rate": 0.85 * 0.015})
    state = system.per_entry(entry.initial for entry in process.states)
    names = [entry.name for entry in process.inputs]
    inputs = np.tile([entry.default or 0.0 for entry in process.inputs], (count, 1))
    inputs[:, names.index("glucose_feed")] = np.where(np.arange(count) < 66 * 60, 0.1416, 0.2124)
    truth, sensed = np.empty((2, count, 2))
    truth[0] = sensed[0] = system.observe(state, inputs[0], parameters)[0]
    for row in range(1, count):
        dose = 30 * (5 - truth[row - 1, 0]) * state[system.slices["fumaric_acid"]][0] / 116 / 10
        inputs[row, names.index("base_feed")] = np.clip(dose, 0, 6e-4)
        state = integrator.advance(state, inputs[row], inputs[row], parameters, 1 / 60)
        truth[row] = sensed[row] = system.observe(state, inputs[row], parameters)[0]
        sensed[row, 0] += (sensed[row - 1, 0] - truth[row - 1 : row + 1, 0].mean()) * np.exp(-1 / 60 / PH_LAG)
        sensed[row, 0] += truth[row - 1 : row + 1, 0].mean() - truth[row, 0]
    offset = PH_DRIFT * np.arange(count) / 60
    readings = sensed + random.normal(0, [0.02, 0.1], (count, 2))
    readings[:, 0] += offset
    samples = {row: Sample({"ph": truth[row, 0] + random.normal(0, 0.02)}) for row in range(720, count, 720)}

    process = with_probe(process, "ph", lag=PH_LAG, drift=PH_DRIFT if modelled else None)
    estimator = build_estimator(estimator_name, process)
    results = _estimate(estimator, inputs, readings, samples, {"lab_R.ph": 0.02**2})
    columns = {estimate.name: index for index, estimate in enumerate(estimator.estimates)}
    errors, later = results.value[:, columns["ph"]] - truth[:, 0], slice(count // 2, None)
    scores = {
        "failed frames": float(results.failed.sum()),
        "raw RMS": _rms((readings - truth)[:, 0]),
        "pH RMS": _rms(errors),
        "pH worst": float(np.abs(errors).max()),
        "pH RMS, 2nd half": _rms(errors[later]),
    }
    if modelled:
        column = columns["ph_offset"]
        inside = (results.lower[:, column] < offset) & (offset < results.upper[:, column])
        scores["offset in band"], scores["in band, 2nd half"] = float(inside.mean()), float(inside[later].mean())
        scores["final drift"] = float(results.value[-1, columns["ph_drift"]])
    return scores


def drifting_do(
    seed: int, hours: int = 100, modelled: bool = True, daylight: bool = True, disturbed: bool = True
) -> dict[str, float]:
    """RMS error of biomass in g/L after 5 h, by the probes in use. The culture grows 10 % slower than the model.

    `disturbed` adds the model's process noise to the plant.
    """
    random, process = np.random.default_rng(seed), load_process("stirred-tank")
    system, count = System(process), 60 * hours + 1
    integrator, parameters = Integrator(system), system.parameter_vector({"mu_max": 0.9 * 0.119, "kla": 6.9})
    state, inputs = np.array([0.15, 5.376]), np.tile([200.0, 0.0], (count, 1))
    if daylight:
        inputs[:, 0] = 600 * np.maximum(0, np.sin(np.arange(count) / 60 * np.pi / 12))
    biomass, readings = np.empty(count), np.empty((count, 2))
    for row in range(count):
        biomass[row], readings[row] = state[0], system.observe(state, inputs[row], parameters)[0]
        state = integrator.advance(state, inputs[row], inputs[row], parameters, 1 / 60)
        state += disturbed * random.normal(0, np.sqrt([entry.process_noise / 60 for entry in process.states]))
    readings += random.normal(0, [0.245, 11.4], (count, 2))
    readings[:, 0] += DO_DRIFT * np.arange(count) / 60

    scores = {}
    for label, columns in {"DO": [0], "light": [1], "both": [0, 1]}.items():
        chosen = replace(process, measurements=tuple(process.measurements[column] for column in columns))
        chosen = adapt(chosen, ["mu_max"])
        if modelled and 0 in columns:
            chosen = with_probe(chosen, "do", drift=DO_DRIFT)
        changes = {"parameters.kla": 6.9}
        results = _estimate(build_estimator("ekf", chosen), inputs, readings[:, columns], {}, changes)
        scores[label] = _rms((results.value[:, 0] - biomass)[300:])
    return scores


def _estimate(
    estimator: Estimator, inputs: Floats, readings: Floats, samples: dict[int, Sample], changes: dict[str, float]
) -> Results:
    tuning = Tuning({entry.key: entry.default for entry in estimator.tunables} | changes)
    times, ages = MINUTE * np.arange(len(inputs)), np.zeros(readings.shape, np.int64)
    frames = Frames(times, inputs, inputs, inputs, inputs, readings, ages)
    belief, parts, start = estimator.start(tuning), [], 0
    for row, sample in samples.items():
        belief, results = estimator.run(belief, frames[start : row + 1], tuning)
        belief, start = estimator.enter(belief, sample, tuning)[0], row + 1
        parts.append(results)
    return Results.join([*parts, estimator.run(belief, frames[start:], tuning)[1]])


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _show(title: str, runs: list[dict[str, float]]) -> None:
    print(title)
    for name in runs[0]:
        values = [run[name] for run in runs]
        print(f"  {name:18} mean {np.mean(values):.4f}, from {min(values):.4f} to {max(values):.4f}")


if __name__ == "__main__":
    for name in ("ekf", "ukf"):
        _show(f"pH probe, {name}", [drifting_ph(name, seed) for seed in range(3)])
    _show("pH probe, ekf, drift not modelled", [drifting_ph("ekf", seed, modelled=False) for seed in range(3)])
    for change in ({}, {"daylight": False}, {"disturbed": False}, {"modelled": False}):
        runs = [drifting_do(seed, **change) for seed in range(20)]
        wins = sum(run["both"] < min(run["DO"], run["light"]) for run in runs)
        _show(f"DO probe {change or ''}: both are best in {wins} of {len(runs)}", runs)

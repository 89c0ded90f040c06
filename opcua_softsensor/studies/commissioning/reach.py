"""Which states can reach a reading or a laboratory result. A search need not integrate the others."""

from collections.abc import Collection
from dataclasses import replace

import casadi

from opcua_softsensor.configuration.design import Design
from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Forecaster
from opcua_softsensor.models.process import Process
from opcua_softsensor.models.system import stack


def unseen_states(process: Process, laboratory: Collection[str]) -> set[str]:
    """Those that no probe and none of these laboratory quantities depends on, through any equation or event."""
    unseen = {state.name: state.symbol for state in process.states}
    seen = [probe.expression for probe in process.measurements]
    seen += [estimate.expression for estimate in process.estimates if estimate.name in laboratory]
    while seen:
        together = stack(seen)
        found = [name for name, symbol in unseen.items() if casadi.depends_on(together, symbol)]
        unseen = {name: symbol for name, symbol in unseen.items() if name not in found}
        changes = (process.equations, *(event.jumps for event in process.events))
        seen = [change[name] for change in changes for name in found if name in change]
    return set(unseen)


def resting(design: Design, unseen: Collection[str]) -> Design:
    """With the unseen states standing still. One that is fast would otherwise set the length of every sub-step."""
    process, settings = design.estimator.process, design.settings
    equations = {name: equation for name, equation in process.equations.items() if name not in unseen}
    is_plain = isinstance(design.estimator, Forecaster) and not any(signal.settings.filter for signal in design.inputs)
    if not is_plain or process.step or len(equations) == len(process.equations):
        return design
    name = settings.estimator or process.estimator
    return replace(
        design, estimator=build_estimator(name, replace(process, equations=equations), settings.estimator_options)
    )

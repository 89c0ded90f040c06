"""Health after NAMUR NE 107, the quality of the estimates, and both in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from opcua_softsensor.arrays import Flags, Integers
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.tuning import HOLD, enabled_key
from opcua_softsensor.engine.cycles import Finding, Quality
from opcua_softsensor.estimators.interface import Results
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.times import spell_duration


class Health(IntEnum):
    """Apart from NORMAL, the lower number is the graver."""

    NORMAL = 0
    FAILURE = 1
    FUNCTION_CHECK = 2
    OUT_OF_SPECIFICATION = 3
    MAINTENANCE_REQUIRED = 4


@dataclass(frozen=True)
class Status:
    """A reactor's condition, or one concern that bears on it. `quality` is that of the estimates."""

    health: Health
    message: str
    quality: Quality = Quality.GOOD


NORMAL = Status(Health.NORMAL, "Normal")


def combine(statuses: Sequence[Status]) -> Status:
    """The gravest health and the worst quality, with every message, gravest first."""
    if not (ranked := [status for status in statuses if status is not NORMAL and status != NORMAL]):
        return NORMAL
    ranked.sort(key=lambda status: status.health or 5)
    message = "; ".join(dict.fromkeys(status.message for status in ranked))
    return Status(ranked[0].health, message, max(status.quality for status in ranked))


class HealthRules:
    def __init__(self, design: Design) -> None:
        self._design = design
        limits = (design.limits.get(estimate.name) for estimate in design.estimator.estimates)
        self._max_sd = np.array([np.inf if limit is None or limit.max_sd is None else limit.max_sd for limit in limits])
        self._enabled_keys = [enabled_key(probe.name) for probe in design.probes]

    def enabled(self, tuning: Tuning) -> Flags:
        return np.array([tuning[key] > 0 for key in self._enabled_keys], dtype=bool)

    def all_in_use(self, tuning: Tuning) -> bool:
        """Whether every probe may correct the estimate."""
        return not tuning[HOLD] and all(tuning[key] > 0 for key in self._enabled_keys)

    def grade(
        self, results: Results, findings: Integers, quality: Integers, tuning: Tuning
    ) -> tuple[Integers, Integers]:
        """Each row's health, and the quality of its estimates. `quality` is that of the signals."""
        finite, too_wide = np.isfinite(results.value + results.sd), results.sd > self._max_sd
        signs = findings, quality, results.failed, results.reason, too_wide, ~finite
        if self.all_in_use(tuning) and not any(
            map(np.count_nonzero, signs)
        ):  # most live cycles, at a fifth of the cost
            return np.zeros(len(findings), np.int64), np.zeros(len(findings), np.int64)
        count, enabled, hold = len(self._design.inputs), self.enabled(tuning), tuning[HOLD] > 0
        working = enabled & (quality[:, count:] == 0) & (findings != Finding.FROZEN.value)
        blind = ~working.any(axis=1) & bool(len(enabled))
        failed = results.failed | ~finite.all(axis=1)
        unsound = (
            blind
            | quality[:, :count].any(axis=1)
            | (findings == Finding.MISFIT.value).any(axis=1)
            | too_wide.any(axis=1)
            | results.reason.astype(bool)
        )
        impaired = ((enabled & ~working) | (findings == Finding.REJECTED.value)).any(axis=1)
        health = np.where(unsound, Health.OUT_OF_SPECIFICATION.value, impaired * Health.MAINTENANCE_REQUIRED.value)
        if hold or not enabled.all():
            health[:] = Health.FUNCTION_CHECK.value
        health[failed] = Health.FAILURE.value
        return health, np.where(failed, Quality.LOST.value, (unsound | hold) * Quality.DOUBTFUL.value)

    def status(
        self, results: Results, findings: Integers, quality: Integers, tuning: Tuning, causes: Mapping[str, str]
    ) -> Status:
        """Of one row, in words. `causes` says what is wrong with a signal, where that is known."""
        (health,), (grade,) = self.grade(results, findings, quality, tuning)
        if not health:
            return NORMAL
        message = "; ".join(self._remarks(results, findings[0], quality[0], tuning, causes))
        return Status(Health(health), message or "an estimate is not finite", Quality(grade))

    def _remarks(
        self, results: Results, findings: Integers, quality: Integers, tuning: Tuning, causes: Mapping[str, str]
    ) -> Iterator[str]:
        design = self._design
        if results.reason[0]:
            yield results.reason[0]
        if tuning[HOLD]:
            yield "on hold: predicting without corrections"
        off = [probe.name for probe, on in zip(design.probes, self.enabled(tuning), strict=True) if not on]
        yield from (f"{name} is switched off" for name in off)
        troubles: dict[str, list[str]] = {}
        for signal, mark in zip(design.signals, quality, strict=True):
            if mark and signal.name not in off:
                cause = f" ({causes[signal.name]})" if causes.get(signal.name) else ""
                troubles.setdefault(Quality(mark).name.lower() + cause, []).append(signal.name)
        for trouble, names in troubles.items():
            yield f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} {trouble}"
        misfits = [probe.name for probe, found in zip(design.probes, findings, strict=True) if found == Finding.MISFIT]
        if misfits:
            yield f"the model no longer fits {', '.join(misfits)}: check the probe, the parameters and the tuning"
        for probe, found in zip(design.probes, findings, strict=True):
            if found == Finding.FROZEN and probe.name not in off:
                yield f"{probe.name} is frozen: it " + (
                    "is stuck, and is not used"
                    if design.settings.is_full
                    else f"should have changed within {spell_duration(probe.frozen_after)}"
                )
            elif found == Finding.REJECTED:
                yield f"the last reading of {probe.name} was rejected as an outlier"
        for estimate, sd, limit in zip(design.estimator.estimates, results.sd[0], self._max_sd, strict=True):
            if sd > limit:
                yield f"the standard deviation of {estimate.name} is past its limit of {limit:g} {estimate.unit}"

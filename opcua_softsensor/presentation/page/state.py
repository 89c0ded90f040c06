"""The present, as the page shows it. Numbers are spelled here, so that the page and the reports agree."""

from collections.abc import Iterator

import numpy as np

from opcua_softsensor.configuration.tuning import enabled_key
from opcua_softsensor.engine.cycles import Finding, Quality
from opcua_softsensor.engine.health import NORMAL
from opcua_softsensor.estimators.interface import Learner
from opcua_softsensor.presentation.page.answers import answers
from opcua_softsensor.presentation.page.entering import form
from opcua_softsensor.presentation.page.subject import Subject
from opcua_softsensor.presentation.plots.figure import Json
from opcua_softsensor.presentation.words import QUALITIES, SIGNAL_QUALITIES, spell_health, spell_number, spell_unit
from opcua_softsensor.times import spell_duration

_TONES = ("", "warning", "fault")
_FINDINGS = {Finding.REJECTED: "Rejected", Finding.FROZEN: "Frozen", Finding.MISFIT: "Misfit"}
_MODES = ("Off", "Manual", "Automatic")


def summary(subject: Subject) -> Json:
    """One line of the list of reactors."""
    return _condition(subject) | {"lead": _estimate(subject, subject.ranking[0][0])}


def detail(subject: Subject, takes_entries: bool = False) -> Json:
    reactor, design = subject.reactor, subject.reactor.design
    takes_entries &= bool(design.estimator.laboratory or design.estimator.events)
    batch, snapshot = reactor.batch, reactor.snapshot
    counts = reactor.cycle_count, reactor.rewind_count, reactor.board.count
    return _condition(subject) | {
        "description": design.process.description,
        "estimator": design.settings.estimator or design.process.estimator,
        "uncertainty": design.uncertainty,
        "cycle": spell_duration(design.cycle),
        "batchStart": batch and batch.start,
        "cycleEnd": snapshot and snapshot.time,
        "rewinding": bool(batch and batch.rewinding),
        # The plots need fetching again only when this changes.
        "revision": f"{batch and batch.start} {counts} {reactor.status.quality:d}",
        "answers": answers(subject),
        "form": form(subject) if takes_entries else None,
        "cards": dict(_cards(subject)),
        "views": [view for view in _views(subject, takes_entries) if view["sections"]],
    }


def _condition(subject: Subject) -> Json:
    reactor, status = subject.reactor, subject.reactor.status
    return {
        "name": reactor.name,
        "model": reactor.design.process.name,
        "health": int(status.health),
        "healthName": spell_health(status.health),
        "message": "" if status == NORMAL else status.message,
        "stale": subject.is_stale,
    }


def _views(subject: Subject, takes_entries: bool) -> Iterator[Json]:
    design, (main, others) = subject.reactor.design, subject.ranking
    estimates, inputs, probes = design.estimator.estimates, len(design.inputs), range(len(design.probes))
    leading = _section("Main estimates", [f"estimate.{index}" for index in main])
    readings = [f"signal.{inputs + probe}" for probe in probes]
    pulsing = _section("Loops: demand and pulse", [f"loop.{index}" for index in range(len(subject.loops))])
    profiles = [f"profile.{index}" for index in (*main, *others) if estimates[index].profile is not None]
    varying = [f"signal.{index}" for index, signal in enumerate(design.inputs) if signal.constant is None]
    paired = [key for probe in probes for key in (readings[probe], f"innovation.{probe}")]
    has_doubts = isinstance(design.estimator, Learner) and bool(design.estimator.doubts)
    views = {
        "Overview": [
            {"panel": "answers"},
            *leading,
            *pulsing,
            *_section("Readings against predictions", readings, len(readings) > 4),
        ],
        "Enter": [{"title": "A result or an event", "panel": "form"}] * takes_entries,
        "Estimates": [*leading, *_section("Other estimates", [f"estimate.{index}" for index in others], True)],
        "Batches": _section("Over earlier batches, by age", [f"batches.{index}" for index in main]),
        "Signals": [*_section("Probes and their innovations", paired), *_section("Inputs", varying, True)],
        "Profiles": _section("Along the flow, at the newest cycle", profiles),
        "Loops": pulsing,
        "Laboratory": [{"title": "Results and events, newest first", "table": "entries"}],
        "Doubts": [{"title": "What is in doubt, and what has moved", "table": "doubts"}] * has_doubts,
        "Tuning": [{"title": "Tuning and parameters in force", "table": "tuning"}],
        "Tags": [{"title": "Every tag", "table": "tags"}],
    }
    for title, sections in views.items():
        yield {
            "title": title,
            "sections": sections,
            "ranged": title not in ("Enter", "Batches", "Profiles", "Loops", "Doubts", "Tuning", "Tags"),
        }


def _section(title: str, cards: list[str], small: bool = False) -> list[Json]:
    return [{"title": title, "cards": cards, "small": small}] if cards else []


def _cards(subject: Subject) -> Iterator[tuple[str, Json]]:
    design = subject.reactor.design
    is_doubtful = subject.reactor.advice.quality == Quality.DOUBTFUL
    for index, estimate in enumerate(design.estimator.estimates):
        card = _estimate(subject, index)
        card["caption"] += " \N{MIDDLE DOT} the forecast is Uncertain" * is_doubtful
        yield f"estimate.{index}", card
        if index in subject.ranking[0]:
            yield f"batches.{index}", card
        if estimate.profile is not None:
            yield f"profile.{index}", card | {"nodeId": _node_id(subject, f"Estimates.{estimate.name}.Profile")}
    for index in (index for index, signal in enumerate(design.signals) if signal.takes_part):
        yield f"signal.{index}", _signal(subject, index)
    for probe in range(len(design.probes)):
        yield f"innovation.{probe}", _innovation(subject, probe)
    for index, loop in enumerate(subject.loops):
        yield f"loop.{index}", _loop(subject, loop)


def _card(subject: Subject, path: str, title: str, caption: str, value: float | None, unit: str | None) -> Json:
    shown = {"value": spell_number(value), "unit": spell_unit(unit), "detail": "", "flag": "", "tone": ""}
    return {"title": title, "caption": caption, "nodeId": _node_id(subject, path), **shown}


def _node_id(subject: Subject, path: str) -> str:
    return subject.nodes[path].node_id if path in subject.nodes else ""


def _estimate(subject: Subject, index: int) -> Json:
    reactor, snapshot = subject.reactor, subject.reactor.snapshot
    quantity, quality = reactor.design.estimator.estimates[index], reactor.status.quality
    heading = subject, f"Estimates.{quantity.name}.Value", quantity.name, quantity.description
    if snapshot is None or quality == Quality.LOST:
        return _card(*heading, None, quantity.unit) | {"flag": "Bad", "tone": "fault"}
    results = snapshot.outcomes.results
    value, lower, upper = (float(column[0, index]) for column in (results.value, results.lower, results.upper))
    detail = f"{spell_number(lower)} to {spell_number(upper)}"
    if subject.truth is not None and np.isfinite(truth := subject.truth.at(snapshot.outcomes.times)[0, index]):
        detail += f" \N{MIDDLE DOT} truth {spell_number(truth)}"
    flags = [QUALITIES[quality]] * bool(quality) + ["stale"] * subject.is_stale
    if limits := reactor.design.limits.get(quantity.name):
        flags += ["low"] * (limits.low_alarm is not None and value < limits.low_alarm)
        flags += ["high"] * (limits.high_alarm is not None and value > limits.high_alarm)
    marks = {"detail": detail, "flag": ", ".join(flags).capitalize(), "tone": "warning" if flags else ""}
    return _card(*heading, value, quantity.unit) | marks | {"stale": subject.is_stale}


def _signal(subject: Subject, index: int) -> Json:
    reactor, snapshot = subject.reactor, subject.reactor.snapshot
    signal, probe = reactor.design.signals[index], index - len(reactor.design.inputs)
    reading = reactor.reading(signal.name)
    value = None if reading.quality == Quality.LOST else reading.value
    card = _card(subject, f"Signals.{signal.name}.Value", signal.name, signal.quantity.description, value, signal.unit)
    if probe >= 0 and not reactor.tuning[enabled_key(signal.name)]:
        return card | {"flag": "Switched off", "tone": "warning"}
    if reading.quality:
        return card | {"flag": SIGNAL_QUALITIES[reading.quality], "tone": _TONES[reading.quality]}
    if probe < 0 or snapshot is None or reactor.status.quality == Quality.LOST:
        return card
    flag, predicted = _FINDINGS.get(snapshot.outcomes.findings[0, probe], ""), snapshot.outcomes.predicted[0, probe]
    detail = f"predicted {spell_number(predicted)}" if np.isfinite(predicted) else ""
    return card | {"detail": detail, "flag": flag, "tone": "warning" if flag else ""}


def _innovation(subject: Subject, probe: int) -> Json:
    reactor, signal = subject.reactor, subject.reactor.design.probes[probe]
    known = reactor.reading(signal.name).quality != Quality.LOST and reactor.status.quality != Quality.LOST
    heading = f"Signals.{signal.name}.Innovation", f"{signal.name} innovation", "Reading minus prediction"
    return _card(subject, *heading, reactor.innovation(probe) if known else None, signal.unit)


def _loop(subject: Subject, loop: str) -> Json:
    path = f"Loops.{loop}"
    mode, setpoint, value, safe, message, demand, pulse = (
        subject.content(f"{path}.{leaf}")
        for leaf in ("Mode", "Setpoint", "ProcessValue", "Safe", "Message", "Output", "Pwm")
    )
    facts = [_MODES[mode or 0]]
    if node := subject.nodes.get(f"{path}.ProcessValue"):
        doubt = " (not trusted)" if node.read()[1] and value is not None and np.isfinite(value) else ""
        facts.append(f"process value {spell_number(value)} {spell_unit(node.unit)}{doubt}")
        facts.append(f"set point {spell_number(setpoint)}")
    card = _card(subject, f"{path}.Output", loop, str(message) if safe else " \N{MIDDLE DOT} ".join(facts), demand, "%")
    marks = {"flag": "Safe output", "tone": "warning"} if safe else {}
    return card | {"detail": f"pulse {'on' if pulse else 'off'}"} | marks

"""Forecasts, times to a target and advice on sampling, on tanks with faults and on real runs.

python -m validation.advice
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from opcua_softsensor.advice.outlook import Situation, look_ahead, working_probes
from opcua_softsensor.advice.past import extended
from opcua_softsensor.advice.replaying import Adviser
from opcua_softsensor.advice.target import Target, arrival_of
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.case import Case
from opcua_softsensor.engine.cycles import Outcomes, Quality
from opcua_softsensor.engine.engine import Engine
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.engine.rewinding import Timeline
from opcua_softsensor.engine.schedule import Note, Record, Schedule
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.times import DAY, HOUR, MINUTE
from validation import fermenter, pond
from validation.rigs.faulty_tanks import FAULTS, Tank, faulty_tank
from validation.rigs.reactors import case_of, design_of
from validation.scoring import Row, print_rows, rms

CYCLE, DELAY, LAB_NOISE = 5 * MINUTE, 5 * HOUR, 0.05
SEEDS = range(200, 212)  # for the advice on sampling, whose rule was chosen on other tanks
HONEST = (0.85, 0.98)
RISES = (1.1, 1.25)  # targets, over the estimate when they are set


def case_for(tank: Tank, taken: Sequence[int] = ()) -> Case:
    tuning = {"x0": {"biomass": float(tank.inoculum)}, "lab_relative_noise": {"biomass": LAB_NOISE}}
    design = design_of(cycle="5 min", signals={"dilution_rate": {}}, tuning=tuning, lab_delay="5 h", uncertainty="full")
    notes = [result_of(tank, taken[: count + 1]) for count in range(len(taken))]
    return case_of(design, {"time": CYCLE * np.arange(len(tank.hours)), **tank.log}, notes)


def result_of(tank: Tank, times: Sequence[int]) -> Note:
    """Of the last sample. A tank's nth has the same error whenever it is taken, so two schedules have equal luck."""
    number, taken = len(times), times[-1]
    error = np.random.default_rng([number, round(1e6 * tank.inoculum)]).normal(1, LAB_NOISE)
    return Note(number, Sample({"biomass": float(tank.biomass[taken // CYCLE] * error)}), taken, taken + DELAY)


def situations(case: Case, times: Sequence[int]) -> Iterator[Situation | None]:
    """What was known at the first whole hour, or arrival of a result, from each of these times on."""
    adviser, waiting = Adviser(replay := Replay(case)), list(times)
    for segment in replay.segments(HOUR):
        adviser.follow(segment)
        while waiting and waiting[0] <= segment.checkpoint.time:
            waiting.pop(0)
            yield None if segment.outcomes.quality[-1] == Quality.LOST else adviser.situation(segment)


def forecasts_hold(tank: Tank) -> tuple[list[bool], list[bool], list[tuple[float, float]]]:
    """With daily results: whether each 24 h band held, whether each range of times did, and errors beside holding."""
    end = CYCLE * (len(tank.hours) - 1)
    case, bands, ranges, errors = case_for(tank, range(26 * HOUR, end - DELAY, DAY)), [], [], []
    design = case.recording.design
    for now in filter(None, situations(case, range(12 * HOUR, end - DAY, 13 * HOUR))):
        start = now.past.end
        course = look_ahead(design, now, max(min(4 * DAY, end - start), DAY), {}, for_sampling=False).course
        later = tank.biomass[start // CYCLE : course.times[-1] // CYCLE + 1]
        value, lower, upper = (course.at(start + DAY, part, 0) for part in ("value", "lower", "upper"))
        bands.append(lower <= (truth := later[DAY // CYCLE]) <= upper)
        held = now.records[-1].note.entry.values["biomass"] if now.records else tank.inoculum
        errors.append((value / truth - 1, held / truth - 1))
        for level in course.value[0, 0] * np.array(RISES):
            median, earliest, latest = arrival_of(course, 0, Target(level, 0, True)).times
            reached = start + CYCLE * np.argmax(later >= level) if (later >= level).any() else np.inf
            if not np.isnan(median):  # or else "not within the horizon" would be an easy hit
                ranges.append(earliest - CYCLE <= reached <= np.nan_to_num(latest, nan=np.inf) + CYCLE)
    return bands, ranges, errors


def interval_score(tank: Tank, outcomes: Outcomes) -> float:
    """Winkler's, relative to the truth, after the first 12 h."""
    lower, upper, truth = outcomes.results.lower[:, 0], outcomes.results.upper[:, 0], tank.biomass
    miss = np.maximum(np.maximum(lower - truth, truth - upper), 0)
    return float(np.mean(((upper - lower + 20 * miss) / truth)[tank.hours >= 12]))


def advised_times(tank: Tank) -> list[int]:
    """An operator looks every four hours, samples at the hour that is due, and then waits for that result."""
    recording, taken = case_for(tank).recording, []
    design, engine = recording.design, Engine(recording.design)
    timeline = Timeline(engine, engine.start(-CYCLE, design.tuning), Schedule((design.tuning,)), recording.cycles, DAY)
    past, outlook, comparisons, time = None, None, {}, HOUR
    while time < recording.last_cycle - DELAY:
        for segment, _ in timeline.advance(time):
            past, comparisons = extended(past, design, segment.cycles), comparisons | dict(segment.comparisons)
        belief = timeline.checkpoint.belief
        if outlook is None or time - outlook.start >= 12 * HOUR or outlook.is_overtaken(segment.outcomes, belief):
            records = [Record(note, comparisons[note.number]) for note in timeline.schedule.notes]
            reading = working_probes(design, segment.cycles.quality[-1], segment.outcomes.findings[-1])
            outlook = look_ahead(design, Situation(belief, design.tuning, past, records, reading), 36 * HOUR, {})
        if hours := round(outlook.hours_to_sample(np.array([time]))[0]):
            time += min(hours, 4) * HOUR
        else:
            taken.append(time)
            timeline.enter(result_of(tank, taken))
            time, outlook = time + DELAY, None
    return taken


def sampling_scores(tank: Tank) -> tuple[float, float, int]:
    """On advice, and with as many samples, each in the middle of an equal share of the run."""
    advised = advised_times(tank)
    even = (np.arange(len(advised)) + 0.5) / len(advised) * (len(tank.hours) - 1)
    replays = (Replay(case_for(tank, times)) for times in (advised, (CYCLE * even.astype(int)).tolist()))
    on_advice, evenly = (interval_score(tank, Outcomes.join([s.outcomes for s in one.segments()])) for one in replays)
    return on_advice, evenly, len(advised)


def forecast_rows(tanks: Sequence[Tank]) -> Iterator[Row]:
    bands, ranges, errors = (np.concatenate(parts) for parts in zip(*map(forecasts_hold, tanks), strict=True))
    yield Row(f"truth in the 24 h band, of {len(bands)} forecasts", np.mean(bands), None, HONEST)
    yield Row("their relative error, beside that of holding", rms(errors[:, 0]), rms(errors[:, 1]), None)
    yield Row(f"true time to a target in its range, of {len(ranges)}", np.mean(ranges), None, HONEST)


def sampling_rows(tanks: Sequence[Tank]) -> Iterator[Row]:
    advised, even, counts = np.array([sampling_scores(tank) for tank in tanks]).T
    subject = f"interval score on advice, beside even spacing; {counts.mean():.1f} samples a tank"
    yield Row(subject, advised.mean(), even.mean(), (0, even.mean()))
    yield Row("standard error of their difference", np.std(advised - even, ddof=1) / len(tanks) ** 0.5)
    yield Row(f"tanks, of {len(tanks)}, on which the advice scored better", np.sum(advised < even), None, None)


def next_results(case: Case) -> Iterator[tuple[float, float, bool]]:
    """For each result, forecast when the one before it arrived: the errors of that and of holding, and a hit."""
    design = case.recording.design
    column = [estimate.name for estimate in design.estimator.estimates].index("biomass")
    notes = [note for note in case.notes if "biomass" in getattr(note.entry, "values", ())]
    for now in filter(None, situations(replace(case, notes=tuple(notes)), sorted({note.received for note in notes}))):
        if following := next((note for note in notes if note.taken > now.past.end), None):
            course = look_ahead(design, now, following.taken - now.past.end, {}, for_sampling=False).course
            value, lower, upper = (course.at(following.taken, part, column) for part in ("value", "lower", "upper"))
            measured, held = (note.entry.values["biomass"] for note in (following, now.records[-1].note))
            yield value - measured, held - measured, lower <= measured <= upper


def real_rows(data: Path) -> Iterator[Row]:
    plants = {"palmerston": [pond.palmerston(data, Configuration(EXAMPLES / "palmerston.toml"))]}
    plants |= {name: fermenter.load_runs(data / "fermenters" / name) for name in fermenter.TARGETS}
    for name, cases in plants.items():
        ours, held, hits = np.array([row for case in cases for row in next_results(case)]).T
        yield Row(f"{name}: error of {len(ours)} forecasts over that of holding", rms(ours) / rms(held), 1, (0, 1))
        yield Row(f"{name}: share of those results in the band", hits.mean(), None, None)


def rows(data: Path) -> Iterator[Row]:
    tanks = [faulty_tank(fault, bool(seed % 2), seed) for fault in FAULTS for seed in range(2)]
    yield from forecast_rows(tanks)
    yield from sampling_rows([faulty_tank(fault, bool(seed % 2), seed) for fault in FAULTS[1:] for seed in SEEDS])
    yield from real_rows(data)


if __name__ == "__main__":
    sys.exit(print_rows(rows))

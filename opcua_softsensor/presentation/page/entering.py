"""The entry form: what it offers, and taking what it sends. The reactor checks and audits it as it does for OPC UA."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from opcua_softsensor.engine.schedule import Answer, Note, RefusalError
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.presentation.page.subject import Subject
from opcua_softsensor.presentation.plots.figure import Json
from opcua_softsensor.presentation.words import spell_number, spell_unit

_RECENT = 8
_LATEST = 2**47


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    action: Literal["result", "event", "withdraw", "confirm"]
    values: dict[str, float] = {}  # the results, or one event and its amount
    taken: int | None = None  # None is now
    number: int = 0


def form(subject: Subject) -> Json:
    reactor, estimator = subject.reactor, subject.reactor.design.estimator
    ranked = [estimator.estimates[column].name for part in subject.ranking for column in part]
    quantities = sorted(estimator.laboratory, key=lambda quantity: ranked.index(quantity.name))
    notes = [note for note in (reactor.batch.schedule.notes if reactor.batch else ()) if _kind(note)]
    return {
        "kinds": [
            {"action": action, "name": one.name, "unit": spell_unit(one.unit), "about": one.description}
            for action, group in (("result", quantities), ("event", estimator.events))
            for one in group
        ],
        "recent": [_line(reactor, note) for note in sorted(notes, key=lambda note: -note.number)[:_RECENT]],
    }


async def take(reactor: Reactor, sent: Any, user: str) -> Json:
    """The answer, with a code as in `Lab.ResultCode`. Raises ValueError for what the form would never send."""
    try:
        request = _Request.model_validate(sent)
    except ValidationError as error:
        raise ValueError(f"{'.'.join(map(str, error.errors()[0]['loc']))}: {error.errors()[0]['msg']}") from None
    if not 0 <= (request.taken or 0) < _LATEST or (request.action == "event" and len(request.values) != 1):
        raise ValueError("give a time in milliseconds since 1970, and for an event one name and its amount")
    try:
        note, verb = await _act(reactor, request, user)
    except (RefusalError, ServiceError) as error:
        code = error.code if isinstance(error, RefusalError) else Answer.NOT_STORED
        return {"code": code, "text": f"Refused: {error}", "number": 0}
    noun = "Sample" if isinstance(note.entry, Sample) else "Event"
    return {"code": Answer.ACCEPTED, "text": f"{noun} {note.number} {verb}.", "number": note.number}


async def _act(reactor: Reactor, request: _Request, user: str) -> tuple[Note, str]:
    if request.action == "confirm":
        return await reactor.confirm(request.number, user), "confirmed"
    if request.action == "withdraw":
        notes = reactor.batch.schedule.notes if reactor.batch else ()
        kind = next((_kind(note) for note in notes if note.number == request.number), None)
        return await reactor.withdraw(request.number, kind or Sample, user), "withdrawn"
    entry = Sample(request.values) if request.action == "result" else Jump(*next(iter(request.values.items())))
    return await reactor.enter(
        entry, (reactor.now() or 0) if request.taken is None else request.taken, user
    ), "accepted"


def _kind(note: Note) -> type[Sample | Jump] | None:
    return type(note.entry) if isinstance(note.entry, Sample | Jump) else None


def _line(reactor: Reactor, note: Note) -> Json:
    estimator, entry = reactor.design.estimator, note.entry
    assert reactor.batch is not None
    assert isinstance(entry, Sample | Jump)
    units = {one.name: spell_unit(one.unit) for one in (*estimator.events, *estimator.laboratory)}
    values = entry.values if isinstance(entry, Sample) else {entry.event: entry.amount}
    odd = [found for found in reactor.batch.comparisons.get(note.number, ()) if found.surprising or found.held]
    is_held = any(found.held for found in odd)
    remark = ", ".join(f"Far from the estimate of {spell_number(found.predicted, 3)}" for found in odd)
    return {
        "number": note.number,
        "taken": note.taken,
        "what": ", ".join(f"{name} {value:.6g} {units.get(name, '')}".strip() for name, value in values.items()),
        "user": note.user,
        "remark": remark and remark + (", and held back until it is confirmed." if is_held else ", but in use."),
        "held": is_held,
    }

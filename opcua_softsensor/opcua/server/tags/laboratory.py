"""`Lab` and `Events`: a handshake of scalar tags, and a method that does the same in one step."""

import math
from collections.abc import Awaitable, Callable, Collection, Iterator
from functools import partial

from opcua_softsensor.engine.schedule import Answer, Note, RefusalError, spell_surprises
from opcua_softsensor.engine.skill import skills
from opcua_softsensor.errors import ServiceError
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.live.reactor import Reactor
from opcua_softsensor.opcua.tag import NOTHING_YET, Argument, Held, Method, Moment, Tag, Value, Written, command, held
from opcua_softsensor.security.roles import Role
from opcua_softsensor.times import MINUTE, to_datetime

_Reply = tuple[int, str, int]
_Staged = Callable[[Collection[str]], Sample | Jump]  # takes the tags whose writes have just been refused

_GREATEST_AGE = 1e9  # minutes
_AGE = Argument("AgeMinutes", float, "How long ago it happened")
_TIME = Argument("Time", Moment, "When it happened. If set, it replaces the age.")
_CODE = Argument("ResultCode", int, "0 nothing yet, 1 accepted, negative refused")
_TEXT = Argument("ResultText", str, "The answer in words")


def entry_tags(reactor: Reactor) -> Iterator[Tag | Method]:
    if reactor.design.estimator.laboratory:
        yield from _laboratory(reactor)
    if reactor.design.estimator.events:
        yield from _events(reactor)


class _Desk:
    """Takes one kind of entry, and remembers its last answer."""

    def __init__(self, reactor: Reactor, branch: str, noun: str, kind: type[Sample | Jump]) -> None:
        self._reactor, self._branch, self._noun, self._kind = reactor, branch, noun, kind
        self._count, self._code, self._text, self._number = 0, Answer.NOTHING_YET, "", 0
        self._shown: int | None = None  # the note that the text is about

    async def submit(self, entry: Callable[[], Sample | Jump], age: float, time: int | None, user: str) -> _Reply:
        async def enter() -> Note:
            minutes = min(max(age, -_GREATEST_AGE), _GREATEST_AGE)  # far beyond any horizon, but still a time
            taken = (self._reactor.now() or 0) - round(minutes * MINUTE) if time is None else time
            note = await self._reactor.enter(entry(), taken, user)
            self._shown = self._number = note.number
            return note

        return await self._answer(enter, "accepted")

    async def withdraw(self, user: str, number: int) -> _Reply:
        return await self._answer(lambda: self._reactor.withdraw(number, self._kind, user), "withdrawn")

    async def confirm(self, user: str, number: int, refused: Collection[str] = ()) -> _Reply:
        async def confirm() -> Note:
            _check_staged(refused, "Lab.ConfirmId")
            note = await self._reactor.confirm(number, user)
            self._number = note.number
            return note

        return await self._answer(confirm, "confirmed")

    def surprises(self) -> str:
        batch = self._reactor.batch
        return spell_surprises(batch.comparisons.get(self._shown or 0, ())) if batch else ""

    def tags(
        self, staged: _Staged, inputs: tuple[Argument, ...], given: Callable[..., Sample | Jump]
    ) -> Iterator[Tag | Method]:
        branch, noun, role = self._branch, self._noun, Role.OPERATOR
        age, time, number = Held(0.0), Held(None), Held(0)
        identifier = Argument(f"{noun}Id", int, f"The number of the last {noun.lower()} accepted")

        async def call(user: str, *arguments: object) -> _Reply:
            *content, age, time = arguments
            assert isinstance(age, float)
            assert time is None or isinstance(time, int)
            return await self.submit(lambda: given(*content), age, time, user)

        async def submit(written: Written) -> None:
            def entry() -> Sample | Jump:
                when = ("Time", "AgeMinutes") if time.content is None else ("Time",)
                _check_staged(written.refused, *(f"{branch}.{name}" for name in when))
                return staged(written.refused)

            await self.submit(entry, age.content, time.content, written.user)

        async def withdraw(written: Written) -> None:
            async def take_back() -> Note:
                _check_staged(written.refused, f"{branch}.WithdrawId")
                return await self._reactor.withdraw(number.content, self._kind, written.user)

            await self._answer(take_back, "withdrawn")

        yield held(f"{branch}.AgeMinutes", float, age, _AGE.description, unit="min", span=(0, 1440))
        yield held(f"{branch}.Time", Moment, time, _TIME.description)
        yield command(f"{branch}.Submit", f"Enters the staged {noun.lower()}.", role, submit)
        yield held(f"{branch}.WithdrawId", int, number, f"The number of the {noun.lower()} to take back")
        yield command(f"{branch}.Withdraw", "Takes it back.", role, withdraw)
        yield Tag(f"{branch}.ResultCode", int, lambda: self._code, _CODE.description)
        yield Tag(f"{branch}.ResultText", str, self._full_text, _TEXT.description)
        yield Tag(f"{branch}.{identifier.name}", int, lambda: self._number, identifier.description)
        # After the answer, so that a subscriber who waits for the count has the rest already.
        yield Tag(f"{branch}.Count", int, lambda: self._count, "Rises with every answer")
        outputs = (_CODE, _TEXT, identifier)
        yield Method(
            f"{branch}.Submit{noun}", "Enters one, in a single step.", (*inputs, _AGE, _TIME), outputs, call, role
        )
        yield Method(f"{branch}.Withdraw{noun}", "Takes one back.", (identifier,), outputs, self.withdraw, role)

    def _is_held(self) -> bool:
        batch = self._reactor.batch
        return batch is not None and any(found.held for found in batch.comparisons.get(self._shown or 0, ()))

    def _full_text(self) -> str:
        surprises = self.surprises()
        return (
            f"{self._text} {'Check' if self._is_held() else 'It is in use, but check'} it: {surprises}."
            if surprises
            else self._text
        )

    async def _answer(self, act: Callable[[], Awaitable[Note]], verb: str) -> _Reply:
        self._shown, number = None, 0
        try:
            note = await act()
            code, number = Answer.ACCEPTED, note.number
            text = f"{self._noun} {number} of {to_datetime(note.taken):%Y-%m-%d %H:%M:%S} UTC {verb}."
        except RefusalError as error:
            code, text = error.code, f"Refused: {error}"
        except ServiceError as error:
            code, text = Answer.NOT_STORED, f"Refused: {error}"
        self._count, self._code, self._text = self._count + 1, code, text
        return code, text, number


def _check_staged(refused: Collection[str], *paths: str) -> None:
    """A client that stages and submits in one request cannot see a refusal in time, and the tag has its old value."""
    if stale := [path for path in paths if path in refused]:
        raise RefusalError(Answer.IMPOSSIBLE_VALUE, f"the same write had a wrong value for {', '.join(stale)}.")


def _laboratory(reactor: Reactor) -> Iterator[Tag | Method]:
    desk, quantities = _Desk(reactor, "Lab", "Sample", Sample), reactor.design.estimator.laboratory
    values, in_use = ({quantity.name: Held(empty) for quantity in quantities} for empty in (0.0, False))
    # Any finite value may be staged. Were a wrong one refused here, Submit would send the one before it.
    for quantity in quantities:
        name = quantity.name
        yield held(
            f"Lab.Values.{name}", float, values[name], f"Result for {name}", unit=quantity.unit, span=quantity.span
        )
        yield held(f"Lab.Use.{name}", bool, in_use[name], f"Whether the sample has a result for {name}")

    def staged(refused: Collection[str]) -> Sample:
        used = [name for name in values if in_use[name].content]
        _check_staged(refused, *(f"Lab.Use.{name}" for name in values), *(f"Lab.Values.{name}" for name in used))
        return Sample({name: values[name].content for name in used})

    def given(names: list[str], numbers: list[float]) -> Sample:
        if not len(set(names)) == len(names) == len(numbers):
            raise RefusalError(Answer.NO_VALUE, "give each name once, and one value for each name.")
        return Sample(dict(zip(names, map(float, numbers), strict=True)))

    yield Tag("Lab.Surprising", bool, lambda: bool(desk.surprises()), "The last sample was far from the estimate")
    yield from desk.tags(
        staged,
        (Argument("Names", str, "The quantities", True), Argument("Values", float, "Their results", True)),
        given,
    )
    yield from _confirming(reactor, desk)
    for index, quantity in enumerate(quantities):
        description = f"Recent error of {quantity.name} over that of holding the last result"
        yield Tag(f"Lab.Skill.{quantity.name}", float, partial(_skill, reactor, index), description, "1", (0, 2))


def _confirming(reactor: Reactor, desk: _Desk) -> Iterator[Tag | Method]:
    number, identifier = Held(0), Argument("SampleId", int, "The number of the sample")
    about = "Uses a sample that is held back."
    yield Tag(
        "Lab.HeldId", int, lambda: reactor.batch.held_back if reactor.batch else 0, "The sample that is held back, or 0"
    )
    yield held("Lab.ConfirmId", int, number, "The number of the sample to confirm")
    yield command(
        "Lab.Confirm", about, Role.OPERATOR, lambda written: desk.confirm(written.user, number.content, written.refused)
    )
    yield Method("Lab.ConfirmSample", about, (identifier,), (_CODE, _TEXT, identifier), desk.confirm, Role.OPERATOR)


def _skill(reactor: Reactor, index: int) -> Value:
    snapshot = reactor.snapshot
    ratio = math.nan if snapshot is None else skills(snapshot.skill, len(reactor.design.estimator.laboratory))[index]
    return NOTHING_YET if math.isnan(ratio) else Value(float(ratio))


def _events(reactor: Reactor) -> Iterator[Tag | Method]:
    events = reactor.design.estimator.events
    kind, amount = Held(events[0].name), Held(0.0)
    names = [event.name for event in events]
    meanings = "; ".join(f"{event.name} [{event.unit}]: {event.description}" for event in events)
    yield Tag("Events.Kinds", str, lambda: names, "The events that this model knows", shape=(len(names),))
    yield held("Events.Kind", str, kind, f"One of: {', '.join(names)}")

    def number() -> int:
        return names.index(name) if (name := kind.content.strip()) in names else -1

    async def choose(written: Written) -> None:
        # A number that is no event is staged too. Were it refused here, Submit would send the event before it.
        kind.content = names[written.content] if 0 <= written.content < len(names) else str(written.content)

    def staged(refused: Collection[str]) -> Jump:
        _check_staged(refused, "Events.Kind", "Events.KindNumber", "Events.Amount")
        return Jump(kind.content.strip(), amount.content)

    numbers = ", ".join(f"{index} {name}" for index, name in enumerate(names))
    yield Tag("Events.KindNumber", int, number, f"Kind as a number: {numbers}", write=choose, role=Role.OPERATOR)
    yield held("Events.Amount", float, amount, meanings)
    yield from _Desk(reactor, "Events", "Event", Jump).tags(
        staged,
        (Argument("Kind", str, f"One of: {', '.join(names)}"), Argument("Amount", float, meanings)),
        Jump,
    )

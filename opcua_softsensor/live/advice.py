"""A live reactor's newest forecast, as its tags and the page read it."""

import asyncio
import time
from dataclasses import dataclass, field

import numpy as np

from opcua_softsensor.advice.outlook import Outlook
from opcua_softsensor.advice.target import Progress, target_in_force
from opcua_softsensor.configuration.design import Design
from opcua_softsensor.configuration.reactor import USUAL_FORECAST
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.estimators.tuning import Tuning
from opcua_softsensor.live.snapshot import Snapshot

NOT_YET = "the first forecast is being made"
PATIENCE = 120.0  # seconds for which an outdated forecast stays Good while it waits for a new one


@dataclass
class Board:
    """Where the service posts forecasts."""

    outlook: Outlook | None = None
    trouble: str = NOT_YET  # why there is none
    batch: object = None  # that the outlook is of
    count: int = 0
    is_wanted: bool = False  # someone has asked for a forecast
    due_since: float | None = None  # monotonic seconds, if the outlook is outdated
    news: asyncio.Event = field(default_factory=asyncio.Event)  # wakes whoever makes them

    def want(self) -> None:
        if not self.is_wanted:
            self.is_wanted = True
            self.news.set()

    def post(self, outlook: Outlook | None, batch: object, trouble: str = "") -> None:
        self.outlook, self.batch, self.trouble, self.count = outlook, batch, trouble, self.count + 1
        self.due_since = None


class Advice:
    """The forecast as of the newest cycle: read further along its course, with its hours counted down."""

    def __init__(
        self, design: Design, tuning: Tuning, board: Board, batch: object, snapshot: Snapshot | None, quality: Quality
    ) -> None:
        self._design, self._tuning, self._snapshot = design, tuning, snapshot
        self.ahead = design.settings.forecast or USUAL_FORECAST
        self.time = snapshot.time if snapshot else 0
        outlook, self.message = (board.outlook, board.trouble) if board.batch is batch else (None, NOT_YET)
        if snapshot is None or quality == Quality.LOST:
            outlook, self.message = None, "there is no estimate to forecast from"
        elif outlook is not None and self.time + self.ahead > outlook.course.times[-1]:
            outlook, self.message = None, "the forecast is out of date, and is being made again"
        elif outlook is not None and board.due_since is not None and time.monotonic() > board.due_since + PATIENCE:
            self.message = "it is outdated, and a new one is still to be made"
        elif outlook is not None:
            self.message = outlook.doubt_from(quality)
        self.outlook = outlook
        self.quality = Quality.LOST if outlook is None else Quality.DOUBTFUL if self.message else Quality.GOOD

    def forecast(self, column: int, part: str) -> float:
        """Here and below, NaN where there is no answer."""
        return self.outlook.course.at(np.array([self.time + self.ahead]), part, column)[0] if self.outlook else np.nan

    def target(self, column: int) -> float | None:
        return target_in_force(self._design, self._tuning, column)

    def to_target(self, column: int) -> tuple[list[float], Progress]:
        """The median, the earliest and the latest, in hours."""
        level, arrival = self.target(column), self.outlook.arrivals.get(column) if self.outlook else None
        if self._snapshot is None or arrival is None or arrival.level != level:
            return [np.nan] * 3, Progress.NO_TARGET if level is None else Progress.NO_FORECAST
        hours, progress = arrival.hours(np.array([self.time]), self._snapshot.outcomes.results.value[:, column])
        return hours[0].tolist(), Progress(progress[0])

    @property
    def hours_to_sample(self) -> float:
        outlook = self.outlook
        return outlook.hours_to_sample(np.array([self.time]))[0] if outlook and outlook.next_sample else np.nan

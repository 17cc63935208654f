"""Forecasts for a site's loads, or for its arrays: sources that keep one clock and err together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo

import numpy as np

from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, Floats

from .clock import DAY, Ints, clock_number, on_clock, step_number
from .course import Course
from .experience import TRAINING_DAYS, Experience
from .forecast import Forecaster
from .history import DAYS_AHEAD, History
from .outlook import LOOKBACK_DAYS
from .scenarios import similar_days
from .sources import Source

# Training is due when the history has grown by this share, or by this many days.
_GROWTH = 0.1
_MOST_DAYS_BETWEEN_TRAININGS = 7


@dataclass(eq=False)
class _Day:
    """Everything that is worked out once a day."""

    experiences: tuple[Experience | None, ...]
    courses: list[Course]
    has_scenarios: bool = False


class Group:
    def __init__(self, sources: Sequence[Source], clock: tzinfo, is_holiday: Callable[[date], bool]) -> None:
        self._sources = sources
        self._clock = clock
        self._histories = [History(is_holiday, source.rated_kw < np.inf) for source in sources]
        # Training replaces the tuple whole, and nothing else is shared with its thread.
        self._experiences: tuple[Experience | None, ...] = (None,) * len(sources)
        self._trained_on_day = 0
        self._trained_days = 0
        self._checked_day: int | None = None
        self._days: dict[int, _Day] = {}

    def observe(self, past: Series) -> None:
        numbers = on_clock(self._clock, step_number(past.start), len(past))
        for source, history in zip(self._sources, self._histories, strict=True):
            power_kw = past.columns[source.column]
            if len(power_kw) > 1:
                usable = source.is_plausible(power_kw)
                history.write(numbers[usable], np.maximum(power_kw[usable], 0))
            elif len(power_kw) and (reading_kw := source.reading(power_kw.item())) is not None:
                history.write_step(numbers.item(), max(reading_kw, 0))
        if len(past):
            # Rows of an earlier day outdate what was made from that day.
            first_day = int(numbers[0]) // DAY
            self._days = {day: made for day, made in self._days.items() if day <= first_day}
            if self._checked_day is not None and first_day < self._checked_day:
                self._checked_day = None

    def forecast(
        self,
        start: datetime,
        count: int,
        latest_kw: Mapping[str, float],
        stand_in: Forecaster,
        scenarios: bool,
    ) -> tuple[dict[str, Floats], Floats | None]:
        """Each source's column, and the errors that the group adds to the net load."""
        numbers = on_clock(self._clock, step_number(start), max(count, 1))
        day, time = divmod(int(numbers[0]), DAY)
        if time == DAY - 1 and count > 1:
            # Tomorrow is planned in the day's last step, and deserves an outlook that has seen today.
            last_kw, last_errors_kw = self.forecast(start, 1, latest_kw, stand_in, scenarios)
            next_kw, next_errors_kw = self.forecast(start + STEP, count - 1, latest_kw, stand_in, scenarios)
            joined_kw = {column: np.concatenate((last_kw[column], next_kw[column])) for column in last_kw}
            if last_errors_kw is None or next_errors_kw is None:
                return joined_kw, None
            return joined_kw, np.hstack((last_errors_kw, next_errors_kw))
        steps = _within_outlook(numbers[:count] - day * DAY)
        made = self._day(day)
        if scenarios and not made.has_scenarios:
            self._add_scenarios(made)
        columns, net_errors_kw = {}, None
        for source, history, course in zip(self._sources, self._histories, made.courses, strict=True):
            reading_kw = source.reading(latest_kw.get(source.name))
            power_kw, errors_kw = course.corrected(time, steps, history.day(day), reading_kw, scenarios)
            if course.has_gaps:
                guess_kw = stand_in.forecast(start, count, latest_kw).power.columns[source.column]
                power_kw = np.where(np.isnan(power_kw), np.maximum(guess_kw, 0), power_kw)
            columns[source.column] = power_kw
            if errors_kw is not None:
                if source.is_pv:
                    np.negative(errors_kw, out=errors_kw)
                net_errors_kw = errors_kw if net_errors_kw is None else net_errors_kw + errors_kw
        return columns, net_errors_kw

    def training(self, now: datetime) -> Callable[[], None] | None:
        today = clock_number(self._clock, step_number(now)) // DAY
        if today == self._checked_day:
            return None
        self._checked_day = today
        first = today - TRAINING_DAYS
        days = max(history.count(first, today) for history in self._histories)
        grown = days >= self._trained_days * (1 + _GROWTH)
        if days < 2 or not (grown or abs(today - self._trained_on_day) >= _MOST_DAYS_BETWEEN_TRAININGS):
            return None
        self._trained_on_day, self._trained_days = today, days
        copies = [history.days(first - LOOKBACK_DAYS, today) for history in self._histories]

        def train() -> None:
            self._experiences = tuple(
                Experience.gather(copy, source.is_pv)
                for source, copy in zip(self._sources, copies, strict=True)
            )

        return train

    def _day(self, day: int) -> _Day:
        experiences = self._experiences
        made = self._days.get(day)
        if made is None or made.experiences is not experiences:
            courses = [
                Course(source, history.days(day - LOOKBACK_DAYS, day), experience)
                for source, history, experience in zip(
                    self._sources, self._histories, experiences, strict=True
                )
            ]
            made = _Day(experiences, courses)
            self._days = {other: kept for other, kept in self._days.items() if abs(other - day) == 1}
            self._days[day] = made
        return made

    def _add_scenarios(self, made: _Day) -> None:
        made.has_scenarios = True
        known = [(course, each) for course, each in zip(made.courses, made.experiences, strict=True) if each]
        if known:
            rows = similar_days([(course.outlook, experience) for course, experience in known])
            for course, experience in known:
                course.borrow_errors(experience, rows)


def _within_outlook(steps: Ints) -> Ints | slice:
    """The outlook's last day repeats beyond its end. A slice, which is much faster, serves most calls."""
    last_day = (DAYS_AHEAD - 1) * DAY
    if len(steps) and steps[-1] - steps[0] == len(steps) - 1 and steps[-1] < last_day + DAY:
        return slice(int(steps[0]), int(steps[-1]) + 1)
    return np.where(steps < last_day, steps, last_day + steps % DAY)

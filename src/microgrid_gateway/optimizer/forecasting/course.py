"""One source's outlook for one day, ready to be corrected at each of its steps."""

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .analogues import Analogues, pull
from .clock import DAY, Ints
from .correction import Carriers, Correction
from .experience import Experience
from .history import Days
from .outlook import Midnights
from .scenarios import Scenarios
from .skies import Skies, follow
from .sources import Source


class Course:
    def __init__(self, source: Source, past: Days, experience: Experience | None) -> None:
        self._source = source
        self._ceiling_kw = past.ceiling_kw
        midnight = Midnights(past, np.array([len(past.power_kw)]), source.is_pv)
        self.outlook = midnight.outlooks(experience.model if experience else None)
        self.has_gaps = bool(np.isnan(self.outlook.power_kw).any())
        self._correction = experience.correction if experience else Correction.untrained()
        self._carriers = Carriers(self.outlook, source.is_pv)
        self._analogues = Analogues(past, len(past.power_kw))
        self._pulls = experience.pulls if experience else None
        self._skies = Skies(past) if source.is_pv else None
        self._scenarios: Scenarios | None = None

    def borrow_errors(self, experience: Experience, rows: Ints) -> None:
        self._scenarios = Scenarios(self.outlook, self._carriers, experience, rows)

    def corrected(
        self, time: int, steps: Ints | slice, today_kw: Floats, reading_kw: float | None, scenarios: bool
    ) -> tuple[Floats, Floats | None]:
        """The power at ``steps``, as expected at the start of step ``time``, and the courses of its error."""
        outlook_kw = self.outlook.power_kw[0]
        measured_kw = np.where(today_kw <= self._ceiling_kw, today_kw, np.nan)
        if time and reading_kw is not None:
            measured_kw[time - 1] = reading_kw
        so_far_kw = measured_kw - outlook_kw[:DAY]
        signs = self._carriers.signs(so_far_kw[None], slice(time, time + 1))[0, 0]
        response_kw = self._correction.response_kw(time, self._carriers.power_kw[0][:, steps])
        outlook_kw = self._correction.held_back(
            time, outlook_kw[time - 1] if time else np.nan, outlook_kw[steps]
        )
        power_kw = outlook_kw + signs @ response_kw
        if self._pulls is not None and (like_kw := self._analogues.courses_kw(time, measured_kw)) is not None:
            pull(power_kw, like_kw, self._pulls)
        errors_kw = None
        if scenarios and self._scenarios:
            errors_kw = self._scenarios.errors_kw(time, steps, response_kw, so_far_kw)
        if self._skies and (like_kw := self._skies.courses_kw(time, measured_kw)) is not None:
            follow(like_kw, power_kw, errors_kw)
        power_kw = np.minimum(np.maximum(power_kw, 0), self._source.rated_kw)
        if errors_kw is None:
            return power_kw, None
        expected_kw = np.nan_to_num(power_kw) if self.has_gaps else power_kw
        np.maximum(errors_kw, -expected_kw, out=errors_kw)
        if self._source.rated_kw < np.inf:
            np.minimum(errors_kw, self._source.rated_kw - expected_kw, out=errors_kw)
        return power_kw, errors_kw

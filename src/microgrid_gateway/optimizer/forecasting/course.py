"""One source's outlook for one day, ready to be corrected at each of its steps."""

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, Ints
from .correction import Correction, carriers_of, one_step_late, signs_of
from .experience import Experience
from .history import Days
from .outlook import Midnights
from .scenarios import borrowed_errors_kw
from .sources import Source


class Course:
    def __init__(self, source: Source, past: Days, experience: Experience | None) -> None:
        self._source = source
        self._ceiling_kw = past.ceiling_kw
        midnight = Midnights(past, np.array([len(past.power_kw)]), source.is_pv)
        self.outlook = midnight.outlooks(experience.model if experience else None)
        self.has_gaps = bool(np.isnan(self.outlook.power_kw).any())
        self._correction = experience.correction if experience else Correction.untrained()
        self._carriers_kw = carriers_of(self.outlook, source.is_pv)
        self._late_power_kw = one_step_late(self.outlook.power_kw)
        self._borrowed: tuple[Floats, Floats] | None = None

    def borrow_errors(self, experience: Experience, rows: Ints) -> None:
        errors_kw = borrowed_errors_kw(self.outlook, experience, rows, self._source.is_pv)
        self._borrowed = errors_kw, signs_of(one_step_late(errors_kw), self._carriers_kw)

    def corrected(
        self, time: int, steps: Ints | slice, today_kw: Floats, reading_kw: float | None, scenarios: bool
    ) -> tuple[Floats, Floats | None]:
        """The power at ``steps``, as expected at the start of step ``time``, and the courses of its error."""
        late_kw = np.full(DAY, np.nan)
        np.copyto(late_kw[1 : time + 1], today_kw[:time], where=today_kw[:time] <= self._ceiling_kw)
        if reading_kw is not None:
            late_kw[time] = reading_kw
        signs = signs_of(late_kw - self._late_power_kw, self._carriers_kw, slice(time, time + 1))
        response_kw = self._correction.response_kw(time, self._carriers_kw[0][:, steps])
        power_kw = self._correction.held_back(
            time, self._late_power_kw[0, time], self.outlook.power_kw[0, steps]
        )
        power_kw += signs[0, 0] @ response_kw
        power_kw = np.minimum(np.maximum(power_kw, 0), self._source.rated_kw)
        if not scenarios or self._borrowed is None:
            return power_kw, None
        # Each borrowed day is corrected as today is, so what remains is narrow at first and then widens.
        borrowed_kw, borrowed_signs = self._borrowed
        errors_kw = borrowed_kw[:, steps] - borrowed_signs[:, time] @ response_kw
        expected_kw = np.nan_to_num(power_kw) if self.has_gaps else power_kw
        np.maximum(errors_kw, -expected_kw, out=errors_kw)
        np.minimum(errors_kw, self._source.rated_kw - expected_kw, out=errors_kw)
        return power_kw, errors_kw

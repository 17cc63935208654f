"""Says which limits bound a schedule, and by how much any was missed, in an operator's words."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from microgrid_gateway.optimizer.schedule import Note, Outcome
from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions
from .kept import Solution
from .model import Flags
from .physics import Physics

# In kW or kWh. Less is a solver's rounding.
_HAIR = 1e-3
_MOST_SPANS = 3


class Notes:
    """The notes on one solution. ``gathered`` adds what is true of every stage."""

    def __init__(self, physics: Physics, given: Conditions, solution: Solution) -> None:
        self._physics = physics
        self._site = physics.equipment.site
        self._given = given
        self._solution = solution
        self._notes: list[Note] = []
        self.utility_kw = solution[physics.import_kw] - solution[physics.export_kw]

    def gathered(self) -> tuple[Note, ...]:
        """Missed limits come first."""
        self._export()
        self._lines()
        self._curtailment()
        self._battery_power()
        if self._solution.outcome is Outcome.TIME_LIMIT:
            self._add(
                f"The solver reached its time limit of {self._site.scheduling.time_limit_s:g} s. "
                "This is the best schedule found so far, and a better one may exist."
            )
        return tuple(sorted(self._notes, key=lambda note: not note.missed))

    def contract(self, import_kw: Floats, what: str = "Import") -> None:
        contracted_kw = self._site.utility.contracted_kw
        self._power_limit(what, import_kw, contracted_kw, "the contracted")

    def band(self, band_kwh: tuple[Floats, Floats], kind: str) -> None:
        """``kind`` names the band, as in "its soft minimum"."""
        equipment, stored_kwh = self._physics.equipment, self._solution[self._physics.stored_kwh]
        for side, (sign, word, edge) in enumerate(((-1, "below", "minimum"), (1, "above", "maximum"))):
            beyond_kwh = sign * (stored_kwh - band_kwh[side])
            for b, most_kwh in _reaching(beyond_kwh):
                name, kwh_per_pct = self._site.batteries[b].name, equipment.kwh_per_pct[b, 0]
                limit = f"its {kind} {edge} of {round(band_kwh[side][b, 0] / kwh_per_pct, 1):g} %"
                if most_kwh <= _HAIR:
                    self._add(f"{name} is at {limit} {self._at_ends(beyond_kwh[b] > -_HAIR)}.")
                    continue
                text = (
                    f"{name} is {word} {limit} {self._at_ends(beyond_kwh[b] > _HAIR)}, "
                    f"by up to {_amount(most_kwh / kwh_per_pct)} % ({_amount(most_kwh)} kWh)"
                )
                hard_kwh = equipment.hard_band_kwh[side][b, 0]
                if (sign * (stored_kwh[b] - hard_kwh)).max() > _HAIR:
                    text += f", and {word} even its hard {edge} of {hard_kwh / kwh_per_pct:g} %"
                self._add(f"{text}.", missed=True)

    def end_state(self, target_kwh: Floats) -> None:
        over_kwh = self._solution[self._physics.stored_kwh][:, -1:] - target_kwh
        for b, missed_kwh in _reaching(np.abs(over_kwh), _HAIR):
            kwh_per_pct = self._physics.equipment.kwh_per_pct[b, 0]
            target_pct, over_pct = target_kwh[b, 0] / kwh_per_pct, over_kwh[b, 0] / kwh_per_pct
            self._add(
                f"{self._site.batteries[b].name} ends the day at {target_pct + over_pct:.1f} %, "
                f"{_amount(missed_kwh)} kWh {'over' if over_pct > 0 else 'short of'} its target of "
                f"{target_pct:g} %.",
                missed=True,
            )

    def deviation(self, planned_kw: Floats) -> None:
        off_kw = self.utility_kw - planned_kw
        if np.abs(off_kw).max() <= _HAIR:
            return
        for word, away_kw in (("above", off_kw), ("below", -off_kw)):
            if (most_kw := away_kw.max()) > _HAIR:
                when = self._during(away_kw > _HAIR)
                self._add(f"Utility power is {word} the plan {when}, by up to {_amount(most_kw)} kW.")

    def _export(self) -> None:
        if (limit_kw := self._site.utility.export_limit_kw) is not None:
            self._power_limit("Export", -self.utility_kw, limit_kw, "the limit of")

    def _lines(self) -> None:
        physics, solution = self._physics, self._solution
        limited = [(k, line, line.limit_kw) for k, line in enumerate(self._site.lines) if line.limit_kw]
        for row, (k, line, limit_kw) in enumerate(limited):
            flow_kw = np.abs(solution[physics.flow_kw][k]) + solution[physics.overload_kw][:, row].sum(axis=0)
            what = "The line between {} and {}".format(*line.between)
            self._power_limit(what, flow_kw, limit_kw, "its limit of")

    def _curtailment(self) -> None:
        for a, array in enumerate(self._physics.equipment.curtailable):
            curtailed_kw = self._solution[self._physics.curtailed_kw][a]
            if curtailed_kw.max() > _HAIR:
                when, lost_kwh = self._during(curtailed_kw > _HAIR), float(curtailed_kw @ self._given.hours)
                self._add(f"{array.name} is curtailed {when}, by {_amount(lost_kwh)} kWh in all.")

    def _battery_power(self) -> None:
        for verb, power, limit_kw in (
            ("charge", self._physics.charge_kw, self._given.max_charge_kw),
            ("discharge", self._physics.discharge_kw, self._given.max_discharge_kw),
        ):
            beyond_kw = self._solution[power] - limit_kw
            for b, _ in _reaching(beyond_kw):
                name, when = self._site.batteries[b].name, self._during(beyond_kw[b] > -_HAIR)
                if limit_kw[b, 0]:
                    self._add(f"{name} {verb}s at its limit of {limit_kw[b, 0]:g} kW {when}.")
                else:
                    self._add(f"{name} reports that it cannot {verb}.")

    def _power_limit(self, what: str, power_kw: Floats, limit_kw: float, whose: str) -> None:
        most_kw = float(power_kw.max()) - limit_kw
        if most_kw > _HAIR:
            excess_kw = np.maximum(power_kw - limit_kw, 0)
            self._add(
                f"{what} exceeds {whose} {limit_kw:,g} kW {self._during(excess_kw > _HAIR)}, by up to "
                f"{_amount(most_kw)} kW ({_amount(float(excess_kw @ self._given.hours))} kWh in all).",
                missed=True,
            )
        elif most_kw > -_HAIR:
            self._add(
                f"{what} is held at {whose} {limit_kw:,g} kW {self._during(power_kw > limit_kw - _HAIR)}."
            )

    def _add(self, text: str, missed: bool = False) -> None:
        self._notes.append(Note(text, missed))

    def _during(self, steps: Flags) -> str:
        return self._spans(steps, late=0)

    def _at_ends(self, steps: Flags) -> str:
        """A state of charge belongs to its step's end."""
        return self._spans(steps, late=1)

    def _spans(self, steps: Flags, late: int) -> str:
        flags = [False, *steps.tolist(), False]
        changes = [edge for edge in range(len(flags) - 1) if flags[edge] != flags[edge + 1]]
        spans = [
            f"at {self._clock(last)}"
            if first + late == last
            else f"from {self._clock(first + late)} to {self._clock(last)}"
            for first, last in zip(changes[: 2 * _MOST_SPANS : 2], changes[1::2], strict=False)
        ]
        if len(changes) > 2 * _MOST_SPANS:
            spans.append("later")
        return " and ".join(filter(None, (", ".join(spans[:-1]), spans[-1])))

    def _clock(self, edge: int) -> str:
        edges_s, zone = self._given.steps.edges_s, self._site.zone
        at = datetime.fromtimestamp(int(edges_s[edge]), zone)
        if edge and not (at.hour or at.minute):
            return "midnight"
        several_days = edges_s[-1] - edges_s[0] > 25 * 3600
        return f"{at:%a %H:%M}" if several_days else f"{at.hour:02}:{at.minute:02}"


def _reaching(beyond: Floats, least: float = -_HAIR) -> Iterator[tuple[int, float]]:
    """The rows that come up to a limit, each with the most by which it passes it."""
    return ((row, most) for row, most in enumerate(beyond.max(axis=1).tolist()) if most > least)


def _amount(value: float) -> str:
    """Never rounded to zero."""
    return f"{value:,.1f}" if value >= 0.1 else f"{value:.1g}"

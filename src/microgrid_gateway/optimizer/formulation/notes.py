"""Says which limits bound a schedule, and by how much any was missed, in an operator's words.

It works on lists: at the length of a schedule they are quicker than arrays.
"""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from microgrid_gateway.optimizer.schedule import Note, Outcome
from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions
from .kept import Solution
from .physics import Physics

# In kW or kWh. Less is a solver's rounding.
_HAIR = 1e-3
# So is this share of the largest battery: CBC reports only eight digits.
_HAIR_SHARE = 1e-6
_MOST_SPANS = 3
_LONGEST_DAY_S = 25 * 3600
_SIDES = ((-1, "below", "minimum"), (1, "above", "maximum"))


class Notes:
    """The notes on one solution. A stage asks for those on its own limits, and ``gathered`` adds the rest."""

    def __init__(self, physics: Physics, given: Conditions, solution: Solution) -> None:
        self._physics = physics
        self._equipment = physics.equipment
        self._site = physics.equipment.site
        self._hair = max(_HAIR, _HAIR_SHARE * physics.equipment.largest_kwh)
        self._given = given
        self._solution = solution
        self._edges_s: list[int] = given.steps.edges_s.tolist()
        self._missed: list[Note] = []
        self._binding: list[Note] = []
        self.utility_kw: list[float] = physics.utility_kw(solution.values).tolist()

    def gathered(self) -> tuple[Note, ...]:
        """Missed limits come first."""
        if (limit_kw := self._site.utility.export_limit_kw) is not None:
            self._power_limit("Export", [-power_kw for power_kw in self.utility_kw], "the limit of", limit_kw)
        if self._equipment.limited_lines:
            self._lines()
        self._curtailment()
        self._battery_power()
        if self._solution.outcome is Outcome.TIME_LIMIT:
            self._bound(
                f"The solver reached its time limit of {self._site.scheduling.time_limit_s:g} s. "
                "This is the best schedule found so far, and a better one may exist."
            )
        return (*self._missed, *self._binding)

    def contract(self, import_kw: list[float], what: str = "Import") -> None:
        self._power_limit(what, import_kw, "the contracted", self._site.utility.contracted_kw)

    def band(self, band_kwh: tuple[Floats, Floats], kind: str) -> None:
        """``kind`` names the band, as in "its soft minimum". The band may differ from step to step."""
        stored_kwh = self._solution[self._physics.stored_kwh]
        for side, (sign, word, edge) in enumerate(_SIDES):
            limits_kwh = band_kwh[side]
            beyond = (stored_kwh - limits_kwh if side else limits_kwh - stored_kwh).tolist()
            for b, (battery, beyond_kwh) in enumerate(zip(self._site.batteries, beyond, strict=True)):
                if (most_kwh := max(beyond_kwh)) < -self._hair:
                    continue
                pct_per_kwh = 100 / battery.capacity_kwh
                limit = f"its {kind} {edge} of {limits_kwh.item(b, 0) * pct_per_kwh:.3g} %"
                if most_kwh <= self._hair:
                    self._bound(
                        f"{battery.name} is at {limit} {self._when(beyond_kwh, -self._hair, ends=True)}."
                    )
                    continue
                text = (
                    f"{battery.name} is {word} {limit} {self._when(beyond_kwh, self._hair, ends=True)}, "
                    f"by up to {_amount(most_kwh * pct_per_kwh)} % ({_amount(most_kwh)} kWh)"
                )
                hard_pct = battery.soc_hard_pct[side]
                if any(sign * (kwh - hard_pct / pct_per_kwh) > self._hair for kwh in stored_kwh[b]):
                    text += f", and {word} even its hard {edge} of {hard_pct:g} %"
                self._miss(f"{text}.")

    def end_state(self, target_kwh: Floats) -> None:
        stored_kwh = self._solution[self._physics.stored_kwh]
        for b, battery in enumerate(self._site.batteries):
            end_kwh, wanted_kwh = stored_kwh.item(b, -1), target_kwh.item(b)
            if (missed_kwh := abs(end_kwh - wanted_kwh)) > self._hair:
                self._miss(
                    f"{battery.name} ends the day at {100 * end_kwh / battery.capacity_kwh:.1f} %, "
                    f"{_amount(missed_kwh)} kWh {'over' if end_kwh > wanted_kwh else 'short of'} "
                    f"its target of {100 * wanted_kwh / battery.capacity_kwh:.3g} %."
                )

    def deviation(self, above_kw: list[float], below_kw: list[float]) -> None:
        for word, away_kw in (("above", above_kw), ("below", below_kw)):
            if (most_kw := max(away_kw)) > self._hair:
                when = self._when(away_kw, self._hair)
                self._bound(f"Utility power is {word} the plan {when}, by up to {_amount(most_kw)} kW.")

    def _lines(self) -> None:
        physics, solution = self._physics, self._solution
        limited = [(k, line, line.limit_kw) for k, line in enumerate(self._equipment.lines) if line.limit_kw]
        for row, (k, line, limit_kw) in enumerate(limited):
            flow_kw = np.abs(solution[physics.flow_kw][k]) + solution[physics.overload_kw][:, row].sum(axis=0)
            if inverter := self._site.inverter_of(line):
                what, whose = f"The inverter {inverter.name}", "its rating of"
            else:
                what, whose = "The line between {} and {}".format(*line.between), "its limit of"
            self._power_limit(what, flow_kw.tolist(), whose, limit_kw)

    def _curtailment(self) -> None:
        for a, array in enumerate(self._equipment.curtailable):
            curtailed_kw = self._solution[self._physics.curtailed_kw][a].tolist()
            if max(curtailed_kw) > self._hair:
                when = self._when(curtailed_kw, self._hair)
                self._bound(f"{array.name} is curtailed {when}, by {self._energy(curtailed_kw)} in all.")

    def _battery_power(self) -> None:
        for verb, power, limits_kw in (
            ("charge", self._physics.charge_kw, self._given.max_charge_kw),
            ("discharge", self._physics.discharge_kw, self._given.max_discharge_kw),
        ):
            for b, power_kw in enumerate(self._solution[power].tolist()):
                name, limit_kw = self._site.batteries[b].name, limits_kw.item(b)
                if not limit_kw:
                    self._bound(f"{name} reports that it cannot {verb}.")
                elif max(power_kw) > limit_kw - self._hair:
                    when = self._when(power_kw, limit_kw - self._hair)
                    self._bound(f"{name} {verb}s at its limit of {_rating(limit_kw)} kW {when}.")

    def _power_limit(self, what: str, power_kw: list[float], whose: str, limit_kw: float) -> None:
        most_kw = max(power_kw) - limit_kw
        if most_kw > self._hair:
            excess = self._energy(max(each_kw - limit_kw, 0) for each_kw in power_kw)
            when = self._when(power_kw, limit_kw + self._hair)
            self._miss(
                f"{what} exceeds {whose} {_rating(limit_kw)} kW {when}, "
                f"by up to {_amount(most_kw)} kW ({excess} in all)."
            )
        elif most_kw >= -self._hair / 2:
            when = self._when(power_kw, limit_kw - self._hair)
            self._bound(f"{what} is held at {whose} {_rating(limit_kw)} kW {when}.")

    def _miss(self, text: str) -> None:
        self._missed.append(Note(text, missed=True))

    def _bound(self, text: str) -> None:
        self._binding.append(Note(text))

    def _energy(self, power_kw: Iterable[float]) -> str:
        return f"{_amount(float(np.dot(list(power_kw), self._given.hours)))} kWh"

    def _when(self, values: list[float], least: float, ends: bool = False) -> str:
        """The times at which values reach ``least``. With ``ends``, they belong to their steps' ends."""
        runs: list[list[int]] = []
        for step, value in enumerate(values):
            if value >= least:
                if runs and runs[-1][1] == step:
                    runs[-1][1] += 1
                else:
                    runs.append([step + ends, step + 1])
        spans = [
            f"at {self._clock(last)}"
            if first == last
            else f"from {self._clock(first)} to {self._clock(last)}"
            for first, last in runs[:_MOST_SPANS]
        ]
        if len(runs) > _MOST_SPANS:
            spans.append("later")
        return f"{', '.join(spans[:-1])} and {spans[-1]}" if len(spans) > 1 else spans[0]

    def _clock(self, edge: int) -> str:
        at = datetime.fromtimestamp(self._edges_s[edge], self._equipment.zone)
        if self._edges_s[-1] - self._edges_s[0] > _LONGEST_DAY_S:
            return f"{at:%a %H:%M}"
        if at.fold or at.utcoffset() != at.replace(fold=1).utcoffset():  # the clocks show this time twice
            return f"{at:%H:%M %Z}"
        return "midnight" if edge and not (at.hour or at.minute) else at.time().isoformat("minutes")


def _rating(power_kw: float) -> str:
    """As it would be written in the site file, to the watt."""
    return f"{round(power_kw, 3):,.10g}"


def _amount(value: float) -> str:
    """Never rounded to zero."""
    return f"{value:,.1f}" if value >= 0.1 else f"{value:.1g}"

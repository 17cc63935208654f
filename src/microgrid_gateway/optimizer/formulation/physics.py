"""What the equipment can do. Standing by always satisfies it, so there is always an answer."""

from typing import Any

import numpy as np
import pulp

from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions, Equipment
from .model import Constraints, Exclusion, Model, Numbers, Priority
from .network import Network


class Physics:
    """One course of the site over ``count`` steps. A model may hold several, one for each scenario."""

    def __init__(self, model: Model, equipment: Equipment, count: int) -> None:
        self.model = model
        self.equipment = equipment
        self.network = Network(equipment)
        self.count = count
        self.batteries = len(equipment.site.batteries)
        self.import_kw = model.variables(count)
        self.export_kw = model.variables(count)
        self.charge_kw = model.variables(self.batteries, count)
        self.discharge_kw = model.variables(self.batteries, count)
        self.stored_kwh = model.variables(self.batteries, count)  # at each step's end
        self.curtailed_kw = model.variables(len(equipment.curtailable), count)
        self.flow_kw = model.variables(len(equipment.lines), count, lower=-np.inf)
        # What a line carries beyond its limit, forwards and backwards, when a load leaves no choice.
        self.overload_kw = model.variables(2, len(equipment.limited_lines), count)

        self._balance = self._balance_power()
        conservation = self._conserve_energy()
        self._first_rows = slice(conservation.span.start, conservation.span.stop, count)
        rows = conservation.indices
        factors = (
            model.entries(rows, self.charge_kw.indices),
            model.entries(rows, self.discharge_kw.indices),
            model.entries(rows[:, 1:], self.stored_kwh.indices[:, :-1]),
        )
        self._factor_entries = np.concatenate(factors, axis=None).astype(np.intp)
        self._hours = b""
        limits_kw = [line.limit_kw or np.inf for line in equipment.lines]
        self._line_limit_kw = np.reshape(limits_kw, (-1, 1))

    def _balance_power(self) -> Constraints:
        """At each bus: import - export + discharge - charge + inflow - outflow - curtailed = load - pv"""
        site, buses = self.equipment.site, self.equipment.buses
        inward: dict[str, list[Any]] = {bus: [] for bus in buses}
        outward: dict[str, list[Any]] = {bus: [] for bus in buses}

        def flows(power_kw: Any, source: str | None = None, sink: str | None = None) -> None:
            for ends, bus in ((outward, source), (inward, sink)):
                if bus is not None:
                    ends[bus].append(power_kw)

        flows(self.import_kw[:], sink=site.utility.bus)
        flows(self.export_kw[:], source=site.utility.bus)
        for b, battery in enumerate(site.batteries):
            flows(self.discharge_kw[b], sink=site.bus_of(battery))
            flows(self.charge_kw[b], source=site.bus_of(battery))
        for a, array in enumerate(self.equipment.curtailable):
            flows(self.curtailed_kw[a], source=site.bus_of(array))
        for k, line in enumerate(self.equipment.lines):
            flows(self.flow_kw[k], *line.between)
        for k, line in enumerate(self.equipment.limited_lines):
            flows(self.overload_kw[0, k], *line.between)
            flows(self.overload_kw[1, k], *reversed(line.between))

        def balance(i: int, t: int) -> Any:
            into, out_of = (pulp.lpSum([kw[t] for kw in ends[buses[i]]]) for ends in (inward, outward))
            return into - out_of == 0

        return self.model.constraints(balance, len(buses), self.count)

    def _conserve_energy(self) -> Constraints:
        """stored[t] = kept[t] * stored[t - 1] + (eta_ch * charge[t] - discharge[t] / eta_dch) * hours[t]

        The factors depend on the steps' lengths, so ``fill`` sets them.
        """
        stored, charge, discharge = self.stored_kwh, self.charge_kw, self.discharge_kw
        return self.model.constraints(
            lambda b, t: stored[b, t] - (stored[b, t - 1] if t else 0) - charge[b, t] + discharge[b, t] == 0,
            self.batteries,
            self.count,
        )

    def _factors_for(self, hours: Floats) -> tuple[Floats, Floats]:
        """The coefficients of conservation, and the share of stored energy that rest leaves at each end."""
        equipment = self.equipment
        kept = equipment.kept_per_day ** (hours / 24)
        factors = (-equipment.charge_efficiency * hours, hours / equipment.discharge_efficiency, -kept[:, 1:])
        return np.concatenate(factors, axis=None), kept.cumprod(axis=1)

    def utility_kw(self, values: Floats) -> Floats:
        utility_kw: Floats = self.import_kw.of(values) - self.export_kw.of(values)
        return utility_kw

    def fill(self, numbers: Numbers, given: Conditions, band_kwh: tuple[Floats, Floats]) -> None:
        """Stored energy stays inside the band. If it starts outside, it never moves further out."""
        equipment = self.equipment
        numbers.bound(self._balance, given.bus_load_kw, given.bus_load_kw)

        if (hours := given.hours.tobytes()) != self._hours:
            self._hours, (self._factors, self._left_at_rest) = hours, self._factors_for(given.hours)
        numbers.coefficients[self._factor_entries] = self._factors
        at_rest_kwh = given.stored_kwh * self._left_at_rest
        numbers.row_lower[self._first_rows] = numbers.row_upper[self._first_rows] = at_rest_kwh[:, 0]
        low_kwh, high_kwh = band_kwh
        numbers.bound(self.stored_kwh, np.minimum(low_kwh, at_rest_kwh), np.maximum(high_kwh, at_rest_kwh))

        numbers.bound(self.charge_kw, upper=given.max_charge_kw)
        numbers.bound(self.discharge_kw, upper=given.max_discharge_kw)
        numbers.exclusions.append(Exclusion(self.charge_kw, self.discharge_kw, given.price_per_kwh))

        if equipment.curtailable:
            numbers.bound(self.curtailed_kw, upper=given.curtailable_kw)
        if equipment.limited_lines:
            numbers.bound(self.flow_kw, -self._line_limit_kw, self._line_limit_kw)
            # Or a battery would discharge into an overload, to swallow a little more of it afterwards.
            numbers.bound(self.overload_kw, upper=self.network.overload_kw(given))
            numbers.avoid(self.overload_kw, Priority.RATINGS, given.hours)

    def add_bill(self, numbers: Numbers, given: Conditions, share: float = 1) -> None:
        """cost += share * (price * import - export_price * export + wear * discharge) * hours

        Call it after ``fill``.
        """
        hours = share * given.hours
        numbers.add_cost(self.import_kw, given.price_per_kwh * hours)
        numbers.add_cost(self.export_kw, -given.export_price_per_kwh * hours)
        if np.count_nonzero(self.equipment.wear_cost_per_kwh):
            numbers.add_cost(self.discharge_kw, self.equipment.wear_cost_per_kwh * hours)
        numbers.idle_cost += share * given.idle_cost
        # Elsewhere, importing and exporting at once gains nothing, and only their difference is used.
        pays_both_ways = given.export_price_per_kwh > given.price_per_kwh
        if np.count_nonzero(pays_both_ways):
            self._bound_meter(numbers, given)
            numbers.exclusions.append(
                Exclusion(self.import_kw, self.export_kw, given.price_per_kwh, pays_both_ways)
            )

    def _bound_meter(self, numbers: Numbers, given: Conditions) -> None:
        """As tightly as can be told, because the search is the quicker for it.

        In a long step, the width of a battery's band limits its power more than its rating does.
        """
        equipment = self.equipment
        lowest_kwh = np.minimum(
            self.stored_kwh.of(numbers.lower).min(axis=1, keepdims=True), given.stored_kwh
        )
        highest_kwh = np.maximum(
            self.stored_kwh.of(numbers.upper).max(axis=1, keepdims=True), given.stored_kwh
        )
        swing_kw = (highest_kwh - lowest_kwh * self._left_at_rest[:, -1:]) / given.hours
        charge_kw = np.minimum(given.max_charge_kw, swing_kw / equipment.charge_efficiency).sum(axis=0)
        discharge_kw = np.minimum(given.max_discharge_kw, swing_kw * equipment.discharge_efficiency).sum(
            axis=0
        )
        most_import_kw = given.net_load_kw + charge_kw + given.curtailable_kw.sum(axis=0)
        numbers.bound(self.import_kw, upper=np.maximum(most_import_kw + given.rounding_kw, 0))
        numbers.bound(
            self.export_kw, upper=np.maximum(discharge_kw - given.net_load_kw + given.rounding_kw, 0)
        )

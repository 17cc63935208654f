"""Between solves: keeps the schedule's intent when the live meter differs from the forecast."""

from collections import deque
from collections.abc import Mapping
from math import inf

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S
from microgrid_gateway.optimizer.strategy import Adjustment, Cycle, Demand

from .schedule import Intent

# Nothing is made up for in less time than this, so a quarter-hour's last seconds ask for no burst of power.
_SHORTEST_S = 60
# The margin covers nearly all surprises of the last week.
_QUARTERS_KEPT = 7 * 96
_MARGIN_QUANTILE = 0.98
# A state of charge this little under the outage reserve is the reading's own noise.
_SOC_NOISE_PCT = 1
_HAIR_KW = 1e-3
_LEAST_MOVE_KW = 0.05


class Guard:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._paths = {each.name: _path_to_utility(site, each.bus) for each in site.batteries}
        self._elapsed_s: float | None = None  # at the last call
        self._assumed_kw = 0.0
        self._surprises_kw: deque[float] = deque(maxlen=_QUARTERS_KEPT)
        # What the net load adds to a quarter-hour's mean after the last chance to answer it. Aiming right at
        # the month's peak would raise it by that much again and again. With a fast cycle it is nearly 0.
        self.margin_kw = 0.0

    def adjusted(self, intent: Intent, cycle: Cycle) -> Adjustment | None:
        """Each rule has the last word over those before it."""
        site, scheduled_kw, demand = self._site, intent.utility_kw, cycle.demand
        battery_kw = sum(cycle.battery_kw.values())
        forecast_kw = cycle.net_load_kw if scheduled_kw is None else scheduled_kw + battery_kw
        net_kw = self._net_load_kw(cycle.net_load_kw, forecast_kw, demand)
        moves = _Moves(site, self._paths, intent, cycle, net_kw)

        moves.keep_utility(*intent.same_price_kw, "to follow the live load and PV")
        if site.tariff.demand_charge_per_kw:
            purpose = "to keep this quarter-hour under the month's peak target"
            # The schedule goes above the target only for a limit that comes first.
            most_kw = max(allowed_import_kw(intent.target_kw, demand), intent.over_target_kw)
            moves.keep_utility(-inf, most_kw, purpose, spare_reserve=True)
        # Where the schedule itself cannot keep a limit, it has shared the excess out as well as can be.
        most_kw = allowed_import_kw(site.utility.contracted_kw, demand)
        if scheduled_kw is not None and scheduled_kw > site.utility.contracted_kw + _HAIR_KW:
            most_kw = max(most_kw, scheduled_kw)
        moves.keep_utility(-inf, most_kw, "to keep this quarter-hour under the contracted power", hard=True)
        if (limit_kw := site.utility.export_limit_kw) is not None:
            moves.keep_utility(min(-limit_kw, scheduled_kw or 0), inf, "to keep the export limit", hard=True)
        if abs(sum(moves.battery_kw.values()) - battery_kw) < _LEAST_MOVE_KW:
            return None
        return Adjustment(moves.battery_kw, moves.purpose)

    def _net_load_kw(self, reading_kw: float, forecast_kw: float, demand: Demand) -> float:
        """The net load until the next call: the longer that is away, the more the forecast counts."""
        before_s, elapsed_s = self._elapsed_s, demand.quarter_elapsed_s
        cycle_s = 0 if before_s is None else (elapsed_s - before_s) % QUARTER_S
        if cycle_s > STEP_S:  # control was interrupted
            cycle_s = 0
        elif before_s is not None and elapsed_s < before_s:
            self._surprises_kw.append((reading_kw - self._assumed_kw) * (QUARTER_S - before_s) / QUARTER_S)
            ranked_kw = sorted(self._surprises_kw)
            self.margin_kw = max(ranked_kw[int(_MARGIN_QUANTILE * len(ranked_kw))], 0)
        net_kw = reading_kw + (forecast_kw - reading_kw) * cycle_s / STEP_S
        if elapsed_s + cycle_s >= QUARTER_S:  # too low a guess could no longer be made up for
            net_kw = max(net_kw, reading_kw)
        self._elapsed_s, self._assumed_kw = elapsed_s, net_kw
        return net_kw


def allowed_import_kw(mean_kw: float, demand: Demand) -> float:
    """The import, from now on, with which the running quarter-hour ends at this mean."""
    spare_kws = mean_kw * demand.quarter_elapsed_s - 3600 * demand.quarter_kwh
    return max(mean_kw + spare_kws / max(QUARTER_S - demand.quarter_elapsed_s, _SHORTEST_S), 0)


class _Moves:
    """The batteries' setpoints, moved only as far as their limits and the lines allow."""

    def __init__(
        self,
        site: Site,
        paths: Mapping[str, list[tuple[int, int]]],
        intent: Intent,
        cycle: Cycle,
        net_kw: float,
    ) -> None:
        self._site, self._paths, self._states = site, paths, cycle.batteries
        self._net_kw = net_kw
        self._hold_h = max(STEP_S - cycle.demand.quarter_elapsed_s % STEP_S, _SHORTEST_S) / 3600
        self._flow_kw = None if intent.flow_kw is None else list(intent.flow_kw)
        self.battery_kw = dict(cycle.battery_kw)
        self.purpose = ""  # of the last rule that moved them

    def keep_utility(
        self,
        least_kw: float,
        most_kw: float,
        purpose: str,
        *,
        hard: bool = False,
        spare_reserve: bool = False,
    ) -> None:
        """``hard`` opens the hard band. With ``spare_reserve``, an outage reserve goes on filling."""
        utility_kw = self._net_kw - sum(self.battery_kw.values())
        wanted_kw = at_first_kw = utility_kw - min(max(utility_kw, least_kw), most_kw)
        # First undo what runs the other way, so that one battery never feeds another.
        for as_far_as_kw in (0, inf) if wanted_kw else ():
            for each in self._site.batteries:
                if not (spare_reserve and self._lacks_reserve(each)):
                    wanted_kw -= self._move(each, wanted_kw, as_far_as_kw, hard)
        if abs(wanted_kw - at_first_kw) > _HAIR_KW:
            self.purpose = purpose

    def _move(self, battery: Battery, wanted_kw: float, as_far_as_kw: float, hard: bool) -> float:
        state, way = self._states[battery.name], 1 if wanted_kw > 0 else -1
        low_pct, high_pct = battery.soc_hard_pct if hard else battery.operating_band_pct
        kw_per_pct = battery.capacity_kwh / 100 / self._hold_h
        if way > 0:
            able_kw = min(
                state.max_discharge_kw, (state.soc_pct - low_pct) * kw_per_pct * battery.discharge_efficiency
            )
        else:
            able_kw = min(
                state.max_charge_kw, (high_pct - state.soc_pct) * kw_per_pct / battery.charge_efficiency
            )
        room_kw = min(max(able_kw, 0), as_far_as_kw) - way * self.battery_kw[battery.name]
        path, flow_kw = self._paths[battery.name], self._flow_kw
        for line, sign in path:
            if limit_kw := self._site.lines[line].limit_kw:
                room_kw = min(room_kw, limit_kw - way * sign * flow_kw[line] if flow_kw else 0)
        moved_kw = way * max(min(abs(wanted_kw), room_kw), 0)
        self.battery_kw[battery.name] += moved_kw
        if flow_kw:
            for line, sign in path:
                flow_kw[line] += sign * moved_kw
        return moved_kw

    def _lacks_reserve(self, battery: Battery) -> bool:
        soc_pct = self._states[battery.name].soc_pct
        return battery.outage_reserve_kwh > 0 and soc_pct < battery.reserve_floor_pct - _SOC_NOISE_PCT


def _path_to_utility(site: Site, bus: str) -> list[tuple[int, int]]:
    """The lines that carry power from a bus to the utility, each with the sign of that flow."""
    paths: dict[str, list[tuple[int, int]]] = {site.utility.bus: []}
    for near in site.buses:
        for number, line in enumerate(site.lines):
            for sign, (far, end) in ((1, line.between), (-1, line.between[::-1])):
                if end == near and far not in paths:
                    paths[far] = [(number, sign), *paths[near]]
    return paths[bus]

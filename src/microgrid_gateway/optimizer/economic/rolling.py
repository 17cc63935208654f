"""The cheapest course over a day or more. Both stages of the economic strategy solve it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pulp

from microgrid_gateway.optimizer.formulation.conditions import Conditions, Equipment
from microgrid_gateway.optimizer.formulation.demand import DemandCharge
from microgrid_gateway.optimizer.formulation.deviation import Deviation
from microgrid_gateway.optimizer.formulation.kept import KeptModel
from microgrid_gateway.optimizer.formulation.limits import ExportLimit, ImportLimit, SoftBand
from microgrid_gateway.optimizer.formulation.model import Model, Numbers
from microgrid_gateway.optimizer.formulation.notes import Notes
from microgrid_gateway.optimizer.formulation.physics import Physics
from microgrid_gateway.optimizer.formulation.results import schedule_of
from microgrid_gateway.optimizer.formulation.ties import ActEarly
from microgrid_gateway.optimizer.steps import Floats
from microgrid_gateway.optimizer.strategy import Intent, over_contract_kw

from .risk import RESERVE_WORTH
from .schedule import EconomicSchedule

# The running window, the rest of its billing period, and the next period each have a peak of their own.
PEAKS = 3
# Energy left at the end is worth a little less than using it at the mean price, or it would never be used.
_LEFT_OVER = 0.9
# Without a demand charge, a kW above the contract counts as much as this many kWh.
_CONTRACT_KWH_PER_KW = 200
_TIE_WEIGHT = 2e-4
_HAIR = 1e-3


@dataclass(frozen=True, eq=False)
class PeakPrices:
    """One demand charge, as `DemandCharge` takes it."""

    free_kw: Floats  # [step]: infinite where it does not apply
    reach: Floats  # [step, peak]
    price_per_kw: Floats  # [peak]


@dataclass(frozen=True, eq=False)
class Aims:
    """What a solve weighs beside the cost of energy."""

    target_kw: float
    limits_kw: Mapping[str, float]  # see `Intent`
    free_kw: Floats  # [step]: import that raises no peak
    charges: Mapping[str, PeakPrices]  # those that apply in the horizon
    reserve_kwh: Floats  # [inner or outer, step]
    band_kwh: tuple[Floats, Floats]
    planned_kw: Floats | None = None  # [step]; NaN beyond the plan


_NO_CHARGE = PeakPrices(np.array(np.inf), np.eye(PEAKS)[:1], np.ones(PEAKS))


class Reserve:
    """deliverable[t] + short[0, t] + short[1, t] >= outer[t], short[1, t] <= outer[t] - inner[t]"""

    def __init__(self, physics: Physics) -> None:
        self._stored_kwh = stored_kwh = physics.stored_kwh
        self._equipment = physics.equipment
        efficiency = physics.equipment.discharge_efficiency.ravel().tolist()
        self.short_kwh = short_kwh = physics.model.variables(2, physics.count)
        self._rows = physics.model.constraints(
            lambda t: (
                pulp.lpSum(each * stored_kwh[b, t] for b, each in enumerate(efficiency))
                + pulp.lpSum(short_kwh[:, t])
                >= 0
            ),
            physics.count,
        )

    def fill(self, numbers: Numbers, given: Conditions, reserve_kwh: Floats, price_per_kw: float) -> float:
        """Returns the part of ``deliverable`` that is not at hand: under the band, or in a locked battery."""
        equipment = self._equipment
        idle_kwh = np.where(given.max_discharge_kw > 0, equipment.operating_band_kwh[0], given.stored_kwh)
        unusable_kwh = float((idle_kwh * equipment.discharge_efficiency).sum())
        inner_kwh, outer_kwh = reserve_kwh
        numbers.bound(self._rows, lower=np.where(outer_kwh > 0, outer_kwh + unusable_kwh, 0))
        self.short_kwh.of(numbers.upper)[1] = outer_kwh - inner_kwh
        numbers.add_cost(self.short_kwh, price_per_kw * RESERVE_WORTH * given.hours)
        return unusable_kwh


class Rolling:
    """Kept for one number of steps. Their lengths may change from solve to solve."""

    def __init__(self, equipment: Equipment, count: int) -> None:
        self._equipment = equipment
        site, model = equipment.site, Model()
        self._physics = physics = Physics(model, equipment, count)
        self._import_limit = ImportLimit(physics)
        self._export_limit = ExportLimit(physics)
        self._band = SoftBand(physics)
        self._demand = {each.name: DemandCharge(physics, PEAKS) for each in site.tariff.all_demand_charges}
        self._reserve = Reserve(physics)
        self._deviation = Deviation(physics) if site.scheduling.deviation_price_per_kwh else None
        self._act_early = ActEarly(physics)
        self._kept = KeptModel(model, site.scheduling)

    def solve(self, given: Conditions, aims: Aims) -> EconomicSchedule:
        equipment, physics, settings = self._equipment, self._physics, self._equipment.site.scheduling
        numbers = self._kept.numbers()
        physics.fill(numbers, given, equipment.hard_band_kwh)
        physics.add_bill(numbers, given)
        self._import_limit.fill(numbers, given.hours, settings.excess_penalty_per_kwh)
        self._export_limit.fill(numbers, given)
        self._band.fill(numbers, given.hours, self._reachable_band_kwh(given, aims))
        self._value_the_end(numbers, given)
        unusable_kwh = self._reserve.fill(numbers, given, aims.reserve_kwh, self._excess_price(given, aims))
        self._act_early.fill(numbers, given.hours)
        for name, demand in self._demand.items():
            prices = aims.charges.get(name, _NO_CHARGE)
            demand.fill(numbers, prices.free_kw, prices.reach, prices.price_per_kw)
        if aims.charges:
            # Where it costs nothing, charge early and discharge late: a peak may come unannounced.
            numbers.add_tie_cost(physics.stored_kwh, -given.hours.sum() / physics.count**2)
        if self._deviation and aims.planned_kw is not None:
            self._deviation.fill(numbers, np.nan_to_num(aims.planned_kw))
            hours = np.where(np.isnan(aims.planned_kw), 0, given.hours)
            numbers.add_cost(self._deviation.away_kw, settings.deviation_price_per_kwh * hours)
        # As a tiny real cost, the ties need no run of their own.
        numbers.cost += _TIE_WEIGHT * (np.abs(given.price_per_kwh).mean() or 1) * numbers.tie_cost
        numbers.tie_cost[:] = 0
        # It is solved again in 5 minutes, so mending the relaxation will do in place of an integer search.
        numbers.tolerance = np.inf
        solution = self._kept.solve(numbers)

        def note_limits(notes: Notes) -> None:
            notes.contract(notes.utility_kw)
            notes.band(aims.band_kwh, "soft" if aims.band_kwh is equipment.operating_band_kwh else "planning")

        schedule = schedule_of(physics, given, solution, note_limits)
        reserve_kwh = aims.reserve_kwh.item(1, 0)
        at_hand_kwh = solution[physics.stored_kwh][:, 0] @ equipment.discharge_efficiency[:, 0] - unusable_kwh
        utility_kw = schedule.utility_kw.item(0)
        intent = Intent(
            aims.target_kw,
            self._same_price_kw(given, aims, utility_kw),
            utility_kw if utility_kw > aims.free_kw.item(0) + _HAIR else 0,
            over_contract_kw(equipment.site, utility_kw, is_correction=True),
            _curtail_below_kw(given, aims),
            aims.limits_kw,
        )
        return EconomicSchedule(
            **vars(schedule),
            intent=intent,
            at_target=utility_kw > min(aims.free_kw.item(0), equipment.site.utility.contracted_kw) - _HAIR,
            reserve_kwh=reserve_kwh if at_hand_kwh < reserve_kwh + _HAIR else 0,
        )

    def _reachable_band_kwh(self, given: Conditions, aims: Aims) -> tuple[Floats, Floats]:
        """Batteries under their band return to it with the room under the peak, and set no new one for it.

        Only an outage reserve cannot wait.
        """
        equipment, (low_kwh, high_kwh) = self._equipment, aims.band_kwh
        lacking_kwh = np.maximum(low_kwh - given.stored_kwh, 0)
        if not (aims.charges and lacking_kwh.any()):
            return aims.band_kwh
        room_kw = np.maximum(aims.free_kw - given.net_load_kw, 0) * lacking_kwh / lacking_kwh.sum()
        gained_kwh = np.minimum(room_kw, given.max_charge_kw) * given.hours * equipment.charge_efficiency
        kept = equipment.kept_per_day ** (given.hours.cumsum() / 24)
        reachable_kwh = np.where(
            lacking_kwh > 0, kept * (given.stored_kwh + gained_kwh.cumsum(axis=1)), np.inf
        )
        floors_pct = [[b.reserve_floor_pct if b.outage_reserve_kwh else 0] for b in equipment.site.batteries]
        return np.minimum(low_kwh, np.maximum(reachable_kwh, equipment.kwh_per_pct * floors_pct)), high_kwh

    def _same_price_kw(self, given: Conditions, aims: Aims, utility_kw: float) -> tuple[float, float]:
        """A kWh changes its price at the plan, if deviation has one, and at zero, if export earns less."""
        if aims.planned_kw is not None and abs(utility_kw - aims.planned_kw.item(0)) < _HAIR:
            return utility_kw, utility_kw
        price, export_price = given.price_per_kwh.item(0), given.export_price_per_kwh.item(0)
        storing_pays = export_price < price and any(
            (price - each.wear_cost_per_kwh) * each.charge_efficiency * each.discharge_efficiency
            > export_price
            for each in self._equipment.site.batteries
        )
        if not storing_pays:
            return -np.inf, np.inf
        return 0 if utility_kw > -_HAIR else -np.inf, 0 if utility_kw < _HAIR else np.inf

    def _value_the_end(self, numbers: Numbers, given: Conditions) -> None:
        equipment = self._equipment
        mean_price = given.price_per_kwh @ given.hours / given.hours.sum()
        worth = (_LEFT_OVER * mean_price - equipment.wear_cost_per_kwh) * equipment.discharge_efficiency
        self._physics.stored_kwh.of(numbers.cost)[:, -1:] -= np.maximum(worth, 0)

    def _excess_price(self, given: Conditions, aims: Aims) -> float:
        """What a kW above the target costs."""
        site = self._equipment.site
        price_per_kw = max((float(each.price_per_kw.max()) for each in aims.charges.values()), default=0)
        # Between the hours of the charges, the contract is the target but not what the reserve is for.
        if aims.target_kw < site.utility.contracted_kw or (aims.charges and not aims.limits_kw):
            return price_per_kw
        if (penalty_per_kwh := site.scheduling.excess_penalty_per_kwh) is not None:
            return price_per_kw + penalty_per_kwh
        return price_per_kw + _CONTRACT_KWH_PER_KW * float(np.abs(given.price_per_kwh).mean())


def _curtail_below_kw(given: Conditions, aims: Aims) -> float | None:
    """PV is worth having until export costs money. If import pays or a plan binds, the schedule decides."""
    if aims.planned_kw is not None or given.price_per_kwh.item(0) < 0:
        return None
    return 0 if given.export_price_per_kwh.item(0) < 0 else -np.inf

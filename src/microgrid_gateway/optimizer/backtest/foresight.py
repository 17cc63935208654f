"""The yardsticks: the lowest bill with the whole future known, and the bill without a battery."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import QUARTER_STEPS, Bill
from microgrid_gateway.optimizer.formulation.billed_demand import BilledDemand
from microgrid_gateway.optimizer.formulation.conditions import Equipment
from microgrid_gateway.optimizer.formulation.kept import KeptModel
from microgrid_gateway.optimizer.formulation.limits import EndState, ExportLimit, ImportLimit
from microgrid_gateway.optimizer.formulation.model import Flags, Model
from microgrid_gateway.optimizer.formulation.physics import Physics
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, Floats, Steps
from microgrid_gateway.optimizer.strategy import BatteryState

from .period import Period, looks_back
from .yardstick_terms import Months, Terms

# Unless a charge looks back, billing periods are joined only by the energy carried over midnight. So a longer
# study is solved in windows that overlap by a month, which bounds time and memory.
_WINDOW_MONTHS = 3


@dataclass(frozen=True, eq=False)
class Course:
    """A way through a period, in its 5-minute steps."""

    utility_kw: Floats  # NaN in gaps
    battery_kw: Mapping[str, Floats]
    bill: Bill


def without_battery(site: Site, period: Period) -> Course:
    """Arrays that can be curtailed still are, so that the battery gets no credit for that."""
    if any(array.curtailable for array in site.pv):
        return perfect_foresight(site.model_copy(update={"batteries": ()}), period)
    utility_kw = period.net_load_kw(site)
    return Course(utility_kw, {}, period.bill(site, utility_kw))


def perfect_foresight(site: Site, period: Period, end_soc_pct: Floats | None = None) -> Course:
    """Batteries stay inside their operating band, and rest in gaps.

    They end no emptier than they began, or than ``end_soc_pct``.
    """
    # A window is far beyond the other solvers, which get a fresh PuLP problem for every run.
    settings = site.scheduling.model_copy(update={"solver": "highs"})
    equipment = Equipment(site.model_copy(update={"scheduling": settings}))
    terms = Terms(site, period)
    months, size = terms.months, len(terms.months) if looks_back(site) else _WINDOW_MONTHS
    utility_kw, battery_kw = np.empty(len(period)), np.empty((len(site.batteries), len(period)))
    soc_pct = np.array([each.initial_soc_pct for each in site.batteries])
    end_kwh = equipment.kwh_per_pct * (soc_pct if end_soc_pct is None else end_soc_pct).reshape(-1, 1)
    while months:
        window = months[:size]
        months = months[size - 1 :] if len(months) > size else []
        rows = _rows_of(window)
        utility_kw[rows], battery_kw[:, rows], course_pct = _solve(
            equipment, period, terms, window, soc_pct, end_kwh
        )
        if months:
            soc_pct = course_pct[:, _rows_of(months).start - rows.start - 1]
    utility_kw[period.gaps] = np.nan
    by_name = {each.name: power_kw for each, power_kw in zip(site.batteries, battery_kw, strict=True)}
    return Course(utility_kw, by_name, period.bill(site, utility_kw, by_name))


def _rows_of(months: Months) -> slice:
    return slice(months[0][1].start, months[-1][1].stop)


def _solve(
    equipment: Equipment, period: Period, terms: Terms, months: Months, soc_pct: Floats, end_kwh: Floats
) -> tuple[Floats, Floats, Floats]:
    """The utility's power, and each battery's power and state of charge, in 5-minute steps."""
    site, rows = equipment.site, _rows_of(months)
    gaps, count = period.gaps[rows], rows.stop - rows.start
    power, prices = (_zero_in(gaps, each.rows(rows.start, count)) for each in (period.power, terms.prices))
    month = np.repeat(np.arange(len(months)), [own.stop - own.start for _, own in months])
    applies = [each.charge.register.applies(power.start, count) for each in period.accounts]
    held = _held_steps(np.array([gaps, month, *applies, *power.columns.values(), *prices.columns.values()]))
    states = {
        each.name: BatteryState(float(pct), each.max_charge_kw, each.max_discharge_kw)
        for each, pct in zip(site.batteries, soc_pct.clip(0, 100), strict=True)
    }
    given = equipment.conditions(
        Steps.regular(power.start, held * STEP, count // held), power, prices, states
    )
    working = ~gaps[::held]
    given = replace(
        given, max_charge_kw=given.max_charge_kw * working, max_discharge_kw=given.max_discharge_kw * working
    )

    model = Model()
    physics = Physics(model, equipment, count // held)
    import_limit, export_limit, end = ImportLimit(physics), ExportLimit(physics), EndState(physics)
    charges = [BilledDemand(physics, each) for each in terms.demand(months, held)]
    wasting_pays = np.minimum(given.price_per_kwh, given.export_price_per_kwh) < 0
    _take_turns(physics, np.flatnonzero(wasting_pays).tolist())
    # Without it, the simplex can stall for minutes on longer windows in 5-minute steps.
    kept = KeptModel(model, site.scheduling, presolve=bool(site.tariff.demand_charges))

    numbers = kept.numbers()
    physics.fill(numbers, given, equipment.operating_band_kwh)
    physics.add_bill(numbers, given)
    import_limit.fill(numbers, given.hours, site.scheduling.excess_penalty_per_kwh)
    export_limit.fill(numbers, given)
    end.fill(numbers, end_kwh, np.inf)
    for charge in charges:
        charge.fill(numbers)
    numbers.exclusions[:] = [
        replace(each, where=~wasting_pays) if each.first is physics.charge_kw else each
        for each in numbers.exclusions
    ]
    numbers.tolerance = np.inf  # an integer search over months would never end
    solution = kept.solve(numbers)
    return (
        (solution[physics.import_kw] - solution[physics.export_kw]).repeat(held),
        (solution[physics.discharge_kw] - solution[physics.charge_kw]).repeat(held, axis=1),
        (solution[physics.stored_kwh] / equipment.kwh_per_pct).repeat(held, axis=1),
    )


def _take_turns(physics: Physics, steps: list[int]) -> None:
    """charge[t] / max_charge + discharge[t] / max_discharge <= 1, in place of the either-or

    At negative prices a controller gains by charging and discharging in turns, and so must its yardstick.
    """
    batteries = physics.equipment.site.batteries
    physics.model.constraints(
        lambda b, k: (
            physics.charge_kw[b, steps[k]] * (1 / batteries[b].max_charge_kw)
            + physics.discharge_kw[b, steps[k]] * (1 / batteries[b].max_discharge_kw)
            <= 1
        ),
        len(batteries),
        len(steps),
    )


def _zero_in(gaps: Flags, series: Series) -> Series:
    columns = {name: np.where(gaps, 0, values) for name, values in series.columns.items()}
    return Series(series.start, series.step, columns)


def _held_steps(inputs: Floats) -> int:
    """For how many steps at a time nothing changes. Solving in such longer steps loses nothing."""
    changes = np.flatnonzero(np.diff(inputs).any(axis=0)) + 1
    common = np.gcd.reduce(changes, initial=inputs.shape[1])
    return next(held for held in (12, 6, QUARTER_STEPS, 1) if common % held == 0)

"""Times the scheduler against the paper's stack, from inputs to finished schedule.

    python benchmarks/scheduler.py [resolve] [negative] [scaling] [solvers]

Every solve gets inputs that no earlier one had. The two sides take turns, so they meet the same machine.
Times are CPU times, a solver's own process included: a busy machine would slow the baseline most.
The exit status is 1 if a goal is missed.
"""

import resource
import sys
from datetime import UTC, datetime, timedelta
from statistics import median
from time import process_time

import numpy as np
import scheduler_baseline as baseline

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.forecasting.forecast import Forecast
from microgrid_gateway.optimizer.formulation.conditions import Equipment
from microgrid_gateway.optimizer.formulation.day_ahead import DayAhead, Shape
from microgrid_gateway.optimizer.formulation.hour_ahead import throughput_weight
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series, column_of
from microgrid_gateway.optimizer.steps import STEP, Steps
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Situation
from microgrid_gateway.optimizer.tracking import Tracking

OFF, MID, ON = 0.0487, 0.0687, 0.0948
TIME_OF_USE = np.repeat([OFF] * 9 + [MID, ON, ON, MID] + [ON] * 4 + [MID] * 6 + [OFF], 12)
HOURS = np.arange(288) / 12
LOAD_KW = 55 + 45 * np.exp(-(((HOURS - 14) / 5) ** 2))
PV_KW = 70 * np.sin(np.pi * (HOURS - 6) / 12).clip(0)
BASELINE_LIMIT_S = 20

rng = np.random.default_rng(0)


def campus(batteries=1, buses=1, solver="highs"):
    """The paper's campus. More buses form a tree of limited lines, with a load on each."""
    names = ["main", *(f"bus{number}" for number in range(1, buses))]
    sizes = rng.uniform(0.5, 1.5, batteries) if buses > 1 else np.ones(batteries)
    return Site.model_validate(
        {
            "name": "Campus",
            "timezone": "UTC",
            "strategy": "tracking",
            "utility": {"contracted_kw": 2000 * buses},
            "tariff": {},
            "scheduling": {"solver": solver},
            "batteries": [
                {
                    "name": f"ESS{number}",
                    "bus": names[number % buses],
                    "capacity_kwh": 250 * size,
                    "max_charge_kw": 125 * size,
                    "max_discharge_kw": 250 * size,
                    "charge_efficiency": 0.85,
                    "discharge_efficiency": 0.85,
                }
                for number, size in enumerate(sizes)
            ],
            "pv": [{"name": "PV1", "rated_kw": 100}],
            "loads": [{"name": f"Load{number}", "bus": bus} for number, bus in enumerate(names)],
            "lines": [
                {
                    "between": [names[(number - 1) // 3], names[number]],
                    "limit_kw": 2000 if number < 4 else 600,
                }
                for number in range(1, buses)
            ],
        }
    )


def day(site, number, price=TIME_OF_USE):
    """A day with its own load and sunshine."""
    start = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=number)
    power = {column_of(load.name): LOAD_KW * rng.uniform(0.8, 1.2, 288) for load in site.loads}
    power["PV1_kw"] = PV_KW * rng.uniform(0.2, 1)
    states = {
        each.name: BatteryState(50, each.max_charge_kw, each.max_discharge_kw) for each in site.batteries
    }
    prices = Series(start, STEP, {PRICE: price, EXPORT_PRICE: price})
    return Situation(start, states, Forecast(Series(start, STEP, power)), prices, 0, Demand())


def window(site, whole_day, plan, step):
    """A step of that day, when the forecast has moved by up to 5 % and the batteries are near their plan."""
    start, hour = whole_day.start + step * STEP, step // 12
    planned = whole_day.forecast.power.columns
    power = {
        name: np.full(12, kw[12 * hour : 12 * hour + 12].mean()) * rng.uniform(0.95, 1.05, 12)
        for name, kw in planned.items()
    }
    states = {}
    for each in site.batteries:
        soc_pct = np.interp(step / 12, range(25), [50, *plan.soc_pct[each.name]]) + rng.uniform(-0.5, 0.5)
        states[each.name] = BatteryState(float(soc_pct), each.max_charge_kw, each.max_discharge_kw)
    forecast = Forecast(Series(start, STEP, power))
    return Situation(start, states, forecast, whole_day.prices, float(plan.utility_kw[hour]), Demand())


def cpu_s():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return process_time() + children.ru_utime + children.ru_stime


def timed(function, *arguments):
    began = cpu_s()
    result = function(*arguments)
    return result, cpu_s() - began


def verdict(met):
    return "met" if met else "MISSED"


def resolve():
    """Each stage's median re-solve. Goal: 25 times the baseline's speed."""
    site = campus()
    strategy, weight = Tracking(site), throughput_weight(site.batteries)
    times = {name: ([], []) for name in ("day-ahead", "day-ahead, new prices too", "hour-ahead")}
    for turn in range(12):
        for name, jitter in (("day-ahead, new prices too", 0.2), ("day-ahead", 0)):
            prices = TIME_OF_USE * rng.uniform(1 - jitter, 1 + jitter, (20, 24)).repeat(12, axis=1)
            days = [day(site, 20 * turn + number, price) for number, price in enumerate(prices)]
            plans = [timed(strategy.plan, each) for each in days]
            times[name][0].extend(spent_s for _, spent_s in plans)
            for plan, _ in plans[:5]:
                theirs, spent_s = timed(baseline.day_ahead, site, plan.net_load_kw, plan.price_per_kwh)
                assert abs(theirs.objective - plan.objective) < 1e-4
                times[name][1].append(spent_s)

        plan, hour = plans[0][0], 2 * turn
        windows = [window(site, days[0], plan, step) for step in range(288) if step % 12]
        corrections = [timed(strategy.correct, each, plan) for each in windows]
        times["hour-ahead"][0].extend(spent_s for _, spent_s in corrections)
        planned_kw, next_kw = plan.utility_kw[hour : hour + 2].tolist()
        for now, (ours, _) in list(zip(windows, corrections, strict=True))[11 * hour : 11 * hour + 11]:
            given = ours.net_load_kw, [now.batteries["ESS0"].soc_pct], planned_kw, planned_kw, next_kw, weight
            theirs, spent_s = timed(baseline.hour_ahead, site, *given)
            assert abs(theirs.objective - ours.objective) < 1e-3
            times["hour-ahead"][1].append(spent_s)

    print(f"{'stage':28}{'kept, ms':>10}{'baseline, ms':>14}{'ratio':>8}")
    ratios = []
    for name, (ours, theirs) in times.items():
        ratios.append(median(theirs) / median(ours))
        row = f"{name:28}{1e3 * median(ours):10.3f}{1e3 * median(theirs):14.1f}{ratios[-1]:8.1f}"
        print(row, verdict(ratios[-1] >= 25))
    return min(ratios) >= 25


def negative():
    """288 steps, negative from 11:00 to 15:00. Goal: 99.9 % of the saving, in the baseline's time."""
    site, met = campus(), True
    equipment = Equipment(site)

    def first_solve(now):
        steps = Steps.regular(now.start, STEP, 288)
        given = equipment.conditions(steps, now.forecast.power, now.prices, now.batteries)
        return DayAhead(equipment, Shape.of(equipment, given)).solve(given)

    print(f"{'negative prices':20}{'saving':>9}{'time, s':>9}{'baseline':>10}{'time, s':>9}")
    for name, prices in (
        ("-0.05 throughout", [-0.05]),
        ("hourly", [-0.02, -0.05, -0.06, -0.01]),
        ("quarter-hourly", np.linspace(-0.01, -0.06, 16)),
    ):
        price = TIME_OF_USE.copy()
        price[132:180] = np.repeat(prices, 48 // len(prices))
        ours, our_s = timed(first_solve, day(site, 0, price))
        theirs, their_s = timed(baseline.day_ahead, site, ours.net_load_kw, price, 1 / 12, BASELINE_LIMIT_S)
        idle_cost = ours.net_load_kw @ price / 12
        saving, their_saving = idle_cost - ours.objective, idle_cost - theirs.objective
        good = ours.outcome == "optimal" and saving >= 0.999 * their_saving and our_s <= their_s
        stopped = "(at its time limit)" if theirs.timed_out else ""
        print(f"{name:20}{saving:9.4f}{our_s:9.2f}{their_saving:10.4f}{their_s:9.2f}", verdict(good), stopped)
        met &= good
    _, ordinary_s = timed(baseline.day_ahead, site, ours.net_load_kw, TIME_OF_USE, 1 / 12)
    print(f"With no negative price, the baseline takes {ordinary_s:.2f} s for 288 steps.")
    return met


def scaling():
    """1 to 100 batteries on 30 buses. Goal: about linear, taken as an exponent under 1.25 from 10 to 100."""
    counts = (1, 3, 10, 30, 100)
    sites = {count: campus(count, buses=30) for count in counts}
    kept = {count: Tracking(site) for count, site in sites.items()}
    times = {count: ([], [], []) for count in counts}
    for turn in range(8):
        for count, site in sites.items():
            first, later, corrections = times[count]
            whole_day = day(site, turn, TIME_OF_USE * rng.uniform(0.98, 1.02))
            first.append(timed(Tracking(site).plan, whole_day)[1])
            plan, spent_s = timed(kept[count].plan, whole_day)
            later.append(spent_s)
            for hour in range(3 * turn, 3 * turn + 3):
                now = window(site, whole_day, plan, 12 * hour + 1)
                corrections.append(timed(kept[count].correct, now, plan)[1])
    print(f"{'batteries':10}{'first plan, ms':>16}{'next plan, ms':>16}{'correction, ms':>16}")
    medians = {count: np.array([median(each[1:]) for each in times[count]]) for count in counts}
    for count in counts:
        print(f"{count:<10}" + "".join(f"{1e3 * each:16.1f}" for each in medians[count]))
    exponents = np.log10(medians[100] / medians[10])
    print(f"{'exponent':10}" + "".join(f"{each:16.2f}" for each in exponents), verdict(max(exponents) < 1.25))
    return max(exponents) < 1.25


def solvers():
    """The paper's comparison: one day's optimum and time on each installed solver. Goal: they agree."""
    site = campus()
    days = [day(site, number) for number in range(5)]
    plan = Tracking(site).plan(days[-1])
    windows = [window(site, days[-1], plan, 12 * hour + 1) for hour in range(8, 16)]
    print(f"{'solver':8}{'day-ahead':>12}{'ms':>8}{'hour-ahead':>12}{'ms':>8}{'furthest from HiGHS, kW':>26}")
    first_kw, met = None, True
    for solver in ("highs", "cbc", "glpk", "scip", "cplex"):
        try:
            strategy = Tracking(campus(solver=solver))
        except InputError as error:
            print(f"{solver:8}{error}")
            continue
        plans = [timed(strategy.plan, each) for each in days]
        corrections = [timed(strategy.correct, each, plan) for each in windows]
        battery_kw = np.concatenate([each.battery_kw["ESS0"] for each, _ in plans + corrections])
        first_kw = battery_kw if first_kw is None else first_kw
        row = f"{solver:8}"
        for runs in (plans, corrections):
            row += f"{runs[-1][0].objective:12.4f}{1e3 * median(spent_s for _, spent_s in runs):8.1f}"
        print(f"{row}{np.abs(battery_kw - first_kw).max():26.6f}")
        met &= np.abs(battery_kw - first_kw).max() < 1e-3
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (resolve, negative, scaling, solvers)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    results = []
    for chosen in sys.argv[1:] or parts:
        print(f"\n{parts[chosen].__doc__}")
        rng = np.random.default_rng(0)
        results.append(parts[chosen]())
    sys.exit(not all(results))

"""The paper's stack: for every solve, a fresh PuLP integer model is built and handed to CBC.

These are the published equations for one bus, with plain slack variables for the convex penalties. That is
lighter than the published form, which spends binaries on them, so speed-ups against it are understated.
"""

import warnings
from dataclasses import dataclass
from time import perf_counter

import pulp

EXCESS_PENALTY_PER_KWH = 10
SOC_PENALTY_KW_PER_PCT = 100


@dataclass(frozen=True)
class Result:
    objective: float
    timed_out: bool
    battery_kw: list[list[float]]
    soc_pct: list[list[float]]


def day_ahead(site, net_load_kw, price_per_kwh, step_h=1.0, time_limit_s=None):
    """Equations (1) to (11)."""
    problem = pulp.LpProblem("day_ahead", pulp.LpMinimize)
    starts_pct = [battery.initial_soc_pct for battery in site.batteries]
    utility, powers, socs = _plant(problem, site, net_load_kw, starts_pct, step_h, "planning_band_pct")
    excess = [problem.add_variable(f"excess_{t}", 0) for t in range(len(utility))]
    for utility_kw, excess_kw in zip(utility, excess, strict=True):
        problem += utility_kw - excess_kw <= site.utility.contracted_kw
    for battery, soc in zip(site.batteries, socs, strict=True):
        problem += soc[-1] == battery.initial_soc_pct
    problem += pulp.lpSum(
        step_h * (float(price) * utility_kw + EXCESS_PENALTY_PER_KWH * excess_kw)
        for price, utility_kw, excess_kw in zip(price_per_kwh, utility, excess, strict=True)
    )
    return _solve(problem, powers, socs, time_limit_s)


def hour_ahead(site, net_load_kw, soc_pct, planned_kw, previous_kw, next_kw, throughput_weight=0.0):
    """Equations (12) to (22) and (24). ``soc_pct`` has one value for each battery."""
    problem = pulp.LpProblem("hour_ahead", pulp.LpMinimize)
    utility, powers, socs = _plant(problem, site, net_load_kw, soc_pct, 1 / 12, "soc_hard_pct")
    terms = []
    around = [previous_kw, *utility, next_kw]
    for t, utility_kw in enumerate(utility):
        above, below = problem.add_variable(f"above_{t}", 0), problem.add_variable(f"below_{t}", 0)
        problem += utility_kw - planned_kw == above - below
        problem += pulp.lpSum(around[t : t + 3]) <= 3 * site.utility.contracted_kw
        terms += [above, below]
        for b, battery in enumerate(site.batteries):
            outside = problem.add_variable(f"outside_{b}_{t}", 0)
            problem += socs[b][t] + outside >= battery.soc_soft_pct[0]
            problem += socs[b][t] - outside <= battery.soc_soft_pct[1]
            terms += [SOC_PENALTY_KW_PER_PCT * outside, throughput_weight * pulp.lpSum(powers[b][t])]
    problem += pulp.lpSum(terms)
    return _solve(problem, powers, socs, None)


def _plant(problem, site, net_load_kw, starts_pct, step_h, band):
    steps = range(len(net_load_kw))
    powers, socs = [], []
    for b, (battery, before) in enumerate(zip(site.batteries, starts_pct, strict=True)):
        powers.append([])
        socs.append([])
        for t in steps:
            charge = problem.add_variable(f"charge_{b}_{t}", 0)
            discharge = problem.add_variable(f"discharge_{b}_{t}", 0)
            charging = problem.add_variable(f"charging_{b}_{t}", 0, 1, pulp.LpInteger)
            soc = problem.add_variable(f"soc_{b}_{t}", *getattr(battery, band))
            pct_per_kw = 100 * step_h / battery.capacity_kwh
            stored_kw = battery.charge_efficiency * charge - discharge * (1 / battery.discharge_efficiency)
            problem += soc == before + pct_per_kw * stored_kw
            problem += charge <= battery.max_charge_kw * charging
            problem += discharge <= battery.max_discharge_kw * (1 - charging)
            powers[b].append((charge, discharge))
            socs[b].append(before := soc)
    utility = [problem.add_variable(f"utility_{t}") for t in steps]
    for t in steps:
        problem += utility[t] == float(net_load_kw[t]) + pulp.lpSum(
            each[t][0] - each[t][1] for each in powers
        )
    return utility, powers, socs


def _solve(problem, powers, socs, time_limit_s):
    began = perf_counter()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        cbc = getattr(pulp, "PULP_CBC_CMD", pulp.COIN_CMD)  # PuLP 4 has no CBC of its own
        problem.solve(cbc(msg=False, timeLimit=time_limit_s))
    return Result(
        objective=problem.objective.value(),
        timed_out=time_limit_s is not None and perf_counter() - began >= time_limit_s,
        battery_kw=[[discharge.value() - charge.value() for charge, discharge in each] for each in powers],
        soc_pct=[[soc.value() for soc in each] for each in socs],
    )

"""The demand limits of a horizon: each charge in each billing period, and the contract where none applies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import inf

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.formulation.model import Flags
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, STEP_S, next_midnight
from microgrid_gateway.optimizer.strategy import Demand, RunningCharge, Window

# The contract counts as a charge with this many times the price of all the real ones.
_CONTRACT_WEIGHT = 10


@dataclass(frozen=True)
class Prospect:
    """What the last weeks say of a charge's peak over the rest of its billing period."""

    paying_kw: float = 0  # pays for itself in cheaper energy
    likely_kw: float = 0  # will probably be reached anyway


@dataclass(frozen=True, eq=False)
class Limit:
    charge: str | None  # None for the contract
    applies: Flags  # in each 5-minute step of the whole horizon, within this billing period
    window: Window  # the running one, or an empty one if the limit does not apply in it
    free_kw: float  # import up to this level keeps the contract, and adds nothing to the charge
    likely_kw: float
    price_per_kw: float


@dataclass(frozen=True)
class Stretch:
    """The part of a horizon that lies in one billing period. Some limit applies in each of its steps."""

    end_s: float
    limits: Sequence[Limit]


def contract_alone(site: Site, count: int, demand: Demand) -> Stretch:
    return Stretch(inf, [_contract(site, np.ones(count, dtype=np.bool_), demand, 1)])


def stretch_of(
    site: Site, start: datetime, count: int, steps: slice, demand: Demand, prospects: Mapping[str, Prospect]
) -> Stretch:
    """``steps`` are the billing period's, among the horizon's ``count``."""
    uncovered = np.zeros(count, dtype=np.bool_)
    uncovered[steps], limits = True, []
    for each in demand.charges:
        register = each.account.charge.register
        in_horizon = register.applies(start, count)
        # Where several peaks are billed, one that tomorrow cannot avoid does not make today's free.
        for part in _days_of(site, start, steps) if register.count > 1 else [steps]:
            applies = np.zeros(count, dtype=np.bool_)
            applies[part] = in_horizon[part]
            at = start + part.start * STEP
            if applies.any() and each.account.paid_kw(at) < inf:
                margin_kw = 0 if steps.start else demand.margin_kw
                limits.append(
                    _limit(site, each, at, applies, prospects.get(each.name, Prospect()), margin_kw)
                )
                uncovered &= ~applies
    if uncovered.any():
        price_per_kw = _CONTRACT_WEIGHT * sum(each.price_per_kw for each in limits) or 1
        limits.append(_contract(site, uncovered, demand, price_per_kw))
    return Stretch(start.timestamp() + steps.stop * STEP_S, limits)


def _limit(
    site: Site, charge: RunningCharge, at: datetime, applies: Flags, prospect: Prospect, margin_kw: float
) -> Limit:
    window = charge.window if applies[0] else Window(length_s=charge.window.length_s)
    paid_kw = charge.account.paid_kw(at) - margin_kw * QUARTER_S / window.length_s
    free_kw, likely_kw = (
        min(kw, site.utility.contracted_kw) for kw in (max(prospect.paying_kw, paid_kw), prospect.likely_kw)
    )
    price_per_kw = charge.account.price_per_kw(at, max(prospect.paying_kw, prospect.likely_kw))
    return Limit(charge.name, applies, window, free_kw, likely_kw, price_per_kw)


def _days_of(site: Site, start: datetime, steps: slice) -> Iterator[slice]:
    first = steps.start
    while first < steps.stop:
        last = min((next_midnight(start + first * STEP, site.zone) - start) // STEP, steps.stop)
        yield slice(first, last)
        first = last


def _contract(site: Site, applies: Flags, demand: Demand, price_per_kw: float) -> Limit:
    window = demand.quarter if applies[0] else Window()
    return Limit(None, applies, window, site.utility.contracted_kw, 0, price_per_kw)

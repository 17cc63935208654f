"""The demand limits of a horizon: each charge in each billing period, and the contract where none applies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import inf

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.formulation.model import Flags
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, STEP_S
from microgrid_gateway.optimizer.strategy import Demand, Window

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
    contracted_kw, at = site.utility.contracted_kw, start + steps.start * STEP
    uncovered = np.zeros(count, dtype=np.bool_)
    uncovered[steps] = True
    within, limits = uncovered.copy(), []
    for each in demand.charges:
        account, prospect = each.account, prospects.get(each.name, Prospect())
        applies = within & account.charge.register.applies(start, count)
        if not applies.any() or (paid_kw := account.paid_kw(at)) == inf:
            continue
        window = each.window if applies[0] else Window(length_s=each.window.length_s)
        margin_kw = 0 if steps.start else demand.margin_kw * QUARTER_S / window.length_s
        free_kw = min(max(prospect.paying_kw, paid_kw - margin_kw), contracted_kw)
        price_per_kw = account.price_per_kw(at, max(prospect.paying_kw, prospect.likely_kw))
        limits.append(
            Limit(each.name, applies, window, free_kw, min(prospect.likely_kw, contracted_kw), price_per_kw)
        )
        uncovered &= ~applies
    if uncovered.any():
        price_per_kw = _CONTRACT_WEIGHT * sum(each.price_per_kw for each in limits) or 1
        limits.append(_contract(site, uncovered, demand, price_per_kw))
    return Stretch(start.timestamp() + steps.stop * STEP_S, limits)


def _contract(site: Site, applies: Flags, demand: Demand, price_per_kw: float) -> Limit:
    window = demand.quarter if applies[0] else Window()
    return Limit(None, applies, window, site.utility.contracted_kw, 0, price_per_kw)

"""Tells from the meters when a limit is not being kept."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from microgrid_gateway.information_model.site import EMS, UTILITY, Site
from microgrid_gateway.optimizer.estimation.persistence import Persistence
from microgrid_gateway.optimizer.steps import QUARTER_S
from microgrid_gateway.optimizer.strategy import Demand

from .feeders import feeders_of

# The utility meter is the truth, but it has noise. A line's flow is a sum of meters that may each be off.
_UTILITY_TOLERANCE, _LINE_TOLERANCE = 0.01, 0.05


@dataclass(frozen=True)
class Breach:
    limit: str  # the same whenever this limit is passed
    device: str
    text: str


class LimitWatch:
    def __init__(self, site: Site) -> None:
        self._site, self._feeders = site, feeders_of(site)
        # By then the regulator has answered, seen what the meters' errors left over, and answered that too.
        self._patience_s = 4 * site.control.max_delay_s + site.control.cycle_s
        self._over: dict[str, Persistence] = defaultdict(Persistence)
        supply_kw = sum(a.rated_kw for a in site.pv) + sum(b.max_discharge_kw for b in site.batteries)
        self._export_noise_kw = _UTILITY_TOLERANCE * supply_kw

    def breaches(self, now_s: float, power_kw: Mapping[str, float], demand: Demand) -> tuple[Breach, ...]:
        """``power_kw`` is empty while the gateway is not in charge of the limits."""
        return tuple(
            Breach(limit, device, text)
            for limit, device, text, is_over in self._limits(power_kw, demand)
            if self._over[limit].lasted(is_over, now_s, self._patience_s)
        )

    def _limits(self, power_kw: Mapping[str, float], demand: Demand) -> Iterator[tuple[str, str, str, bool]]:
        utility, utility_kw = self._site.utility, power_kw.get(UTILITY, 0)
        if (limit_kw := utility.export_limit_kw) is not None:
            text = f"The export limit of {limit_kw:g} kW cannot be kept"
            yield "export", UTILITY, text, -utility_kw > limit_kw + self._export_noise_kw
        if self._site.scheduling.excess_penalty_per_kwh is None:  # with a price, an excess is a choice
            left_s = QUARTER_S - demand.quarter.elapsed_s
            mean_kw = (3600 * demand.quarter.imported_kwh + max(utility_kw, 0) * left_s) / QUARTER_S
            is_over = UTILITY in power_kw and mean_kw > (1 + _UTILITY_TOLERANCE) * utility.contracted_kw
            yield "contract", UTILITY, f"The contracted {utility.contracted_kw:g} kW cannot be kept", is_over
        for feeder in self._feeders:
            is_known = all(name in power_kw for name in feeder.signs)
            is_over = is_known and abs(feeder.supply_kw(power_kw)) > (1 + _LINE_TOLERANCE) * feeder.limit_kw
            yield (
                feeder.name,
                EMS,
                f"The limit of {feeder.limit_kw:g} kW on {feeder.name} cannot be kept",
                is_over,
            )

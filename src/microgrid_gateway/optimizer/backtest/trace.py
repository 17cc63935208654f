"""What happened in every step of a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import LOAD, PV, Series
from microgrid_gateway.optimizer.steps import STEP, Floats


@dataclass(frozen=True, eq=False)
class Trace:
    """Means of 5-minute steps. Mappings are keyed by battery name, and NaN is a gap."""

    prices: Series  # its rows are the steps
    load_kw: Floats
    pv_kw: Floats  # after curtailment
    utility_kw: Floats
    planned_utility_kw: Floats
    battery_kw: Mapping[str, Floats]
    soc_pct: Mapping[str, Floats]  # at each step's end
    valid: NDArray[np.bool_]  # the flag

    def as_series(self, site: Site) -> Series:
        """The columns of a trace file. Batteries are added up, and their charge is weighted by capacity."""
        zero = np.zeros(len(self.valid))
        stored = sum((each.capacity_kwh * self.soc_pct[each.name] for each in site.batteries), zero)
        columns = {
            LOAD: self.load_kw,
            PV: self.pv_kw,
            "battery_kw": sum(self.battery_kw.values(), zero),
            "utility_kw": self.utility_kw,
            "planned_utility_kw": self.planned_utility_kw,
            "soc_pct": stored / (sum(each.capacity_kwh for each in site.batteries) or np.nan),
        }
        return Series(self.prices.start, STEP, columns)

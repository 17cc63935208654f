"""Loads and arrays as the forecasters see them."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import column_of
from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR

_FAR_ABOVE_RATING = 1.5
# An inverter draws a little at night.
_STANDBY_SHARE = 0.05
# The meter of an idle load reads either side of zero.
_METER_NOISE_KW = 0.1

# Stands in for the sun until a site has seen a day of its own: 06:00 to 19:00, 1 at its highest.
GENERIC_DAYLIGHT = np.sin(np.pi * np.clip(((np.arange(DAY) + 0.5) / HOUR - 6) / 13, 0, 1)).round(9) ** 1.5


@dataclass(frozen=True)
class Source:
    """A load or an array."""

    name: str
    is_pv: bool
    rated_kw: float  # infinite for a load without a rating

    @cached_property
    def column(self) -> str:
        return column_of(self.name)

    @cached_property
    def plausible_kw(self) -> tuple[float, float]:
        below_zero_kw = _STANDBY_SHARE * self.rated_kw if self.is_pv else _METER_NOISE_KW
        return -below_zero_kw, _FAR_ABOVE_RATING * self.rated_kw

    def is_plausible(self, power_kw: Floats) -> NDArray[np.bool_]:
        low_kw, high_kw = self.plausible_kw
        return (power_kw >= low_kw) & (power_kw <= high_kw) & (power_kw < inf)

    def reading(self, power_kw: float | None) -> float | None:
        """A live reading, unless it is missing or implausible."""
        low_kw, high_kw = self.plausible_kw
        return power_kw if power_kw is not None and low_kw <= power_kw <= high_kw and power_kw < inf else None

    def first_guess(self, latest_kw: float, time_of_day: int) -> Floats:
        """A whole day from one reading: a load stays as it is, and an array follows the generic sun."""
        if not self.is_pv:
            return np.full(DAY, latest_kw)
        # A reading with the sun low says little about noon, and PV that does not come is the dearer mistake.
        noon_kw = min(max(latest_kw, 0.0) / max(GENERIC_DAYLIGHT[time_of_day], 0.5), self.rated_kw)
        return np.asarray(noon_kw * GENERIC_DAYLIGHT)


def sources_of(site: Site) -> tuple[Source, ...]:
    return (
        *(Source(load.name, False, load.rated_kw or inf) for load in site.loads),
        *(Source(array.name, True, array.rated_kw) for array in site.pv),
    )

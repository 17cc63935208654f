"""What the state of charge tells: the steps in which it is reported, and which way energy really went."""

from dataclasses import dataclass

import numpy as np

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.optimizer.steps import Floats

from .orders import STEADY_S
from .response import noise

# A finer step needs no mention in the site file.
_COARSE_PCT = 0.5
# A battery's own count of its charge may be off by this factor over so short a time.
_LEEWAY = 1.6


@dataclass(frozen=True)
class ChargeMoved:
    battery: Battery
    metered_kwh: float  # discharged, by the battery's meter
    fall_pct: float
    blur_pct: float  # from steps and noise

    def expected_pct(self, meter_gain: float) -> float:
        each, kwh = self.battery, self.metered_kwh / meter_gain
        drawn_kwh = kwh / each.discharge_efficiency if kwh > 0 else kwh * each.charge_efficiency
        return 100 * drawn_kwh / each.capacity_kwh

    def fits(self, meter_gain: float) -> bool:
        low, high = sorted(self.expected_pct(meter_gain) * factor for factor in (1 / _LEEWAY, _LEEWAY))
        return low - self.blur_pct <= self.fall_pct <= high + self.blur_pct


def charge_moved(battery: Battery, soc_pct: Floats, power_kw: Floats, since: int) -> ChargeMoved | None:
    """None if the reading has never moved, as then its step is unknown."""
    if (least_pct := _least_change_pct(soc_pct)) is None:
        return None
    fall_pct = np.median(soc_pct[since - STEADY_S : since]) - np.median(soc_pct[-STEADY_S:])
    if np.isnan(fall_pct):
        return None
    blur_pct = least_pct + 3 * noise(soc_pct[:since])
    return ChargeMoved(battery, float(np.nansum(power_kw[since:])) / 3600, float(fall_pct), blur_pct)


def coarse_step_pct(soc_pct: Floats) -> float | None:
    step_pct = round(_least_change_pct(soc_pct) or 0, 2)
    if step_pct < _COARSE_PCT:
        return None
    in_steps = soc_pct[~np.isnan(soc_pct)] / step_pct
    return step_pct if np.allclose(in_steps, in_steps.round(), atol=0.01) else None


def _least_change_pct(soc_pct: Floats) -> float | None:
    changes = np.abs(np.diff(soc_pct))
    return float(changes[changes > 0].min()) if (changes > 0).any() else None

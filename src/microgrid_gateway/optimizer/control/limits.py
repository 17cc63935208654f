"""The last check on every battery setpoint. It shares no code with the optimizer, on purpose."""

import math

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.optimizer.ranges import Range
from microgrid_gateway.optimizer.strategy import BatteryState

# Kept from each hard limit, so that rounding and a few hours of self-discharge do not cross it.
_CLEARANCE_PCT = 0.05


def last_check(battery: Battery, state: BatteryState, soc_range_pct: Range | None, hold_s: float) -> Range:
    """The least and the most power that keep the hard limits, whatever in its range the charge really is."""
    low, high = battery.soc_hard_pct
    return _allowed_kw(battery, state, soc_range_pct, (low + _CLEARANCE_PCT, high - _CLEARANCE_PCT), hold_s)


def within_limits(
    wanted_kw: float, battery: Battery, state: BatteryState, band_pct: Range, hold_s: float
) -> float:
    """The nearest power that keeps the limits in force, and the band if it is held for ``hold_s``."""
    return clamp(wanted_kw, _allowed_kw(battery, state, None, band_pct, hold_s))


def clamp(wanted_kw: float, allowed_kw: Range) -> float:
    if not math.isfinite(wanted_kw):
        return 0.0
    return min(max(wanted_kw, allowed_kw[0]), allowed_kw[1]) + 0.0  # adding zero turns -0.0 into 0.0


def _allowed_kw(
    battery: Battery, state: BatteryState, soc_range_pct: Range | None, band_pct: Range, hold_s: float
) -> Range:
    """Outside the band it allows only the way back."""
    lowest_pct, highest_pct = soc_range_pct or (state.soc_pct, state.soc_pct)

    def most_kw(limit_kw: float, room_pct: float, kwh_per_stored_kwh: float) -> float:
        room_kws = max(room_pct, 0) * battery.capacity_kwh / 100 * kwh_per_stored_kwh * 3600
        held_kw = min(limit_kw, room_kws / hold_s)
        ramp_s = held_kw / battery.ramp_kw_per_s if battery.ramp_kw_per_s else 0
        return min(limit_kw, room_kws / (hold_s + ramp_s))

    return (
        -most_kw(state.max_charge_kw, band_pct[1] - highest_pct, 1 / battery.charge_efficiency),
        most_kw(state.max_discharge_kw, lowest_pct - band_pct[0], battery.discharge_efficiency),
    )

"""The last check on every battery setpoint. It shares no code with the optimizer, on purpose."""

import math

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.optimizer.strategy import BatteryState


def within_limits(
    wanted_kw: float,
    battery: Battery,
    state: BatteryState,
    band_pct: tuple[float, float],
    hold_s: float,
    drift_pct: float = 0,
) -> float:
    """The nearest power that keeps the limits in force, and the band if it is held for ``hold_s``.

    Outside the band it allows only the way back. ``drift_pct`` is charge that the reading may not show yet.
    """
    if not math.isfinite(wanted_kw):
        return 0.0
    if battery.ramp_kw_per_s:
        hold_s += abs(wanted_kw) / battery.ramp_kw_per_s
    kw_per_pct = battery.capacity_kwh / 100 / (hold_s / 3600)
    above_pct = max(state.soc_pct + min(drift_pct, 0) - band_pct[0], 0)
    below_pct = max(band_pct[1] - state.soc_pct - max(drift_pct, 0), 0)
    most = min(state.max_discharge_kw, above_pct * kw_per_pct * battery.discharge_efficiency)
    least = -min(state.max_charge_kw, below_pct * kw_per_pct / battery.charge_efficiency)
    return min(max(wanted_kw, least), most) + 0.0  # adding zero turns -0.0 into 0.0

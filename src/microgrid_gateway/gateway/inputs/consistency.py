"""Finds readings that look healthy by themselves, but that the other readings contradict."""

from collections.abc import Mapping
from dataclasses import dataclass

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import UTILITY, Site

# Meters of 1 % accuracy, read at slightly different instants, balance to within this share of the flows.
_BALANCE_TOLERANCE = 0.05
# A state of charge is often reported in whole percent, and may pause while the battery recalibrates.
_SOC_TOLERANCE_PCT = 4


class Persistence:
    """Tells when a condition has held without a break for some time."""

    def __init__(self) -> None:
        self._since_s: float | None = None

    def lasted(self, holds: bool, now_s: float, for_s: float) -> bool:
        if not holds:
            self._since_s = None
            return False
        if self._since_s is None:
            self._since_s = now_s
        return now_s - self._since_s >= for_s


@dataclass(frozen=True)
class _Movement:
    value_kw: float
    residual_kw: float


class Balance:
    """A steady reading is no fault. It is frozen if the meters have stopped adding up since it last moved."""

    def __init__(self, site: Site) -> None:
        self._signs = {UTILITY: 1} | {each.name: 1 for each in (*site.batteries, *site.pv)}
        self._signs |= {each.name: -1 for each in site.loads}
        # A battery holds its power steady on purpose; `Following` checks it.
        self._watched = [name for name in self._signs if name not in {each.name for each in site.batteries}]
        self._floor_kw = max(0.01 * sum(each.max_discharge_kw for each in site.batteries), 0.1)
        self._patience_s = site.control.max_age_s - site.control.cycle_s
        self._moved: dict[str, _Movement] = {}
        self._contradicted = {name: Persistence() for name in self._watched}
        self._agreed = {name: Persistence() for name in self._watched}
        self._unbalanced = Persistence()
        self.unbalanced = False
        self.suspects: set[str] = set()  # the balance cannot tell which of several steady readings it is

    def check(self, power_kw: Mapping[str, float], now_s: float) -> None:
        """Takes the readings of good quality, and those that are suspected."""
        if len(power_kw) < len(self._signs):
            return
        residual_kw = sum(sign * power_kw[name] for name, sign in self._signs.items())
        tolerance_kw = self._floor_kw + _BALANCE_TOLERANCE * sum(map(abs, power_kw.values())) / 2
        self.unbalanced = self._unbalanced.lasted(abs(residual_kw) > tolerance_kw, now_s, self._patience_s)
        for name in self._watched:
            moved = self._moved.get(name)
            if moved is None or moved.value_kw != power_kw[name]:
                moved = self._moved[name] = _Movement(power_kw[name], residual_kw)
                self.suspects.discard(name)
            # Readings near zero stay put for hours: PV at night, or a load that is off.
            contradicted = abs(moved.value_kw) > self._floor_kw and (
                min(abs(residual_kw), abs(residual_kw - moved.residual_kw)) > tolerance_kw
            )
            # Both ways it takes patience, as a slow meter contradicts the others after every step.
            if self._contradicted[name].lasted(contradicted, now_s, self._patience_s):
                self.suspects.add(name)
            if self._agreed[name].lasted(not contradicted, now_s, self._patience_s):
                self.suspects.discard(name)


def idle_kw(battery: Battery) -> float:
    """Power that a resting battery's meter may show, from its auxiliaries and the meter's offset."""
    return 0.02 * (battery.max_charge_kw + battery.max_discharge_kw)


class ChargeCount:
    """Counts the energy through a battery's meter since its state of charge last changed."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._soc_pct: float | None = None
        self._excused_pct = 0.0
        self.drift_pct = 0.0

    def frozen(
        self, soc_pct: float | None, power_kw: float | None, commanded_kw: float, seconds: float
    ) -> bool:
        each = self._battery
        if soc_pct is not None and soc_pct != self._soc_pct:
            self._soc_pct, self.drift_pct, self._excused_pct = soc_pct, 0.0, 0.0
        elif power_kw and soc_pct is not None:
            if abs(power_kw) < idle_kw(each):  # so little is charge only as far as it was asked for
                power_kw = sorted((0, power_kw, commanded_kw))[1]
            drawn_kw = (
                power_kw / each.discharge_efficiency if power_kw > 0 else power_kw * each.charge_efficiency
            )
            self.drift_pct -= 100 * drawn_kw * seconds / 3600 / each.capacity_kwh
        return abs(self.drift_pct - self._excused_pct) > _SOC_TOLERANCE_PCT

    def excuse(self) -> None:
        """Standby keeps a reading from moving, so only running again can show that it is alive."""
        if abs(self.drift_pct - self._excused_pct) > _SOC_TOLERANCE_PCT:
            self._excused_pct = self.drift_pct


class Following:
    """Checks that a battery's power comes near its setpoint."""

    def __init__(self, battery: Battery, patience_s: float) -> None:
        span_kw = battery.max_charge_kw + battery.max_discharge_kw
        self._floor_kw = idle_kw(battery)
        self._patience_s = patience_s + (span_kw / battery.ramp_kw_per_s if battery.ramp_kw_per_s else 0)
        self._astray = Persistence()

    def fails(self, setpoint_kw: float | None, power_kw: float | None, now_s: float) -> bool:
        astray = (
            setpoint_kw is not None
            and power_kw is not None
            and abs(power_kw - setpoint_kw) > self._floor_kw + 0.1 * abs(setpoint_kw)
        )
        return self._astray.lasted(astray, now_s, self._patience_s)

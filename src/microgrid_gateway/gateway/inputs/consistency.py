"""Finds power readings that look healthy by themselves, but that the other readings contradict."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.estimation.persistence import Persistence

# Each meter may be off by this share of what it reads.
_METER_ERROR = 0.05


@dataclass(frozen=True)
class _Movement:
    value_kw: float
    residual_kw: float
    at_s: float


class Balance:
    """A steady reading is no fault. It is frozen if the meters have stopped adding up since it last moved."""

    def __init__(self, site: Site) -> None:
        self._signs = {UTILITY: 1} | {each.name: 1 for each in (*site.batteries, *site.pv)}
        self._signs |= {each.name: -1 for each in site.loads}
        # A battery holds its power steady on purpose; its response to its setpoints is checked instead.
        self._watched = [name for name in self._signs if name not in {each.name for each in site.batteries}]
        self._floor_kw = max(0.01 * sum(each.max_discharge_kw for each in site.batteries), 0.1)
        control = site.control
        self._patience_s = max(control.max_age_s - control.cycle_s - control.max_delay_s, control.cycle_s)
        self._delay_s = control.max_delay_s
        self._recent: deque[tuple[float, Mapping[str, float]]] = deque()
        self._read: set[str] = set()
        self._moved: dict[str, _Movement] = {}
        self._contradicted = {name: Persistence() for name in self._watched}
        self._agreed = {name: Persistence() for name in self._watched}
        self._unbalanced = Persistence()
        self.unbalanced = False
        self.suspects: set[str] = set()  # the balance cannot tell which of several steady readings it is

    def tolerance_kw(self, power_kw: Mapping[str, float]) -> float:
        return self._floor_kw + _METER_ERROR * sum(map(abs, power_kw.values()))

    def check(self, power_kw: Mapping[str, float], now_s: float, *, on_grid: bool) -> None:
        """Takes the readings of good quality, and those that are suspected.

        Without all of them, only the utility's is checked: it must move when the others do.
        """
        is_whole = len(power_kw) == len(self._signs)
        residual_kw = sum(self._signs[name] * kw for name, kw in power_kw.items())
        tolerance_kw = self.tolerance_kw(power_kw) + self._moves_kw(power_kw, now_s)
        agreed_kw = self.tolerance_kw(power_kw) / 2  # less, or standing by would be enough to clear a meter
        is_unbalanced = is_whole and abs(residual_kw) > tolerance_kw
        self.unbalanced = self._unbalanced.lasted(is_unbalanced, now_s, self._patience_s)
        if self._read != power_kw.keys():
            self._read = set(power_kw)
            self._moved = {
                name: moved if name in self.suspects else replace(moved, residual_kw=residual_kw)
                for name, moved in self._moved.items()
            }
        for name in filter(power_kw.__contains__, self._watched):
            moved = self._moved.get(name)
            if moved is None or moved.value_kw != power_kw[name]:
                moved = self._moved[name] = _Movement(power_kw[name], residual_kw, now_s)
                self.suspects.discard(name)
            if not (is_whole or name == UTILITY):
                continue
            if not is_whole and now_s - moved.at_s <= self._delay_s:  # a later meter may yet show the cause
                moved = self._moved[name] = replace(moved, residual_kw=residual_kw)
            # Readings near zero stay put for hours: PV at night, a load that is off, an open breaker.
            should_move = on_grid if name == UTILITY else abs(moved.value_kw) > self._floor_kw
            off_kw = (
                min(abs(residual_kw - moved.residual_kw), abs(residual_kw) if is_whole else inf) * should_move
            )
            if self._contradicted[name].lasted(off_kw > tolerance_kw, now_s, self._patience_s):
                self.suspects.add(name)
            if self._agreed[name].lasted(is_whole and off_kw <= agreed_kw, now_s, self._patience_s):
                self.suspects.discard(name)

    def _moves_kw(self, power_kw: Mapping[str, float], now_s: float) -> float:
        """What the meters have moved by so lately that a late one may not show it yet."""
        recent = self._recent
        recent.append((now_s, power_kw))
        while recent[0][0] < now_s - self._delay_s:
            recent.popleft()
        return sum(max(abs(then.get(name, kw) - kw) for _, then in recent) for name, kw in power_kw.items())

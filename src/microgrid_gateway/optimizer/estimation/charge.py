"""A battery's state of charge, from its reading and from the energy through its meter (coulomb counting).

``pct`` follows the reading, without its steps and noise, and is what the plan uses. ``counted_pct`` follows
the energy, and takes the reading's word only when that has moved as counted. The hard limits hold on both,
and on the count from any jump, so a reading that is false and stays so cannot take the battery past one.
"""

from copy import copy

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.optimizer.ranges import clip

# Steps in which batteries report. The largest that divides every reading so far is taken to be the one.
_STEPS_PCT = (5, 2.5, 2, 1, 0.5, 0.25, 0.2, 0.1)
# A change beyond this, over and above steps and noise, is impossible. It is doubted for so long.
_JUMP_PCT, _CONFIRM_S = 3, 60
# A reading may pause this long, beyond its step, while the battery recalibrates.
_PAUSE_PCT = 4
# The least change that shows a reading to be alive: just under a step of half a point.
_MOVE_PCT = 0.45
# A jump is confirmed by a move of this many points that is within this share of the count.
_PACE_PCT, _PACE_TOLERANCE = 2, 0.25
# What a resting battery may lose to its auxiliaries without its meter showing it.
_UNMETERED_PCT_PER_S = 1 / 3600
# The noise is a mean over this many readings. Until there are enough, even a jump may be noise.
_NOISE_READINGS, _FIRST_READINGS = 50, 10
_QUIET_PCT = 0.02
_SMOOTHING = 0.2


class StateOfCharge:
    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._steps_pct: tuple[float, ...] = _STEPS_PCT
        self.pct: float | None = None
        self.counted_pct = 0.0
        self.revisions = 0  # how often `pct` has jumped
        self._doubted: _Mark | None = None  # a reading that has jumped, and is not yet believed
        self._jumped: _Mark | None = None  # one that is believed, but has yet to move as counted
        self._is_confirmed = False
        self._smooth_pct = 0.0
        self._noise_pct, self._readings = 0.0, 0
        self._last: _Mark | None = None  # the last reading that differed from the one before
        self._change_pct = 0.0  # and by how much
        self._moved = _Mark()  # where the smoothed reading last moved to
        self._unconfirmed_pct = 0.0  # counted since the reading last moved as counted

    @property
    def step_pct(self) -> float:
        stated_pct = self._battery.soc_step_pct
        return max(self._steps_pct, default=0) if stated_pct is None else stated_pct

    @property
    def range_pct(self) -> tuple[float, float]:
        """The least and the most that it can be."""
        marks = [self._moved, *filter(None, [self._doubted, self._jumped])]
        accounts = [self.pct or 0, self.counted_pct, *(each.now_pct for each in marks)]
        margin_pct = self.step_pct / 2 + 3 * self._noise_pct
        return min(accounts) - margin_pct, max(accounts) + margin_pct

    @property
    def is_frozen(self) -> bool:
        return abs(self._unconfirmed_pct) > _PAUSE_PCT + self.step_pct + 3 * self._noise_pct

    @property
    def doubts_reading(self) -> bool:
        return self._doubted is not None

    @property
    def is_in_doubt(self) -> bool:
        """Whether the reading has just jumped, or is unconfirmed and a hard limit is near on any count."""
        (lowest_pct, highest_pct), (low_pct, high_pct) = self.range_pct, self._battery.soc_hard_pct
        is_held_up = lowest_pct < low_pct + 1 or highest_pct > high_pct - 1
        return self.doubts_reading or (self._jumped is not None and is_held_up)

    def resume(self, counted_pct: float) -> None:
        """Goes on from the count before a restart, so that a restart makes no false reading true."""
        self._start(counted_pct)
        self._last = None

    def excuse(self) -> None:
        """Standby keeps a reading from moving, so only running again can show that it is alive."""
        if self.is_frozen:
            self._unconfirmed_pct = 0

    def update(self, reading_pct: float | None, power_kw: float, seconds: float) -> None:
        """``power_kw`` has held for the ``seconds`` since the last update."""
        if self.pct is not None:
            self._count(power_kw, seconds)
        elif reading_pct is not None:
            self._start(reading_pct)
        if reading_pct is None or self.pct is None:
            self._last = None
            return
        jumped = self._is_jump(reading_pct - self.pct)
        self._learn_noise(reading_pct, jumped)
        if not jumped:
            self._follow(reading_pct)
        elif not self._is_jump(reading_pct - self.counted_pct) or self._has_stayed(reading_pct):
            self._jump_to(reading_pct)

    def _start(self, pct: float) -> None:
        self.pct = self.counted_pct = self._smooth_pct = pct
        self._last, self._moved = _Mark(pct), _Mark(pct)

    def _count(self, power_kw: float, seconds: float) -> None:
        assert self.pct is not None
        each = self._battery
        drawn_kw = power_kw / each.discharge_efficiency if power_kw > 0 else power_kw * each.charge_efficiency
        moved_pct = -100 * drawn_kw * seconds / 3600 / each.capacity_kwh
        self.pct = clip(self.pct + moved_pct, 0, 100)
        self.counted_pct += moved_pct
        self._smooth_pct += moved_pct
        self._unconfirmed_pct += moved_pct
        for mark in filter(None, (self._last, self._moved, self._doubted, self._jumped)):
            mark.counted_pct += moved_pct
            mark.age_s += seconds

    def _is_jump(self, change_pct: float) -> bool:
        return abs(change_pct) > _JUMP_PCT + self.step_pct + 6 * self._noise_pct

    def _learn_noise(self, reading_pct: float, jumped: bool) -> None:
        """The noise is the mean change between readings that neither energy nor a step explains."""
        last = self._last = self._last or _Mark(reading_pct)
        unexplained_pct = 0.0
        if reading_pct != last.pct:
            change_pct = reading_pct - last.pct
            unexplained_pct = max(abs(change_pct - last.counted_pct) - self.step_pct, 0)
            if change_pct * self._change_pct < 0 and abs(last.counted_pct) < self.step_pct / 4:  # it flickers
                unexplained_pct += min(self.step_pct, 1)
            self._change_pct = change_pct
            self._last = _Mark(reading_pct)
        is_early = self._readings < _FIRST_READINGS
        if (is_early or not jumped) and unexplained_pct < 2 * _JUMP_PCT:
            self._readings += 1
            self._noise_pct += (unexplained_pct - self._noise_pct) / min(self._readings, _NOISE_READINGS)

    def _has_stayed(self, reading_pct: float) -> bool:
        mark = self._doubted
        if mark is None or (
            self._is_jump(reading_pct - mark.pct) and self._is_jump(reading_pct - mark.now_pct)
        ):
            mark = self._doubted = _Mark(reading_pct)
        return mark.age_s >= _CONFIRM_S

    def _jump_to(self, reading_pct: float) -> None:
        mark, (low_pct, high_pct) = self._doubted, self._battery.soc_hard_pct
        if not self._is_confirmed and not low_pct <= self.counted_pct <= high_pct:
            self.counted_pct = reading_pct  # the count started from what a battery shows while it boots
        if mark is None or not self._is_jump(reading_pct - self.counted_pct):
            self._moved, self._jumped = _Mark(reading_pct), None
        else:
            self._moved, self._jumped = mark, copy(mark)
        self.pct = self._smooth_pct = reading_pct
        self._doubted, self._unconfirmed_pct = None, self._moved.counted_pct
        self.revisions += 1

    def _follow(self, reading_pct: float) -> None:
        """The count stands as long as the reading can be a rounded or noisy picture of it."""
        assert self.pct is not None
        self._doubted = None
        self._steps_pct = tuple(
            step for step in self._steps_pct if abs(reading_pct - step * round(reading_pct / step)) < 1e-4
        )
        weight = _SMOOTHING if self._noise_pct > _QUIET_PCT else 1
        self._smooth_pct += weight * (reading_pct - self._smooth_pct)
        before_pct, play_pct = self.pct, self.step_pct / 2 + 1.5 * self._noise_pct
        self.pct = clip(clip(self.pct, self._smooth_pct - play_pct, self._smooth_pct + play_pct), 0, 100)
        self._confirm(before_pct)

    def _confirm(self, before_pct: float) -> None:
        """A reading that moves as counted confirms what it said before."""
        mark = self._moved
        change_pct = self._smooth_pct - mark.pct
        if abs(change_pct) < max(_MOVE_PCT, 3 * self._noise_pct):
            return
        possible_pct = (
            mark.counted_pct if change_pct > 0 else _UNMETERED_PCT_PER_S * mark.age_s - mark.counted_pct
        )
        # That it is alive takes only a third of the energy, as capacity fades and a reading may be late.
        if possible_pct >= abs(change_pct) / 3:
            self._unconfirmed_pct = 0
            if self._jumped is None or self._has_kept_pace(self._jumped):
                # A reading that had paused has held `pct` back, so the count stays if it is the nearer.
                self.counted_pct = min(
                    before_pct, self.counted_pct, key=lambda pct: abs(pct - self._smooth_pct)
                )
                self._jumped, self._is_confirmed = None, True
        self._moved = _Mark(self._smooth_pct, self.pct)

    def _has_kept_pace(self, jump: "_Mark") -> bool:
        """After a jump it takes more, as a reading with a wrong scale is alive too."""
        change_pct, step_pct = self._smooth_pct - jump.pct, self.step_pct
        slack_pct = step_pct + 3 * self._noise_pct + _PACE_TOLERANCE * abs(jump.counted_pct)
        is_enough = abs(change_pct) >= max(_PACE_PCT + min(step_pct, 1), step_pct)
        return is_enough and abs(change_pct - jump.counted_pct) <= slack_pct


class _Mark:
    """A reading, what it was taken to mean, and what has been counted since."""

    def __init__(self, pct: float = 0, meant_pct: float | None = None) -> None:
        self.pct, self._meant_pct = pct, pct if meant_pct is None else meant_pct
        self.counted_pct = self.age_s = 0.0

    @property
    def now_pct(self) -> float:
        return self._meant_pct + self.counted_pct

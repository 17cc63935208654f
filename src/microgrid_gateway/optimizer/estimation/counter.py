"""The utility meter's energy counter, which is what is billed, as a check on its power readings."""

from collections import deque
from dataclasses import dataclass
from statistics import median

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.ranges import clip
from microgrid_gateway.optimizer.steps import QUARTER_S

# Counter and power are compared over so many changes of the counter, and agree if they are within this share.
_CHANGES, _AGREEMENT = 6, 0.1
# The gain is learned over so many comparisons.
_COMPARISONS = 16
# A small difference may be timing, so it is made good over this long.
_SETTLE_S = 20
_ROUNDING_KWH = 0.002
# No site imports this many times its contract without its power reading showing it.
_CEILING = 1.5
# A counter that has not changed for the first time may have stopped. One that has denied import for the
# second has.
_STOPPED_S, _DENIED_S = 120, 300


@dataclass
class _Stretch:
    """Since some change of the counter."""

    seconds: float = 0
    metered_kwh: float = 0  # by the power readings
    counted_kwh: float = 0
    changes: int = 0
    corroborated: bool = True  # the other meters bore out every reading
    guessed: bool = False  # some of it was not read at all


class EnergyCounter:
    """It is used once it has been seen to agree with the power, so a wrong scale or register does no harm.

    A counter may be coarse or slow, so it is believed only when it changes, and only as far as the time
    between its changes allows.
    """

    def __init__(self, site: Site) -> None:
        self._contracted_kw, self._control = site.utility.contracted_kw, site.control
        self._reading_wh: float | None = None
        self.is_trusted = False
        self.gain = 1.0  # energy counted for each kWh that the power readings show
        self.disputes = False  # the power reading is far from the counter's rate
        self._since_change, self._compared = _Stretch(), _Stretch()
        self._recent: deque[_Stretch] = deque(maxlen=_CHANGES)
        self._owed_kwh = self._disagreed_s = self._uncounted_kwh = self._denied_s = 0.0

    @property
    def is_running(self) -> bool:
        return self.is_trusted and self._since_change.seconds < _STOPPED_S

    @property
    def has_just_changed(self) -> bool:
        return not self._since_change.seconds

    @property
    def estimate_wh(self) -> float | None:
        """What it would show now if it were fine and prompt."""
        return None if self._reading_wh is None else self._reading_wh + 1000 * self._since_change.metered_kwh

    @property
    def disagrees(self) -> bool:
        """For so long that it is not used."""
        return self._disagreed_s >= QUARTER_S

    def start(self, reading_wh: float | None) -> None:
        """After a time of which nothing is known."""
        self._reading_wh, self._since_change, self.disputes = reading_wh, _Stretch(), False

    def resume(self, estimate_wh: float) -> None:
        """Goes on from before a restart."""
        self._reading_wh, self.is_trusted = estimate_wh, True

    def denies(self, reading_wh: float | None, import_kwh: float, seconds: float) -> bool:
        """Whether it stands still though it should long have changed. If that goes on, it has stopped."""
        if not (self.is_trusted and self._recent and reading_wh == self._reading_wh):
            self._uncounted_kwh = self._denied_s = 0
            return False
        self._uncounted_kwh += import_kwh
        is_overdue = self._since_change.seconds + seconds > 2 * median(each.seconds for each in self._recent)
        if not (
            import_kwh and is_overdue and self._uncounted_kwh > 3 * max(x.counted_kwh for x in self._recent)
        ):
            return False
        self._denied_s += seconds
        self.is_trusted = self._denied_s < _DENIED_S
        return self.is_trusted

    def correction_kwh(
        self,
        reading_wh: float | None,
        metered_kwh: float,
        seconds: float,
        *,
        open_s: float,
        corroborated: bool = False,
        guessed: bool = False,
    ) -> float:
        """What to add to the energy of the last ``seconds``. Only the last ``open_s`` can be put right."""
        stretch, before_wh = self._since_change, self._reading_wh
        stretch.seconds += seconds
        stretch.metered_kwh += metered_kwh
        stretch.corroborated &= corroborated
        stretch.guessed |= guessed
        if reading_wh is None or reading_wh == before_wh:
            self.disputes &= self.is_running
            return 0
        was_disputed = self.disputes
        self.start(reading_wh)
        if before_wh is None or stretch.seconds > QUARTER_S + _STOPPED_S:
            return 0
        stretch.counted_kwh = (reading_wh - before_wh) / 1000
        if not stretch.guessed:
            self._compare(stretch)
        if not self.is_trusted or not self._is_plausible(stretch):
            return 0
        error_kwh = stretch.counted_kwh - stretch.metered_kwh
        paid_kwh = error_kwh if stretch.guessed else self._settle(stretch, error_kwh, was_disputed)
        return paid_kwh * min(open_s / stretch.seconds, 1)

    def _is_plausible(self, stretch: _Stretch) -> bool:
        """Not if the counter was reset, has rolled over or has jumped."""
        hours = (stretch.seconds + self._play_s) / 3600
        most_kwh = _CEILING * max(self._contracted_kw * hours, stretch.metered_kwh)
        least_kwh = stretch.metered_kwh / 4 if stretch.guessed else 0
        return least_kwh < stretch.counted_kwh <= most_kwh

    @property
    def _play_s(self) -> float:
        """How old the counter's value may be when it is read. One that changes in every cycle is prompt."""
        longest_s = max((each.seconds for each in self._recent), default=0)
        return min(longest_s, self._control.max_delay_s) if longest_s > 1.5 * self._control.cycle_s else 0

    def _settle(self, stretch: _Stretch, error_kwh: float, was_disputed: bool) -> float:
        """The part of what the counter is owed that is paid now."""
        kwh_per_s = max((each.counted_kwh / each.seconds for each in self._recent), default=0)
        play_kwh = kwh_per_s * self._play_s + _ROUNDING_KWH
        self._owed_kwh += error_kwh
        due_kwh = self._owed_kwh - clip(self._owed_kwh, -play_kwh, play_kwh)
        # Counter and power may be late by different amounts, which shows whenever the power steps.
        timing_kwh = max(kwh_per_s, _AGREEMENT * self._contracted_kw / 3600) * self._control.max_delay_s
        is_off = abs(error_kwh) > 2 * _AGREEMENT * stretch.counted_kwh + play_kwh
        is_gross = abs(due_kwh) > timing_kwh + play_kwh or (was_disputed and is_off)
        if stretch.corroborated and (is_gross or is_off or self._disagreed_s):  # two against one
            self._owed_kwh = 0
            return 0
        self.disputes = is_gross
        paid_kwh = self._owed_kwh if is_gross else due_kwh * min(stretch.seconds / _SETTLE_S, 1)
        self._owed_kwh -= paid_kwh
        return paid_kwh

    def _compare(self, stretch: _Stretch) -> None:
        self._recent.append(stretch)
        whole = self._compared
        whole.seconds += stretch.seconds
        whole.metered_kwh += stretch.metered_kwh
        whole.counted_kwh += stretch.counted_kwh
        whole.changes += 1
        if whole.changes < _CHANGES or whole.metered_kwh + abs(whole.counted_kwh) < 100 * _ROUNDING_KWH:
            return
        self._compared = _Stretch()
        tolerance = _AGREEMENT + self._play_s / whole.seconds
        if abs(whole.counted_kwh - whole.metered_kwh) <= tolerance * whole.metered_kwh:
            self.is_trusted, self._disagreed_s = True, 0
            self.gain += (whole.counted_kwh / whole.metered_kwh - self.gain) / _COMPARISONS
        else:
            self._disagreed_s += min(whole.seconds, QUARTER_S / 3)
            if self.disagrees:
                self.is_trusted, self.gain = False, 1.0

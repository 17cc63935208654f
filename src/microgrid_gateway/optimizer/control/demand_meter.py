"""Demand as the utility's meter counts it: quarter-hours of import, and a register for each demand charge."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.charges.demand import Account, Charge, charges_of
from microgrid_gateway.optimizer.charges.register import MONTH, Peak, Peaks, Register
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S, Floats, instant
from microgrid_gateway.optimizer.strategy import Demand, RunningCharge, Window

# The running billing period, and as many as a ratchet can look back on.
_PERIODS_KEPT = 37
_QUARTERS_IN_HOUR = 4


@dataclass(frozen=True)
class DemandCount:
    """The meter's state, which is kept across restarts."""

    # By the register's key. Earlier periods stay, so a clock that jumps and returns loses nothing either.
    peaks: Mapping[str, Peaks] = field(default_factory=dict)
    quarter: int = 0  # counted from the epoch
    imported_kwh: float = 0
    seen_s: float = 0  # how much of the quarter was measured
    ended_kw: Mapping[int, float] = field(default_factory=dict)  # the means of the last hour's quarters

    @property
    def peaks_kw(self) -> dict[str, float]:
        """Each calendar month's highest quarter-hour."""
        return {month: peaks[0].kw for month, peaks in self.peaks.get(MONTH, {}).items()}


class DemandMeter:
    """Only what was surely imported counts: a peak that is too high would let the site pay for a new one.

    What may have been imported too is kept beside it, for the regulator to make up for.
    """

    def __init__(self, site: Site) -> None:
        self.count = DemandCount()
        self._assumed_kw: float | None = None  # for the time in this quarter-hour that was not measured
        self._doubted_kwh = self._open_doubt_kwh = 0.0
        self.reconfigure(site)

    def reconfigure(self, site: Site) -> None:
        """Takes another tariff. A register that is new to it is empty until ``take_history`` fills it."""
        self.charges = charges_of(site)
        self._registers = {each.register.key: each.register for each in self.charges}
        self._registers[MONTH] = Register.of_months(site.zone)
        self._accounts: tuple[object, object, tuple[Account, ...]] = None, None, ()
        self.resume(self.count)

    def resume(self, count: DemandCount) -> None:
        """A register that the tariff no longer has would miss what comes, so it is dropped."""
        self.count = replace(
            count, peaks={k: each for k, each in count.peaks.items() if k in self._registers}
        )

    @property
    def empty_registers(self) -> list[str]:
        return [key for key in self._registers if key not in self.count.peaks]

    def take_history(self, utility_kw: Floats, start: datetime, keys: Collection[str] | None = None) -> None:
        """Counts past 5-minute means, in some registers or in all. Counting them twice changes nothing."""
        for key in self._registers if keys is None else keys:
            register = self._registers[key]
            peaks = register.merged(self.count.peaks.get(key, {}), register.read(utility_kw, start))
            self._keep(key, sorted(peaks.items()))

    def add(
        self, from_s: float, to_s: float, utility_kw: float, correction_kw: float = 0, doubted_kw: float = 0
    ) -> None:
        while from_s < to_s:
            quarter = int(from_s // QUARTER_S)
            if quarter != self.count.quarter:
                self._close(quarter)
            until_s = min(to_s, (quarter + 1) * QUARTER_S)
            count, seconds = self.count, until_s - from_s
            imported_kwh = max(count.imported_kwh + (max(utility_kw, 0) + correction_kw) * seconds / 3600, 0)
            self.count = DemandCount(
                count.peaks, quarter, imported_kwh, count.seen_s + seconds, count.ended_kw
            )
            self._doubted_kwh += doubted_kw * seconds / 3600
            self._open_doubt_kwh += doubted_kw * seconds / 3600
            if until_s == (quarter + 1) * QUARTER_S:
                self._close(quarter + 1)
            from_s = until_s

    def start(self, at_s: float, assumed_kw: float) -> None:
        """Counting starts, or starts again after too long a gap."""
        self._move_to(at_s)
        self._assumed_kw = max(assumed_kw, 0)

    def clock_stepped(self, counted_until_s: float) -> None:
        """The utility's own clock has not stepped, so the quarter-hour is the one that ours now says."""
        count = self.count
        assumed_kw = 3600 * count.imported_kwh / count.seen_s if count.seen_s else self._assumed_kw
        self._move_to(counted_until_s)
        self._assumed_kw = assumed_kw

    def open_doubt(self) -> None:
        self._open_doubt_kwh = 0

    def close_doubt(self, *, was_billed: bool) -> None:
        """Settles what has been doubted since ``open_doubt``."""
        kwh, self._open_doubt_kwh = self._open_doubt_kwh, 0
        self._doubted_kwh -= kwh
        self.count = replace(self.count, imported_kwh=self.count.imported_kwh + kwh * was_billed)

    def set_peak(self, at: datetime, peak_kw: float, charge: Charge | None = None) -> None:
        """Sets the running period's peak of a charge, or without one the calendar month's.

        The running window so far is taken to have kept it too, or a false reading would return.
        """
        register, count = charge.register if charge else self._registers[MONTH], self.count
        periods = {**count.peaks.get(register.key, {}), register.period_at(at).name: register.typed(peak_kw)}
        count = replace(count, peaks={**count.peaks, register.key: periods})
        earlier_kw = {q: count.ended_kw.get(q, 0) for q in _before_in_window(register, count.quarter)}
        imported_kws = 3600 * count.imported_kwh + QUARTER_S * sum(earlier_kw.values())
        if register.applies_at(at) and imported_kws > peak_kw * register.window_s:
            count = replace(
                count,
                imported_kwh=min(count.imported_kwh, peak_kw * count.seen_s / 3600),
                ended_kw={q: min(kw, peak_kw) if q in earlier_kw else kw for q, kw in count.ended_kw.items()},
            )
        self.count = count

    def month_peak_kw(self, at: datetime) -> float | None:
        peaks = self.count.peaks.get(MONTH, {}).get(self._registers[MONTH].period_at(at).name)
        return peaks[0].kw if peaks else None

    def accounts(self, at: datetime) -> tuple[Account, ...]:
        """One for each demand charge, with the peaks in the site file too."""
        if not self.charges:
            return ()
        peaks, period = self.count.peaks, self.charges[0].register.period_at(at)
        # An account remembers what it has worked out, so it is kept for as long as it holds.
        if self._accounts[0] is not peaks or self._accounts[1] != period:
            since = instant(period.start.timestamp() + STEP_S)
            accounts = tuple(each.account(peaks.get(each.register.key, {}), since) for each in self.charges)
            self._accounts = peaks, period, accounts
        return self._accounts[2]

    def demand_of_step(self, start: datetime) -> float | None:
        """The mean of the quarter-hour that has just ended, if this is its last step."""
        quarter, elapsed_s = divmod(int(start.timestamp()) + STEP_S, QUARTER_S)
        return None if elapsed_s else self.count.ended_kw.get(quarter - 1)

    def demand(
        self, at: datetime, *, with_doubted: bool = False, margin_kw: float = 0, gain: float = 1
    ) -> Demand:
        """Time that was not measured is taken to have been at the peak."""
        quarter, elapsed_s = divmod(at.timestamp(), QUARTER_S)
        count = self.count
        imported_kwh = count.imported_kwh + self._doubted_kwh * with_doubted
        unseen_s = 0.0
        if quarter != count.quarter:
            imported_kwh, unseen_s = 0, elapsed_s
        elif count.seen_s and (elapsed_s <= count.seen_s or self._assumed_kw is None):
            imported_kwh = imported_kwh * elapsed_s / count.seen_s
        elif self._assumed_kw is None:
            unseen_s = elapsed_s
        else:
            imported_kwh += self._assumed_kw * (elapsed_s - count.seen_s) / 3600

        def running(account: Account) -> RunningCharge:
            register = account.charge.register
            peak_kw = account.own_kw.get(register.period_at(at).name, 0)
            earlier_kw = [count.ended_kw.get(q, peak_kw) for q in _before_in_window(register, int(quarter))]
            kwh = imported_kwh + (peak_kw * unseen_s + QUARTER_S * sum(earlier_kw)) / 3600
            window = Window(kwh, elapsed_s + QUARTER_S * len(earlier_kw), register.window_s)
            return RunningCharge(account, window, register.applies_at(at))

        unseen_kwh = (self.month_peak_kw(at) or 0) * unseen_s / 3600 if unseen_s else 0
        quarter_so_far = Window(imported_kwh + unseen_kwh, elapsed_s)
        return Demand(quarter_so_far, tuple(map(running, self.accounts(at))), margin_kw, gain)

    def _move_to(self, at_s: float) -> None:
        """What was counted beyond that instant is taken back, so that no time counts twice."""
        (quarter, elapsed_s), count = divmod(at_s, QUARTER_S), self.count
        if quarter > count.quarter:
            self._close(int(quarter))
            return
        kept = min(elapsed_s / count.seen_s, 1) if count.seen_s else 0
        self.count = replace(
            count, quarter=int(quarter), imported_kwh=kept * count.imported_kwh, seen_s=kept * count.seen_s
        )
        self._doubted_kwh, self._open_doubt_kwh = kept * self._doubted_kwh, 0

    def _close(self, next_quarter: int) -> None:
        """A longer window counts from its first quarter-hour on, with what it has imported so far."""
        count, start = self.count, instant(self.count.quarter * QUARTER_S)
        ended_kw = {q: kw for q, kw in count.ended_kw.items() if 0 < count.quarter - q < _QUARTERS_IN_HOUR}
        if count.seen_s:
            ended_kw[count.quarter] = count.imported_kwh * 3600 / QUARTER_S
            for register in self._registers.values():
                if register.applies_at(start):
                    quarters = [*_before_in_window(register, count.quarter), count.quarter]
                    mean_kw = sum(ended_kw.get(q, 0) for q in quarters) / (register.window_s // QUARTER_S)
                    self._note(
                        register, Peak(mean_kw, quarters[0] * QUARTER_S), register.period_at(start).name
                    )
        self.count = DemandCount(self.count.peaks, next_quarter, ended_kw=ended_kw)
        self._assumed_kw, self._doubted_kwh, self._open_doubt_kwh = None, 0, 0

    def _note(self, register: Register, peak: Peak, period: str) -> None:
        """The periods that were noted last are the ones that are kept, however wrong the clock has been."""
        periods = dict(self.count.peaks.get(register.key, {}))
        known = periods.pop(period, ())
        if (highest := register.highest((*known, peak))) != known:
            self._keep(register.key, [*periods.items(), (period, highest)])

    def _keep(self, key: str, periods: list[tuple[str, tuple[Peak, ...]]]) -> None:
        self.count = replace(self.count, peaks={**self.count.peaks, key: dict(periods[-_PERIODS_KEPT:])})


def _before_in_window(register: Register, quarter: int) -> range:
    return range(quarter - int(register.elapsed_s(quarter * QUARTER_S)) // QUARTER_S, quarter)

"""Turns snapshots into what has been billed and into 5-minute means, across gaps and steps of the clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from math import inf

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.estimation.apportioning import apportion
from microgrid_gateway.optimizer.estimation.counter import EnergyCounter
from microgrid_gateway.optimizer.series import column_of
from microgrid_gateway.optimizer.steps import QUARTER_S

from . import metering
from .decision import Decision
from .demand_meter import DemandMeter
from .metering import StepMeans
from .snapshot import Snapshot

# The wall clock may be slewed by less than this between two snapshots. More is a step.
_SLEW_S = 0.5
_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class LastReading:
    """Where a gap in the utility's readings starts. It is kept across restarts."""

    at_s: float
    net_kw: float
    imported_wh: float | None = None  # if the counter could be trusted
    ordered_kw: float = 0  # what the batteries were last told


class Recorder:
    def __init__(self, site: Site, meter: DemandMeter, hold_s: float) -> None:
        self._site, self.meter, self._hold_s = site, meter, hold_s
        self.counter = EnergyCounter(site)
        self._means = StepMeans()
        self._seen: Snapshot | None = None
        self._last: tuple[float, float] | None = None  # the time of the last reading, and its net load
        self._ordered_kw = 0.0
        self.contradicted_kw = 0.0  # by how much the utility's last reading is taken to be too high
        self._contradicted_net_kw = 0.0
        self.previous_utility_kw: float | None = None  # the mean of the step that has just ended

    def last_reading(self, decision: Decision) -> LastReading | None:
        counter = self.counter
        if self._last is None:
            return None
        return LastReading(
            *self._last, counter.estimate_wh if counter.is_trusted else None, _ordered_kw(decision)
        )

    def resume(self, last: LastReading) -> None:
        self._last, self._ordered_kw = (last.at_s, last.net_kw), last.ordered_kw
        if last.imported_wh is not None:
            self.counter.resume(last.imported_wh)

    @property
    def is_sound(self) -> bool:
        """Whether nothing speaks against the utility's last reading."""
        return not (self.contradicted_kw or self.counter.disputes)

    def record(
        self, snapshot: Snapshot, last: Decision | None, held_back: list[str]
    ) -> tuple[datetime, dict[str, float]] | None:
        """Counts the time since the last snapshot. Returns the start and means of a step that ended in it."""
        seen, self._seen, now_s = self._seen, snapshot, snapshot.time.timestamp()
        from_s = self._since_s(seen, snapshot) if seen else None
        if last:
            self._ordered_kw = _ordered_kw(last)
        unbroken = seen is not None and UTILITY in seen.power_kw and from_s is not None
        billed = {}
        if UTILITY in snapshot.power_kw and not snapshot.is_exact:
            billed = self._bill(snapshot, unbroken)
        elif UTILITY in snapshot.power_kw and from_s is not None:
            self.meter.add(from_s, now_s, snapshot.power_kw[UTILITY])
        if last is None or from_s is None:
            self.previous_utility_kw = None
            return None

        values = {column_of(name): kw for name, kw in snapshot.power_kw.items()} | billed
        if (planned_kw := last.planned_utility_kw) is not None:
            values[metering.PLANNED_UTILITY] = planned_kw
        values |= {metering.SETPOINT.format(name): kw for name, kw in last.setpoints.battery_kw.items()}
        shares = {metering.VALID: float(last.valid)}
        shares |= {metering.HELD_BACK.format(name): 1.0 for name in held_back}
        for each in self._site.pv if self._site.control.carries_on else ():
            if each.name in snapshot.power_kw or each.name in snapshot.asleep:
                values[metering.ESTIMATED.format(each.name)] = snapshot.power_kw.get(each.name, 0)
        if (closed := self._means.add(from_s, now_s, values, shares)) is None:
            return None
        start, means = closed
        self.previous_utility_kw = means.get(column_of(UTILITY))
        if not snapshot.is_exact:
            self._estimate(means, snapshot.load.gains if snapshot.load else {})
        if (demand_kw := self.meter.demand_of_step(start)) is not None:
            means[metering.DEMAND] = demand_kw
        return start, means

    def _since_s(self, seen: Snapshot, snapshot: Snapshot) -> float | None:
        """The time of the last snapshot, on the clock as it is now. None if that is too long ago."""
        now_s, seen_s = snapshot.time.timestamp(), seen.time.timestamp()
        if seen.monotonic_s is not None and snapshot.monotonic_s is not None:
            step_s = now_s - seen_s - (snapshot.monotonic_s - seen.monotonic_s)
            if abs(step_s) > _SLEW_S:
                seen_s += step_s
                if self._last:
                    self._last = self._last[0] + step_s, self._last[1]
                    self.meter.clock_stepped(self._last[0])
                if abs(step_s) > self._hold_s:
                    self.previous_utility_kw = None
        return seen_s if 0 <= now_s - seen_s <= self._hold_s else None

    def _bill(self, snapshot: Snapshot, unbroken: bool) -> dict[str, float]:
        """Counts the import since the last reading, and returns the utility's column as it was counted."""
        now_s, power_kw = snapshot.time.timestamp(), snapshot.power_kw
        reading_kw, was_kw = power_kw[UTILITY], self.contradicted_kw
        excess_kw = self.contradicted_kw = self._excess_kw(snapshot, unbroken)
        net_kw = reading_kw + sum(power_kw.get(each.name, 0) for each in self._site.batteries)
        last, self._last = self._last, (now_s, net_kw - excess_kw)
        if last is None or not 0 <= now_s - last[0] <= QUARTER_S:
            # No battery works unless it is told to, so the utility has been meeting the whole load.
            self.meter.start(now_s, assumed_kw=net_kw - excess_kw)
            self.counter.start(snapshot.imported_wh)
            return {}
        (from_s, before_kw), seconds = last, now_s - last[0]
        if not seconds:
            return {}
        if unbroken:
            self._settle_contradiction(net_kw, was_kw)
            least_kw, most_kw = sorted((reading_kw, reading_kw - excess_kw))
        else:
            ordered_kw = self._ordered_kw * min(self._site.control.revert_s / seconds, 1)
            least_kw, most_kw = sorted((before_kw - ordered_kw, net_kw - excess_kw - ordered_kw))
        least_kw, most_kw = max(least_kw, 0), max(most_kw, 0)
        correction_kw = (3600 / seconds) * self.counter.correction_kwh(
            snapshot.imported_wh,
            least_kw * seconds / 3600,
            seconds,
            open_s=from_s % QUARTER_S + seconds,
            corroborated=snapshot.contradicted_kw == 0,
            guessed=not unbroken,
        )
        doubted_kw = 0 if correction_kw else most_kw - least_kw
        self.meter.add(from_s, now_s, least_kw, correction_kw, doubted_kw)
        return {column_of(UTILITY): reading_kw - excess_kw + correction_kw * unbroken}

    def _excess_kw(self, snapshot: Snapshot, unbroken: bool) -> float:
        """A counter that runs is a better witness than the other meters, unless they agree with the power."""
        import_kw, seconds = max(snapshot.power_kw[UTILITY], 0), 0.0
        if unbroken and self._last:
            seconds = max(snapshot.time.timestamp() - self._last[0], 0)
        denied = self.counter.denies(snapshot.imported_wh, import_kw * seconds / 3600, seconds)
        if denied and snapshot.contradicted_kw != 0:
            return snapshot.contradicted_kw or import_kw
        return 0 if self.counter.is_running else snapshot.contradicted_kw or 0

    def _settle_contradiction(self, net_kw: float, was_kw: float) -> None:
        """If it ends with the reading where it was, the reading was right. A counter adds it by itself."""
        if self.contradicted_kw:
            if not was_kw:
                self.meter.open_doubt()
            self._contradicted_net_kw = net_kw
        elif was_kw and abs(net_kw - self._contradicted_net_kw) < abs(was_kw) / 2:
            self.meter.close_doubt(was_billed=was_kw > 0 and not self.counter.is_trusted)
        elif was_kw and self.counter.is_trusted:
            self.meter.close_doubt(was_billed=False)

    def _estimate(self, means: dict[str, float], gains: Mapping[str, float]) -> None:
        """Leaves a column for each load and array that did something else than its meter showed."""
        site = self._site
        power_kw = {
            each.name: kw
            for each in (*site.loads, *site.pv)
            if (kw := means.pop(metering.ESTIMATED.format(each.name), means.get(column_of(each.name))))
            is not None
        }
        supplies = [UTILITY, *(each.name for each in site.batteries)]
        if all(column_of(name) in means for name in supplies):
            net_kw = sum(gains.get(name, 1) * means[column_of(name)] for name in supplies)
            power_kw |= apportion(site, power_kw, net_kw)
        for name, kw in power_kw.items():
            if abs(kw - means.get(column_of(name), inf)) > _ROUNDING_KW:
                means[metering.ESTIMATED.format(name)] = kw


def _ordered_kw(decision: Decision) -> float:
    return sum(decision.setpoints.battery_kw.values()) if decision.valid else 0

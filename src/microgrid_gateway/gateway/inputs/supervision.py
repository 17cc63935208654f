"""Freezes a snapshot of what is true of the site, and names everything that is wrong with its readings."""

from collections.abc import Collection, Iterator, Mapping

from microgrid_gateway.gateway.alarms import Cause
from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.field.devices import Field
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.control.snapshot import Snapshot
from microgrid_gateway.optimizer.estimation.response import CHARGE, DISCHARGE

from .batteries import BatteryWatch
from .consequences import consequences
from .measurements import Measurements
from .power import PowerWatch

# Flow through the utility meter, as a share of the contract, that an open breaker cannot explain.
_NO_FLOW = 0.01


class Supervision:
    def __init__(
        self, site: Site, live: LivePoints, measurements: Measurements, field: Field, clock: Clock
    ) -> None:
        self._site, self._live, self._measurements = site, live, measurements
        self._field, self._clock = field, clock
        self.batteries = {
            each.name: BatteryWatch(each, site.control, live, measurements, field) for each in site.batteries
        }
        orders = {name: each.response.orders for name, each in self.batteries.items()}
        self._power = PowerWatch(site, live, measurements, orders)
        self._started_s = self._checked_s = clock.monotonic()
        self._out_of_service: Collection[str] = ()
        self.runaways: set[str] = set()

    def snapshot(
        self, ordered_kw: Mapping[str, float], out_of_service: Collection[str] = ()
    ) -> tuple[Snapshot, list[Cause]]:
        """``ordered_kw`` has the setpoints and PV limits that should be in force, if there are any."""
        now, now_s, batteries = self._clock.now(), self._clock.monotonic(), self.batteries
        seconds, self._checked_s = now_s - self._checked_s, now_s
        self._measurements.age()
        on_grid, breaker_doubts = self._breaker()
        for name, each in batteries.items():
            if name in self._out_of_service and name not in out_of_service:
                each.start_afresh()
            each.update(now_s, seconds, ordered_kw.get(name) if on_grid else None)
        self._out_of_service = out_of_service
        self.runaways = {name for name, each in batteries.items() if each.is_runaway}
        power = self._power.update(now, now_s, seconds, ordered_kw, on_grid=bool(on_grid))

        troubles = [
            *self._field.causes(self._measurements.needed),
            *self._doubtful_inputs(),
            *breaker_doubts,
            *(cause for each in batteries.values() for cause in each.causes()),
            *self._power.causes(),
        ]
        found = consequences(self._site, troubles, power.asleep, out_of_service)
        limited = (
            loss for name, each in batteries.items() if name not in found.losses for loss in each.losses()
        )
        soc_pct = {name: each.soc_pct for name, each in batteries.items() if each.soc_pct is not None}
        snapshot = Snapshot(
            now,
            power.power_kw,
            soc_pct,
            tuple(found.problems),
            on_grid,
            max_charge_kw=self._limits_kw(CHARGE),
            max_discharge_kw=self._limits_kw(DISCHARGE),
            soc_range_pct={name: batteries[name].charge.range_pct for name in soc_pct},
            load=power.load,
            losses=(*found.losses.values(), *limited),
            asleep=power.asleep,
            revision=sum(each.charge.revisions + each.response.revisions for each in batteries.values()),
            monotonic_s=now_s,
            imported_wh=self._live.number(refs.IMPORTED),
            contradicted_kw=None if found.losses.keys() & batteries.keys() else power.contradicted_kw,
            switched_on=frozenset(
                x.name for x in self._site.loads if self._field.is_closed(refs.LOAD_SWITCH.format(x.name))
            ),
        )
        return snapshot, self._worth_an_alarm(found.causes)

    def give_benefit_of_doubt(self) -> None:
        """Lets a battery whose state of charge seems frozen run again. The counted energy still limits it."""
        for each in self.batteries.values():
            each.charge.excuse()

    def _limits_kw(self, way: int) -> dict[str, float]:
        return {name: kw for name, each in self.batteries.items() if (kw := each.limit_kw(way)) is not None}

    def _worth_an_alarm(self, causes: list[Cause]) -> list[Cause]:
        """Inputs get their age limit to arrive at start-up before their absence is an alarm."""
        if self._clock.monotonic() - self._started_s >= self._site.control.max_age_s:
            return causes
        live = self._live
        return [c for c in causes if c.key not in live.table or live[c.key].quality is not Quality.WAITING]

    def _doubtful_inputs(self) -> Iterator[Cause]:
        """A device that is down is one alarm, not one for each of its points."""
        for ref in self._measurements.needed:
            point, quality = self._live.table[ref], self._live[ref].quality
            is_bridged = quality is Quality.UNCERTAIN and self._measurements.is_overruled(ref)  # by the count
            if quality is not Quality.GOOD and not is_bridged and not self._field.is_down(ref):
                detail = self._measurements.details.get(ref)
                yield Cause(ref, point.device, f"{ref} {quality.words}" + (f" ({detail})" if detail else ""))

    def _breaker(self) -> tuple[bool | None, list[Cause]]:
        if self._live[refs.BREAKER].quality is Quality.NOT_SUPPLIED:
            return True, []
        position = self._live.number(refs.BREAKER)
        if position is None or position == enums.CLOSED:
            return None if position is None else True, []
        if position != enums.OPEN:
            return None, [Cause("breaker", UTILITY, "The utility breaker is neither open nor closed")]
        if (
            abs(self._live.number(refs.POWER.format(UTILITY)) or 0)
            > _NO_FLOW * self._site.utility.contracted_kw
        ):
            return None, [
                Cause("breaker", UTILITY, "The utility breaker reads open, yet power flows through it")
            ]
        return False, []

"""Freezes a snapshot of the measurements, and names everything that is wrong with them."""

import math
from collections.abc import Iterator, Mapping

from microgrid_gateway.gateway.alarms import Cause, Severity
from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.field.devices import Field
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.control.snapshot import Snapshot

from .consistency import Balance, ChargeCount, Following, idle_kw
from .measurements import Measurements

# Flow through the utility meter, as a share of the contract, that an open breaker cannot explain.
_NO_FLOW = 0.01


class Supervision:
    def __init__(
        self, site: Site, live: LivePoints, measurements: Measurements, field: Field, clock: Clock
    ) -> None:
        self._site, self._live, self._measurements = site, live, measurements
        self._field, self._clock = field, clock
        self._names = [UTILITY, *(each.name for each in site.assets)]
        self._batteries = [each.name for each in site.batteries]
        patience_s = max(site.control.max_age_s - 2 * site.control.cycle_s, site.control.cycle_s)
        self._balance = Balance(site)
        self._charge = {each.name: ChargeCount(each) for each in site.batteries}
        self._following = {each.name: Following(each, patience_s) for each in site.batteries}
        self._started_s = self._checked_s = clock.monotonic()
        self.runaways: set[str] = set()  # batteries that do not take their orders, and are not seen to rest

    def snapshot(self, commanded_kw: Mapping[str, float]) -> tuple[Snapshot, list[Cause]]:
        """``commanded_kw`` has the setpoints that the batteries should be following, if there are any."""
        self._measurements.age()
        self._find_frozen(commanded_kw)
        self._measurements.add_up()
        power_kw = self._numbers(refs.POWER, self._names)
        on_grid, breaker_doubts = self._breaker(power_kw)
        causes = [
            *self._field.causes(self._measurements.needed),
            *self._doubtful_inputs(),
            *breaker_doubts,
            *self._battery_troubles(power_kw, commanded_kw if on_grid else {}),
        ]
        keys = {cause.key for cause in causes}
        self.runaways = {
            each.name
            for each in self._site.batteries
            if (f"following:{each.name}" in keys or self._field.is_not_taken(refs.SETPOINT.format(each.name)))
            and not abs(power_kw.get(each.name, math.inf)) < idle_kw(each)
        }
        if self._balance.unbalanced:
            message = "The meters do not add up (utility = load - PV - battery): check each scale and sign"
            causes.append(Cause("balance", UTILITY, message, Severity.WARNING))
        snapshot = Snapshot(
            self._clock.now(),
            power_kw,
            self._numbers(refs.SOC, self._batteries),
            tuple(cause.message for cause in causes if cause.severity is Severity.ALARM),
            on_grid,
            self._numbers(refs.AVAILABLE_CHARGE, self._batteries),
            self._numbers(refs.AVAILABLE_DISCHARGE, self._batteries),
            {name: count.drift_pct for name, count in self._charge.items()},
            frozenset(
                x.name for x in self._site.loads if self._field.is_closed(refs.LOAD_SWITCH.format(x.name))
            ),
        )
        if self._clock.monotonic() - self._started_s < self._site.control.max_age_s:
            # Inputs get their age limit to arrive at start-up before their absence is an alarm.
            causes = [
                c
                for c in causes
                if c.key not in self._live.table or self._live[c.key].quality is not Quality.WAITING
            ]
        return snapshot, causes

    def give_benefit_of_doubt(self) -> None:
        """Lets a battery whose state of charge seems frozen run again. The counted energy still limits it."""
        for count in self._charge.values():
            count.excuse()

    def _numbers(self, template: str, names: list[str]) -> dict[str, float]:
        return {
            name: value for name in names if (value := self._live.number(template.format(name))) is not None
        }

    def _find_frozen(self, commanded_kw: Mapping[str, float]) -> None:
        measurements, now_s = self._measurements, self._clock.monotonic()
        seconds, self._checked_s = min(now_s - self._checked_s, self._site.control.revert_s), now_s
        for name, count in self._charge.items():
            soc = refs.SOC.format(name)
            power_kw = self._live.number(refs.POWER.format(name))
            frozen = count.frozen(measurements.reading([soc]), power_kw, commanded_kw.get(name, 0), seconds)
            measurements.set_frozen(soc, frozen)
        readings = {name: measurements.reading(meters) for name, meters in measurements.meters.items()}
        self._balance.check({name: kw for name, kw in readings.items() if kw is not None}, now_s)
        for name, meters in measurements.meters.items():
            for ref in meters:
                measurements.set_frozen(ref, name in self._balance.suspects)

    def _doubtful_inputs(self) -> Iterator[Cause]:
        """A device that is down is one alarm, not one for each of its points."""
        for ref in self._measurements.needed:
            point, quality = self._live.table[ref], self._live[ref].quality
            if quality is not Quality.GOOD and not self._field.is_down(ref):
                detail = self._measurements.details.get(ref)
                yield Cause(ref, point.device, f"{ref} {quality.words}" + (f" ({detail})" if detail else ""))

    def _breaker(self, power_kw: Mapping[str, float]) -> tuple[bool | None, list[Cause]]:
        if self._live[refs.BREAKER].quality is Quality.NOT_SUPPLIED:
            return True, []
        position = self._live.number(refs.BREAKER)
        if position is None or position == enums.CLOSED:
            return None if position is None else True, []
        if position != enums.OPEN:
            return None, [Cause("breaker", UTILITY, "The utility breaker is neither open nor closed")]
        if abs(power_kw.get(UTILITY, 0)) > _NO_FLOW * self._site.utility.contracted_kw:
            return None, [
                Cause("breaker", UTILITY, "The utility breaker reads open, yet power flows through it")
            ]
        return False, []

    def _battery_troubles(
        self, power_kw: Mapping[str, float], commanded_kw: Mapping[str, float]
    ) -> Iterator[Cause]:
        for each in self._site.batteries:
            name = each.name
            state = self._live.number(refs.BATTERY_STATE.format(name))
            if state is not None and state not in enums.DER_USABLE:
                words = enums.DER_STATE.members[int(state)]
                yield Cause(f"state:{name}", name, f"{name} reports that its state is: {words}")
            if self._following[name].fails(
                commanded_kw.get(name), power_kw.get(name), self._clock.monotonic()
            ):
                # Where a SCADA forwards the setpoints, whether to carry them out is its decision.
                ours = self._field.writes(refs.SETPOINT.format(name))
                severity = Severity.ALARM if ours else Severity.WARNING
                yield Cause(f"following:{name}", name, f"{name} does not follow its setpoint", severity)
            soc_pct, (low, high) = self._live.number(refs.SOC.format(name)), each.soc_hard_pct
            if soc_pct is not None and not low <= soc_pct <= high:
                message = f"{name} is outside its hard limits of {low:g} to {high:g} %"
                yield Cause(f"soc:{name}", name, message, Severity.WARNING)

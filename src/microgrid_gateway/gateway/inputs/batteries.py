"""One battery's readings, as the estimate takes them, and what is wrong with it."""

from collections.abc import Iterator
from math import inf

from microgrid_gateway.gateway.alarms import Cause, Severity
from microgrid_gateway.gateway.field.devices import Field
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.operation import Control
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.optimizer.control.decision import Loss, Lost
from microgrid_gateway.optimizer.estimation.charge import StateOfCharge
from microgrid_gateway.optimizer.estimation.response import CHARGE, DISCHARGE, Response, idle_kw

from .measurements import Measurements

_REPORTED = {CHARGE: refs.AVAILABLE_CHARGE, DISCHARGE: refs.AVAILABLE_DISCHARGE}
_DIRECTIONS = {CHARGE: Lost.CHARGE, DISCHARGE: Lost.DISCHARGE}


class BatteryWatch:
    def __init__(
        self, battery: Battery, control: Control, live: LivePoints, measurements: Measurements, field: Field
    ) -> None:
        self._battery, self._live, self._measurements, self._field = battery, live, measurements, field
        self._name, self._longest_s = battery.name, control.revert_s
        # Where a SCADA forwards the setpoints, whether to carry them out is its decision.
        self._is_ours = field.writes(refs.SETPOINT.format(battery.name))
        self.charge, self.response = StateOfCharge(battery), Response(battery, control)
        self._ordered_s, self._reverted_s = -inf, control.max_age_s + control.revert_s + 2 * control.cycle_s
        self.is_runaway = False  # it does not take its orders, and may be running
        self.soc_pct: float | None = None  # the estimate, while the reading can be used

    def update(self, now_s: float, seconds: float, order_kw: float | None) -> None:
        charge, response, soc = self.charge, self.response, refs.SOC.format(self._name)
        power_kw, reading_pct = self._number(refs.POWER), self._measurements.reading([soc])
        response.update(now_s, order_kw, power_kw)
        counted_kw = (order_kw or 0) if power_kw is None else response.counted_kw(power_kw)
        charge.update(reading_pct, counted_kw, min(seconds, self._longest_s))
        if self._is_ours:
            response.learn(power_kw, charge.pct)
        self._watch_for_runaway(now_s, order_kw, power_kw)
        doubt = Quality.UNCERTAIN if charge.doubts_reading else None
        self._measurements.overrule(soc, Quality.FROZEN if charge.is_frozen else doubt)
        self.soc_pct = None if reading_pct is None or charge.is_frozen else charge.pct

    def start_afresh(self) -> None:
        """Someone has looked at the battery, so its reading is taken at its word."""
        self.charge = StateOfCharge(self._battery)
        self.response.forget()

    def limit_kw(self, way: int) -> float | None:
        limits_kw = self._number(_REPORTED[way]), self.response.limits_kw.get(way)
        return min((kw for kw in limits_kw if kw is not None), default=None)

    def _watch_for_runaway(self, now_s: float, order_kw: float | None, power_kw: float | None) -> None:
        """Its meter cannot tell a small setpoint that it has kept from rest, so that is let revert too."""
        disobeys = self.response.is_astray or self._field.is_not_taken(refs.SETPOINT.format(self._name))
        if (
            not disobeys
            and (self.response.orders.low_kw or self.response.orders.high_kw)
            and order_kw is not None
        ):
            self._ordered_s = now_s
        may_run = now_s - self._ordered_s <= self._reverted_s
        self.is_runaway = disobeys and (
            may_run or power_kw is None or abs(power_kw) >= idle_kw(self._battery)
        )

    def losses(self) -> Iterator[Loss]:
        found_kw, shares = self.response.found_kw, self.response.shares
        for way, verb in _DIRECTIONS.items():
            if way in found_kw:
                more = f" with more than {found_kw[way]:.0f} kW" if found_kw[way] else ""
                yield Loss(self._name, verb, f"{self._name} does not {verb}{more} when asked")
            elif way in shares:
                yield Loss(
                    self._name, verb, f"{self._name} {verb}s at only {shares[way]:.0%} of its setpoint"
                )

    def causes(self) -> Iterator[Cause]:
        name, response, warning = self._name, self.response, Severity.WARNING
        state = self._number(refs.BATTERY_STATE)
        if state is not None and state not in enums.DER_USABLE:
            words = enums.DER_STATE.members[int(state)]
            yield Cause(f"state:{name}", name, f"{name} reports that its state is: {words}")
        if response.is_astray or (response.is_short and not self._is_ours):
            severity = Severity.ALARM if self._is_ours else warning
            yield Cause(f"following:{name}", name, f"{name} does not follow its setpoint", severity)
        for loss in self.losses():
            yield Cause(f"{loss.what}:{name}", name, f"{loss.text}, and does not report a limit", warning)
        if self.charge.is_in_doubt:
            message = (
                f"The charge of {name} has jumped. The old value limits it too, until the new one moves as "
            )
            message += "counted, or an operator takes it out of service and returns it"
            yield Cause(f"jump:{name}", name, message, warning)
        low, high = self._battery.soc_hard_pct
        if self.soc_pct is not None and not low <= self.soc_pct <= high:
            message = f"{name} is outside its hard limits of {low:g} to {high:g} %"
            yield Cause(f"soc:{name}", name, message, warning)

    def _number(self, template: str) -> float | None:
        return self._live.number(template.format(self._name))

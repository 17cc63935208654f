"""Shows each decision in the points."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.charge_nodes import charge_nodes
from microgrid_gateway.information_model.points.point import Origin
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.schedule_nodes import CORRECTION, PLAN, schedule_shapes
from microgrid_gateway.information_model.site import EMS, UTILITY, Site
from microgrid_gateway.optimizer.control.controller import Controller
from microgrid_gateway.optimizer.control.decision import Basis, Decision
from microgrid_gateway.optimizer.schedule import Schedule, Stage
from microgrid_gateway.optimizer.series import LOAD, PV, Series, totals
from microgrid_gateway.optimizer.steps import Floats, Steps, instant

from .alarms import Alarms, Severity
from .charge_status import ChargeStatus, charge_statuses
from .field.devices import Field
from .live import LivePoints

_DPMC = f"{EMS}/DPMC1"
_COUNTS = {Stage.DAY_AHEAD: refs.PLANS_MADE, Stage.HOUR_AHEAD: refs.CORRECTIONS_MADE}
_IN_FORCE = {Basis.PLAN: PLAN, Basis.FALLBACK: PLAN, Basis.CORRECTION: CORRECTION}
_CHARGE_FIGURES = {
    refs.CHARGE_APPLIES: "applies",
    refs.CHARGE_PEAK: "peak_kw",
    refs.CHARGE_PEAK_SETTING: "peak_kw",
    refs.CHARGE_BILLED: "billed_kw",
    refs.CHARGE_PAID: "paid_kw",
    refs.CHARGE_LIMIT: "limit_kw",
    refs.CHARGE_WINDOW: "window_kw",
    refs.CHARGE_PRICE: "price_per_kw",
}


class Publisher:
    def __init__(
        self, site: Site, live: LivePoints, alarms: Alarms, field: Field, controller: Controller
    ) -> None:
        self._site, self._live, self._alarms, self._field = site, live, alarms, field
        self._outputs = [ref for ref, point in live.table.items() if point.origin is Origin.OUTPUT]
        self._behaviours = [
            ref
            for ref, point in live.table.items()
            if point.enumeration is enums.BEHAVIOUR and point.origin is Origin.GATEWAY
        ]
        self._devices = [EMS, UTILITY, *(each.name for each in site.assets)]
        self._shapes = schedule_shapes(site)
        self._shown: dict[str, Schedule | None] = {}
        self._made: Counter[Stage] = Counter()
        self._controller, self._charge_nodes = controller, charge_nodes(site)
        self.charges: tuple[ChargeStatus, ...] = ()  # of the tariff in force, with a node or without

    def publish_work(self, decision: Decision) -> None:
        self._made.update(solve.stage for solve in decision.solves if solve.schedule)
        for stage, ref in _COUNTS.items():
            self._live.publish(ref, self._made[stage])
        for solve in decision.solves:
            if solve.forecast:
                self.publish_forecast("Day", totals(self._site, solve.forecast))
        if decision.near_forecast:
            self.publish_forecast("Near", totals(self._site, decision.near_forecast))

    def publish_forecast(self, prefix: str, forecast: Series) -> None:
        steps = Steps.regular(forecast.start, forecast.step, len(forecast))
        self._live.publish(f"{_DPMC}.{prefix}Tms.val", tuple(steps.starts))
        self._live.publish(f"{_DPMC}.{prefix}LodWs.val", _array(forecast.columns[LOAD]))
        self._live.publish(f"{_DPMC}.{prefix}PvWs.val", _array(forecast.columns[PV]))

    def publish(self, decision: Decision, outputs: Mapping[str, float]) -> None:
        """An output that is not commanded now has no value."""
        publish, setpoints = self._live.publish, decision.setpoints
        for ref in sorted(self._outputs, key=lambda ref: ref == refs.FLAG):
            publish(ref, outputs.get(ref), restamp=ref in outputs)
        observing = self._live[refs.MODE].value == enums.MODE_NUMBERS[Mode.OBSERVE]
        for ref in self._behaviours:
            publish(ref, enums.BLOCKED if observing else enums.ON)
        publish(refs.REASON, setpoints.reason)
        planned_kw, utility_kw = decision.planned_utility_kw, self._live.number(refs.POWER.format(UTILITY))
        publish(refs.PLANNED_UTILITY, planned_kw)
        publish(refs.DEVIATION, None if planned_kw is None or utility_kw is None else utility_kw - planned_kw)
        publish(refs.MONTH_PEAK, decision.month_peak_kw)
        publish(refs.MONTH_PEAK_SETTING, decision.month_peak_kw)
        publish(refs.DEGRADED, bool(decision.losses))
        publish(refs.DEGRADED_REASON, "; ".join(each.text for each in decision.losses))
        publish(refs.TIME_LEFT, setpoints.time_left_s)
        breaker = self._live[refs.BREAKER]
        states: dict[object, int] = {enums.OPEN: enums.ISLANDED, enums.CLOSED: enums.GRID_CONNECTED}
        publish(refs.ISLAND, states.get(breaker.value) if breaker.quality is Quality.GOOD else None)

        in_force = _IN_FORCE.get(setpoints.basis) if decision.valid else None
        for name, power_kw in setpoints.battery_kw.items():
            publish(refs.REQUESTED.format(name), power_kw)
            publish(refs.READBACK.format(name), self._field.readback(refs.SETPOINT.format(name)))
            in_use = decision.valid and not any(
                x.part == name and x.what.takes_battery for x in decision.losses
            )
            publish(refs.IN_USE.format(name), in_use)
            publish(f"{name}/FSCC1.ActSchdRef.stVal", f"{name}/{in_force}" if in_force and in_use else "")
        self._schedule(PLAN, decision.plan, decision.time)
        self._schedule(CORRECTION, decision.correction, decision.time)
        self._demand_charges(decision, utility_kw)
        self._health()

    def _demand_charges(self, decision: Decision, utility_kw: float | None) -> None:
        """The tariff may have changed since the nodes were built, so each goes by its charge's name."""
        self.charges = charge_statuses(self._controller.meter, decision, utility_kw)
        by_name = {each.name: each for each in self.charges}
        is_same_currency = self._controller.site.tariff.currency == self._site.tariff.currency
        for name, node in self._charge_nodes.items():
            for template, figure in _CHARGE_FIGURES.items():
                is_shown = name in by_name and (is_same_currency or template != refs.CHARGE_PRICE)
                self._live.publish(
                    template.format(node), getattr(by_name[name], figure) if is_shown else None
                )

    def _schedule(self, node: str, schedule: Schedule | None, at: datetime) -> None:
        publish, now = self._live.publish, schedule.steps.index(at) if schedule else None
        for each in self._site.batteries:
            known = schedule is not None and now is not None
            publish(f"{each.name}/{node}.SchdSt.stVal", enums.RUNNING if known else enums.NOT_READY)
            power_kw = float(schedule.battery_kw[each.name][now]) if schedule and now is not None else None
            publish(f"{each.name}/{node}.ValMV.mag.f", power_kw)
        if node in self._shown and self._shown[node] is schedule:
            return
        self._shown[node] = schedule

        notes = " ".join(note.text for note in schedule.notes) if schedule else None
        publish(f"{_DPMC}.{'Pln' if node == PLAN else 'Cor'}Note.stVal", notes)
        starts = tuple(schedule.steps.starts) if schedule else None
        if node == PLAN:
            publish(f"{_DPMC}.PlnTms.val", starts)
            publish(f"{_DPMC}.PlnWs.val", _array(schedule.utility_kw) if schedule else None)
            publish(f"{_DPMC}.PlnPrcs.val", _array(schedule.price_per_kwh) if schedule else None)
        for each in self._site.batteries:
            fsch = f"{each.name}/{node}"
            publish(f"{fsch}.Tms.val", starts)
            publish(f"{fsch}.Ws.val", _array(schedule.battery_kw[each.name]) if schedule else None)
            publish(f"{fsch}.Socs.val", _array(schedule.soc_pct[each.name]) if schedule else None)
            first, entries = self._entries(node, schedule, each.name) if schedule else (None, [])
            publish(f"{fsch}.StrTm01.setTm", first)
            publish(f"{fsch}.NumEntr.setVal", len(entries))
            for entry in range(self._shapes[node][1]):
                publish(
                    f"{fsch}.ValASG{entry + 1:03}.setMag.f", entries[entry] if entry < len(entries) else None
                )

    def _entries(self, node: str, schedule: Schedule, battery: str) -> tuple[datetime, list[float]]:
        """An FSCH has entries of one length, so a short first step is shown as a whole one."""
        (step_s, most), edges_s = self._shapes[node], schedule.steps.edges_s
        first_s = min(int(edges_s[0]), int(edges_s[1]) - step_s)
        starts_s = range(first_s, int(edges_s[-1]), step_s)[:most]
        indexes = [schedule.steps.index(instant(start_s)) or 0 for start_s in starts_s]
        return instant(first_s), schedule.battery_kw[battery][indexes].tolist()

    def _health(self) -> None:
        """The EMS answers for the whole site."""
        health = dict.fromkeys(self._devices, enums.OK)
        for alarm in self._alarms.retained:
            if alarm.active and alarm.cause.device in health:
                level = enums.ALARM if alarm.cause.severity is Severity.ALARM else enums.WARNING
                health[alarm.cause.device] = max(health[alarm.cause.device], level)
        health[EMS] = max(health.values())
        for device, level in health.items():
            self._live.publish(f"{device}/LLN0.Health.stVal", level)
        self._live.publish(f"{EMS}/LPHD1.PhyHealth.stVal", health[EMS])


def _array(values: Floats) -> tuple[float, ...]:
    return tuple(values.tolist())

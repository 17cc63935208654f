"""What the controller must remember across a restart, and what is kept of each cycle."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.charges.register import Peaks
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.control.controller import Controller
from microgrid_gateway.optimizer.control.decision import Decision
from microgrid_gateway.optimizer.control.recorder import LastReading
from microgrid_gateway.optimizer.forecasting.accuracy import Accuracy
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series, totals
from microgrid_gateway.optimizer.steps import next_midnight, step_start

from .inputs.measurements import Measurements
from .inputs.supervision import Supervision
from .past_peaks import past_peaks
from .settings import Settings
from .store.demand import record_peaks, record_running, stored_count
from .store.records import DAY_AHEAD, TWO_HOURS
from .store.store import Store

_LEARNED_FROM = timedelta(days=400)
_GUESSED = "guessed prices"  # no settings have this basis, so such a plan is made anew after a restart
_PLANNED_FROM = {
    "timezone",
    "strategy",
    "utility",
    "tariff",
    "batteries",
    "pv",
    "lines",
    "inverters",
    "scheduling",
}


class Journal:
    def __init__(
        self,
        site: Site,
        store: Store,
        controller: Controller,
        measurements: Measurements,
        supervision: Supervision,
    ) -> None:
        self._site, self._store, self._controller = site, store, controller
        self._measurements, self._batteries = measurements, supervision.batteries
        self._last: Decision | None = None
        self._recorded_peaks: object = None
        self.accuracy = Accuracy(site)

    async def history(self, now: datetime) -> Series | None:
        """What the loads and arrays have done, and what the prices were."""
        span = await self._store.read.span()
        if span is None:
            return None
        names = [*metering.learned_columns(self._site), PRICE, EXPORT_PRICE]
        end = min(span[1], step_start(now))
        means = await self._store.read.means(names, max(span[0], step_start(now) - _LEARNED_FROM), end)
        prices = {name: means.columns[name] for name in (PRICE, EXPORT_PRICE)}
        columns = {**metering.learnable(self._site, means).columns, **prices}
        return Series(means.start, means.step, columns) if len(means) else None

    async def restore(self, now: datetime, settings: Settings) -> None:
        """The plans, the peaks, the counted charges, the shed loads, and the inputs to wait for."""
        read, controller = self._store.read, self._controller
        for at in (now, next_midnight(now, self._site.zone)):
            if plan := await read.plan_in_force(at, self._basis(settings)):
                controller.planner.plans.append(plan)
        controller.meter.resume(await stored_count(self._store))
        if peaks := await past_peaks(self._store, self._site, controller.meter, now):
            self.add_registers(peaks)
        if last := await read.state("last_reading"):
            controller.recorder.resume(LastReading(**last))
        for name, counted_pct in (await read.state("charges") or {}).items():
            if name in self._batteries:
                self._batteries[name].charge.resume(counted_pct)
        sheddable = {each.name for each in self._site.loads if each.shed_priority}
        controller.outage.shed = sheddable.intersection(await read.state("shed") or ())
        self._measurements.expect(await read.state("pushed") or ())

    def note_work(self, decision: Decision, settings: Settings) -> None:
        """Means, forecasts and schedules: these count whether or not the decision is carried out."""
        record = self._store.record
        if decision.ended:
            record.means(decision.ended)
            self.accuracy.observe(metering.learnable(self._site, decision.ended))
        for solve in decision.solves:
            if solve.schedule:
                basis = _GUESSED if solve.guessed_prices else self._basis(settings)
                record.schedule(solve.stage, solve.schedule, decision.time, basis)
            if solve.forecast:
                record.forecast(DAY_AHEAD, totals(self._site, solve.forecast))
                self.accuracy.expect_day(solve.forecast)
        if near := decision.near_forecast:
            record.forecast(TWO_HOURS, totals(self._site, near.rows(len(near) - 1, 1)))
            self.accuracy.expect_hours(near)
        self.note_demand()
        charges = {
            name: each.charge.counted_pct
            for name, each in self._batteries.items()
            if each.charge.pct is not None
        }
        record.state("charges", charges)
        record.state("shed", sorted(self._controller.outage.switched_off))
        record.state("pushed", self._measurements.pushed)

    def add_registers(self, peaks: Mapping[str, Peaks]) -> None:
        """Gives the meter the past peaks of registers that are new to it."""
        meter = self._controller.meter
        meter.resume(replace(meter.count, peaks={**peaks, **meter.count.peaks}))
        self.note_demand()

    def note_demand(self) -> None:
        count = self._controller.meter.count
        record_running(self._store, count)
        if count.peaks is not self._recorded_peaks:
            record_peaks(self._store, count)
            self._recorded_peaks = count.peaks

    def note_decision(self, decision: Decision) -> bool:
        """Records a decision that is news, and says whether it was. The samples have every setpoint."""
        last, self._last = self._last, decision
        if reading := self._controller.recorder.last_reading(decision):
            self._store.record.state("last_reading", vars(reading))
        scheduled = decision.setpoints.basis.is_scheduled
        news = (
            last is None
            or step_start(decision.time) != step_start(last.time)
            or bool(decision.solves)
            or decision.losses != last.losses
            or (decision.valid, decision.setpoints.basis) != (last.valid, last.setpoints.basis)
            or (decision.setpoints.reason != last.setpoints.reason and not scheduled)
        )
        if news:
            self._store.record.decision(decision)
        return news

    def _basis(self, settings: Settings) -> str:
        planned_from = self._controller.site.model_dump_json(include=_PLANNED_FROM, exclude_defaults=True)
        limits = sorted((ref, each.value) for ref, each in settings.overrides.items())
        return hashlib.sha256(f"{planned_from}{limits}".encode()).hexdigest()[:16]

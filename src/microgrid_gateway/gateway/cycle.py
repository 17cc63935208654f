"""The control cycle: snapshot, decide, write, publish, record."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import EMS, UTILITY, Site
from microgrid_gateway.information_model.tariff import Tariff
from microgrid_gateway.optimizer.charges.register import Register
from microgrid_gateway.optimizer.control.controller import DISPUTED, Controller
from microgrid_gateway.optimizer.control.decision import Basis, Decision, Lost
from microgrid_gateway.optimizer.control.snapshot import Snapshot

from .actuator import Actuator
from .alarms import Alarms, Cause, Severity
from .clock import Clock
from .commands import Commands, Refusal, RefusedError
from .entered_peaks import entered_peaks, record_entered, settable_charge, with_entry
from .feeds import Feeds
from .field.devices import Field
from .inputs.supervision import Supervision
from .journal import Journal
from .past_peaks import past_peaks
from .publisher import Publisher
from .store.history import Historian
from .store.store import Store
from .worker import Worker

_log = logging.getLogger(__name__)

_COMMIT_WAIT_S = 0.5
# While the controller is busy, the inputs and the operator are looked at this often, in real time.
_WATCH_S = 1


@dataclass
class Cycle:
    clock: Clock
    devices: Field
    supervision: Supervision
    commands: Commands
    controller: Controller
    worker: Worker
    journal: Journal
    historian: Historian
    store: Store
    publisher: Publisher
    alarms: Alarms
    feeds: Feeds

    on_work: list[Callable[[Decision], None]] = field(default_factory=list)  # each answer of the controller
    on_news: list[Callable[[Decision], None]] = field(default_factory=list)  # each recorded decision
    other_troubles: list[Callable[[], Iterable[Cause]]] = field(default_factory=list)  # asked in each cycle
    decision: Decision | None = None  # the one in force
    count: int = 0
    finished_s: float | None = None  # on the monotonic clock

    def __post_init__(self) -> None:
        self._turn = asyncio.Lock()
        self._control = self.controller.site.control
        self._actuator = Actuator(self.devices, self._control.revert_s)
        self._configured = self.commands.site_in_force
        self._causes: list[Cause] = []
        self._stopping = False

    async def tick(self) -> None:
        async with self._turn:
            await self._run()
        # In a turn of its own, so that a command or a stop that waits goes first.
        async with self._turn:
            if not self._stopping:
                await self.devices.read_ahead()

    async def obey(self) -> None:
        """A cycle out of turn, for an operator's command."""
        self.supervision.give_benefit_of_doubt()
        async with self._turn:
            await self._run()

    async def set_peak(self, peak_kw: float, name: str | None = None) -> float | None:
        """Of the demand charge with this name, or else of the calendar month.

        Returns the peak as it was, or raises RefusedError having changed nothing.
        """
        async with self._turn:
            controller, now, store = self.controller, self.clock.now(), self.store
            if name is None:
                charge, old_kw = None, controller.meter.month_peak_kw(now)
            else:
                charge, old_kw = settable_charge(controller.meter.accounts(now), name, now, peak_kw)
            register = charge.register if charge else Register.of_months(controller.site.zone)
            entered = await entered_peaks(store)
            before = await self.worker.run(lambda: controller.set_peak(now, peak_kw, charge))
            self.journal.note_demand()
            record_entered(store, with_entry(entered, register, now, peak_kw))
            if not await store.writer.commit(durably=True):
                controller.meter.count = before
                self.journal.note_demand()
                record_entered(store, entered)
                raise RefusedError(Refusal.NOT_STORED, f"the store cannot be written: {store.writer.fault}")
            return old_kw

    async def take_tariff(self, tariff: Tariff) -> None:
        """The next cycle plans with it. The store is read out of turn, so that no cycle waits for that."""
        meter, site = self.controller.meter, self.commands.site_in_force.model_copy(update={"tariff": tariff})
        while not self._stopping:
            before = meter.count
            peaks = await past_peaks(self.store, site, meter, self.clock.now())
            async with self._turn:
                # Otherwise a quarter-hour has ended or a peak was set meanwhile, which those peaks lack.
                if (meter.count.quarter, meter.count.peaks) == (before.quarter, before.peaks):
                    self.commands.take_tariff(tariff)
                    await self.worker.run(partial(self._configure, self.commands.site_in_force))
                    self.journal.add_registers(peaks)
                    return

    async def stop(self) -> None:
        """Commands standby, and keeps it so."""
        self._stopping = True
        async with self._turn:
            standby = self._standby("the gateway is stopping")
            await self._carry_out(standby)
            await self._actuator.insist(standby)

    async def _run(self) -> None:
        decision = await self._decide() or await self._decide()
        if not self._stopping:
            await self._carry_out(decision or self._standby("the gateway cannot keep up with the clock"))

    async def _decide(self) -> Decision | None:
        """None if the answer is out of date, after a long solve or in a process that was suspended."""
        if self._stopping:
            return None
        snapshot = await self._snapshot()
        site, settings = self.commands.site_in_force, self.commands.settings

        def decide() -> Decision:
            self._configure(site)
            return self.controller.decide(snapshot)

        answer, overtaken = asyncio.wrap_future(self.worker.submit(decide)), False
        while not (await asyncio.wait([answer], timeout=_WATCH_S))[0]:
            if self._stopping:
                answer.cancel()
                return None
            overtaken |= await self._watch_over(snapshot)
        try:
            decision = answer.result()
        except Exception as error:  # a fault of ours must not leave the last setpoint standing
            _log.exception("The controller failed")
            self._causes.append(Cause("controller", EMS, f"The controller failed: {error!r}"))
            return self._standby("the controller failed")
        self.journal.note_work(decision, settings)
        self.publisher.publish_work(decision)
        for listener in self.on_work:
            listener(decision)
        return None if overtaken or self._age_s(snapshot) > self._control.cycle_s + 1 else decision

    def _configure(self, site: Site) -> None:
        """On the controller's thread."""
        if site is not self._configured:
            self.controller.reconfigure(site)
            self._configured = site

    async def _watch_over(self, solved_for: Snapshot) -> bool:
        """During a long solve the last setpoints stand, unless something speaks against them."""
        now = await self._snapshot()
        commanded = (now.mode, now.manual_kw) != (solved_for.mode, solved_for.manual_kw)
        overdue = self._age_s(solved_for) > self._control.max_age_s
        lost = [each for each in now.losses if each.what.takes_battery and each not in solved_for.losses]
        if not (commanded or overdue or lost or now.problems or not now.on_grid):
            return False
        if self.decision is None or self.decision.setpoints.basis is not Basis.ISLAND:
            await self._carry_out(
                self._standby(now.problems[0] if now.problems else "the solver is still busy")
            )
        return True

    async def _snapshot(self) -> Snapshot:
        await self.devices.read()
        self.commands.lapse()
        site, settings = self.commands.site_in_force, self.commands.settings
        seen, self._causes = self.supervision.snapshot(self._actuator.ordered_kw, settings.out_of_service)
        return replace(
            seen,
            mode=self.commands.mode,
            manual_kw=settings.manual_kw,
            max_charge_kw=_lowest(seen.max_charge_kw, settings.limits_kw(refs.MAX_CHARGE, site)),
            max_discharge_kw=_lowest(seen.max_discharge_kw, settings.limits_kw(refs.MAX_DISCHARGE, site)),
        )

    async def _carry_out(self, decision: Decision) -> None:
        if self.commands.mode is Mode.OBSERVE:
            values = await self._actuator.observe(self._standby("observing"), self.supervision.runaways)
            reason = f"Observing only. It would be: {decision.setpoints.reason}"
            decision = replace(decision, valid=False, setpoints=replace(decision.setpoints, reason=reason))
        else:
            values = await self._actuator.command(decision, self.supervision.runaways)
        self.decision, self.count = decision, self.count + 1
        self.alarms.update([*self._causes, *self._own_troubles(decision)])
        self.publisher.publish(decision, values)
        if self.journal.note_decision(decision):
            for listener in self.on_news:
                listener(decision)
        self.historian.flush()
        await self.store.writer.commit_within(_COMMIT_WAIT_S)
        self.finished_s = self.clock.monotonic()

    def _standby(self, why: str) -> Decision:
        return self.controller.stand_by(self.clock.now(), why)

    def _age_s(self, snapshot: Snapshot) -> float:
        return abs((self.clock.now() - snapshot.time).total_seconds())

    def _own_troubles(self, decision: Decision) -> Iterator[Cause]:
        yield from self.feeds.causes()
        yield from self._actuator.causes()
        for causes in self.other_troubles:
            yield from causes()
        if self.controller.outage.active:
            yield Cause("outage", UTILITY, "Grid outage: the utility breaker is open")
        for name in self.controller.outage.overdue:
            yield Cause(f"shed:{name}", name, f"{name} was shed, and has not come back on", Severity.WARNING)
        for each in decision.breaches:
            yield Cause(f"limit:{each.limit}", each.device, each.text)
        for loss in decision.losses:
            if loss.what is Lost.PRICES:
                yield Cause("prices", EMS, loss.text.capitalize(), Severity.WARNING)
        if self.controller.is_blind or self.controller.recorder.counter.disagrees:
            severity = Severity.ALARM if self.controller.is_blind else Severity.WARNING
            yield Cause("counter", UTILITY, f"{DISPUTED.capitalize()}: check the scale of each", severity)
        if fault := decision.solver_fault:
            severity = Severity.WARNING if decision.plan else Severity.ALARM
            yield Cause("solver", EMS, fault[0].upper() + fault[1:], severity)
        if fault := self.store.writer.fault:
            yield Cause("store", EMS, f"The store cannot be written: {fault}", Severity.WARNING)


def _lowest(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {**first, **{name: min(kw, first.get(name, kw)) for name, kw in second.items()}}

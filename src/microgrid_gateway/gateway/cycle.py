"""The control cycle: snapshot, decide, write, publish, record."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import EMS, UTILITY
from microgrid_gateway.optimizer.control.controller import Controller
from microgrid_gateway.optimizer.control.decision import Basis, Decision
from microgrid_gateway.optimizer.control.snapshot import Snapshot

from .alarms import Alarms, Cause, Severity
from .clock import Clock
from .commands import Commands
from .feeds import Feeds
from .field.devices import Field
from .inputs.supervision import Supervision
from .journal import Journal
from .outputs import outputs
from .publisher import Publisher
from .settings import Override
from .store.history import Historian
from .store.store import Store
from .worker import Worker

_log = logging.getLogger(__name__)

_COMMIT_WAIT_S = 0.5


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

    # Each hears of every decision of the controller, with its solves; of each that is news, once carried out.
    on_work: list[Callable[[Decision], None]] = field(default_factory=list)
    on_news: list[Callable[[Decision], None]] = field(default_factory=list)
    decision: Decision | None = None  # the one in force
    count: int = 0
    finished_s: float | None = None  # on the monotonic clock

    def __post_init__(self) -> None:
        self._turn = asyncio.Lock()
        self._control = self.controller.site.control
        self._overrides: Mapping[str, Override] = self.commands.settings.overrides
        self._commanded_kw: Mapping[str, float] = {}
        self._writing = self._stopped = False

    async def tick(self) -> None:
        async with self._turn:
            if self._stopped:
                return
            decision, causes = await self._decide()
            if self._is_late(decision):  # a long solve, or a process that was suspended: look again
                decision, causes = await self._decide()
            if self._is_late(decision):
                decision = self.controller.stand_by(
                    self.clock.now(), "the gateway cannot keep up with the clock"
                )
            self.alarms.update([*causes, *self._own_troubles(decision)])
            await self._carry_out(decision)

    async def stop(self) -> None:
        """Commands standby, and keeps it so."""
        async with self._turn:
            self._stopped = True
            await self._carry_out(self.controller.stand_by(self.clock.now(), "the gateway is stopping"))

    async def _decide(self) -> tuple[Decision, list[Cause]]:
        await self.devices.read()
        snapshot, causes = self._snapshot()
        site, settings = self.commands.site_in_force, self.commands.settings

        def decide() -> Decision:
            if settings.overrides != self._overrides:
                self.controller.reconfigure(site)
                self._overrides = settings.overrides
            return self.controller.decide(snapshot)

        try:
            decision = await self.worker.run(decide)
        except Exception as error:  # a fault of ours must not leave the last setpoint standing
            _log.exception("The controller failed")
            causes.append(Cause("controller", EMS, f"The controller failed: {error!r}"))
            return self.controller.stand_by(self.clock.now(), "the controller failed"), causes
        self.journal.note_work(decision, settings)
        self.publisher.publish_work(decision)
        for listener in self.on_work:
            listener(decision)
        return decision, causes

    def _snapshot(self) -> tuple[Snapshot, list[Cause]]:
        self.commands.lapse()
        site, settings = self.commands.site_in_force, self.commands.settings
        seen, causes = self.supervision.snapshot(self._commanded_kw)
        return replace(
            seen,
            mode=self.commands.mode,
            manual_kw=settings.manual_kw,
            max_charge_kw=_lowest(seen.max_charge_kw, settings.limits_kw(refs.MAX_CHARGE, site)),
            max_discharge_kw=_lowest(seen.max_discharge_kw, settings.limits_kw(refs.MAX_DISCHARGE, site)),
        ), causes

    def _is_late(self, decision: Decision) -> bool:
        return abs((self.clock.now() - decision.time).total_seconds()) > self._control.cycle_s + 1

    async def _carry_out(self, decision: Decision) -> None:
        self.count += 1
        self.devices.observing = self.commands.mode is Mode.OBSERVE
        if self.devices.observing:
            decision = await self._only_observe(decision)
            values = {refs.FLAG: False, refs.HEARTBEAT: self._outputs(decision)[refs.HEARTBEAT]}
        else:
            values = self._outputs(decision)
            await self.devices.write(values)
            self._writing = True
            island = decision.setpoints.basis is Basis.ISLAND
            self._commanded_kw = {} if island else decision.setpoints.battery_kw
        self.decision = decision
        self.publisher.publish(decision, values)
        if self.journal.note_decision(decision):
            for listener in self.on_news:
                listener(decision)
        self.historian.flush()
        await self.store.writer.commit_within(_COMMIT_WAIT_S)
        self.finished_s = self.clock.monotonic()

    async def _only_observe(self, decision: Decision) -> Decision:
        """Writes nothing, except a last standby on letting go of the battery."""
        if self._writing:
            await self.devices.write(self._outputs(self.controller.stand_by(decision.time, "observing")))
            await self.devices.write({})
        self._writing, self._commanded_kw = False, {}
        reason = f"Observing only. It would be: {decision.setpoints.reason}"
        return replace(decision, valid=False, setpoints=replace(decision.setpoints, reason=reason))

    def _outputs(self, decision: Decision) -> dict[str, float]:
        return outputs(decision, self._control.revert_s, self.count)

    def _own_troubles(self, decision: Decision) -> Iterator[Cause]:
        yield from self.feeds.causes()
        if decision.setpoints.basis is Basis.ISLAND:
            yield Cause("outage", UTILITY, "Grid outage: the utility breaker is open")
        if fault := decision.solver_fault:
            severity = Severity.WARNING if decision.plan else Severity.ALARM
            yield Cause("solver", EMS, fault[0].upper() + fault[1:], severity)
        if fault := self.store.writer.fault:
            yield Cause("store", EMS, f"The store cannot be written: {fault}", Severity.WARNING)


def _lowest(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {**first, **{name: min(kw, first.get(name, kw)) for name, kw in second.items()}}

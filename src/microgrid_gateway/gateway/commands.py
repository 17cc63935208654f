"""The one door for every write, from any protocol: the same roles, checks and audit log for all."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection
from dataclasses import replace
from datetime import timedelta
from enum import Enum, auto

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.charge_nodes import charge_nodes
from microgrid_gateway.information_model.points.enumerations import MODE_NUMBERS
from microgrid_gateway.information_model.points.point import Origin, Point, Right
from microgrid_gateway.information_model.points.sample import Value
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.tariff import Tariff

from .access import GATEWAY, User
from .alarms import Alarms
from .clock import Clock
from .feeds import Feeds
from .inputs.measurements import Measurements
from .live import LivePoints
from .settings import Override, Settings
from .site_changes import changes
from .store.encoding import AuditEntry
from .store.store import Store

_log = logging.getLogger(__name__)

_MODES = {number: mode for mode, number in MODE_NUMBERS.items()}
_LONGEST_AUDITED = 200


class Refusal(Enum):
    UNKNOWN = auto()  # no such point or alarm
    NOT_WRITABLE = auto()
    DENIED = auto()
    WRONG_TYPE = auto()
    OUT_OF_RANGE = auto()  # also: not finite, or it contradicts another setting
    WRONG_STATE = auto()
    NOT_STORED = auto()


class RefusedError(Exception):
    def __init__(self, refusal: Refusal, message: str) -> None:
        super().__init__(message)
        self.refusal = refusal


class Commands:
    def __init__(
        self,
        site: Site,
        live: LivePoints,
        measurements: Measurements,
        mapped: Collection[str],
        feeds: Feeds,
        alarms: Alarms,
        store: Store,
        clock: Clock,
    ) -> None:
        self._site, self._live, self._measurements, self._mapped = site, live, measurements, mapped
        self._feeds, self._alarms, self._store, self._clock = feeds, alarms, store, clock
        self._turn = asyncio.Lock()
        self.settings = Settings()
        self.site_in_force = site
        # Awaited before a mode or manual setpoint is acknowledged, so that it is in force by then.
        self.carry_out: Callable[[], Awaitable[None]] | None = None
        self.set_peak: Callable[[float, str | None], Awaitable[float | None]] | None = None  # see `Cycle`
        self._charge_of = {
            refs.CHARGE_PEAK_SETTING.format(node): name for name, node in charge_nodes(site).items()
        }

    @property
    def mode(self) -> Mode:
        return Mode.OBSERVE if self._site.control.mode == "observe" else self.settings.mode

    def is_writable(self, point: Point) -> bool:
        return point.is_writable(self._mapped)

    async def restore(self) -> None:
        saved = await self._store.read.state("settings")
        settings = Settings.from_json(saved) if saved else Settings()
        table = self._live.table
        kept = {
            ref: o
            for ref, o in settings.overrides.items()
            if ref in table and table[ref].value == o.file_value
        }
        try:
            replace(settings, overrides=kept).applied_to(self._site)
        except ValueError:
            kept = {ref: o for ref, o in kept.items() if table[ref].node_class != "DWGC"}
        for ref in settings.overrides.keys() - kept.keys():
            _log.warning("The site file has changed, so it replaces the setting of %s", ref)
            self.audit(GATEWAY, ref, settings.overrides[ref].value, "the site file's value")
        starts, was_at_rest = self._site.control.mode, settings == settings.at_rest()
        if starts == "manual" and settings.mode is not Mode.OBSERVE:
            settings = settings.at_rest()
        elif starts == "observe" or was_at_rest:
            settings = settings.in_mode(Mode.AUTOMATIC, self._clock.now())
        self._adopt(replace(settings, overrides=kept))

    async def write(self, user: User, ref: str, value: object) -> None:
        """Carries out a write, or raises RefusedError having changed nothing."""
        if ref in self._charge_of:
            await self.set_charge_peak(user, self._charge_of[ref], value)
            return
        point = self._live.table.get(ref)
        try:
            point, accepted = self._checked(user, point, value)
            if point.origin is Origin.FIELD:
                self._measurements.receive(ref, accepted, time=self._clock.now())
            elif ref == refs.FEED:
                await self._deliver(user, str(accepted))
            elif ref == refs.MONTH_PEAK_SETTING:
                await self._set_peak(user, ref, accepted)
            else:
                async with self._turn:
                    await self._change(user, point, accepted)
        except RefusedError as error:
            self.audit(user, ref, self.value_before(point) if point else None, value, str(error))
            raise
        if self.carry_out and (point.right is Right.OPERATE or ref == refs.MONTH_PEAK_SETTING):
            await self.carry_out()

    async def set_charge_peak(self, user: User, name: str, value: object) -> None:
        """By name, as a charge that came with a changed tariff has no point. The checks are the month's."""
        target = f"peak of demand charge {name}"
        try:
            _, peak_kw = self._checked(user, self._live.table[refs.MONTH_PEAK_SETTING], value)
            await self._set_peak(user, target, peak_kw, name)
        except RefusedError as error:
            self.audit(user, target, None, value, str(error))
            raise
        if self.carry_out:
            await self.carry_out()

    async def acknowledge(self, user: User, key: str, comment: str = "") -> None:
        error = None
        if not user.may(Right.OPERATE):
            error = RefusedError(Refusal.DENIED, f"the role {user.role} may not acknowledge alarms")
        elif not self._alarms.acknowledge(key, user.name, _shortened(comment)):
            error = RefusedError(Refusal.WRONG_STATE, "no such alarm waits to be acknowledged")
        self.audit(
            user, f"alarm {key}", None, f"acknowledged {comment}".strip(), str(error) if error else None
        )
        if error:
            raise error
        await self._store.writer.commit(durably=True)

    def audit(self, user: User, target: str, old: object, new: object, refusal: str | None = None) -> None:
        """Also for what a protocol refuses before it gets as far as ``write``, and for sign-ins."""
        before, after = (None if value is None else _shortened(value) for value in (old, new))
        entry = AuditEntry(
            self._clock.now(), _shortened(user.name), user.via, _shortened(target), before, after, refusal
        )
        self._store.record.audit(entry)

    def take_tariff(self, tariff: Tariff) -> None:
        """From the site file. What engineers have changed stays."""
        changed = list(changes(self._site.tariff, tariff))
        self._site = self._site.model_copy(update={"tariff": tariff})
        self.site_in_force = self.settings.applied_to(self._site)
        old = "; ".join(f"{each.key} = {each.old}" for each in changed)
        new = "; ".join(f"{each.key} = {each.new}" for each in changed)
        self.audit(GATEWAY, "tariff", old, new)
        _log.info("The site file's new tariff is in force: %s", _shortened(new))

    def lapse(self) -> None:
        """Ends manual mode when its time is up. A site that starts in manual only drops the setpoints."""
        if not self.settings.has_lapsed(self._clock.now(), self._site.control.manual_lapse_s):
            return
        if self._site.control.mode == "manual":
            self.audit(GATEWAY, refs.MODE_COMMAND, Mode.MANUAL, "manual, at 0 kW")
            self._adopt(self.settings.at_rest())
        else:
            self.audit(GATEWAY, refs.MODE_COMMAND, Mode.MANUAL, Mode.AUTOMATIC)
            self._adopt(self.settings.in_mode(Mode.AUTOMATIC, self._clock.now()))

    def _checked(self, user: User, point: Point | None, value: object) -> tuple[Point, Value]:
        if point is None:
            raise RefusedError(Refusal.UNKNOWN, "there is no such point")
        if not self.is_writable(point):
            raise RefusedError(
                Refusal.NOT_WRITABLE, "a device supplies it" if point.right else "it is read-only"
            )
        if not user.may(point.right):
            raise RefusedError(Refusal.DENIED, f"the role {user.role} may not write it")
        try:
            return point, point.accept(value)
        except TypeError as error:
            raise RefusedError(Refusal.WRONG_TYPE, str(error)) from None
        except ValueError as error:
            raise RefusedError(Refusal.OUT_OF_RANGE, str(error).strip()) from None

    async def _deliver(self, user: User, text: str) -> None:
        try:
            summary = await self._feeds.deliver_text(text)
        except InputError as error:
            raise RefusedError(Refusal.OUT_OF_RANGE, str(error)) from None
        self.audit(user, refs.FEED, None, summary)
        await self._store.writer.commit(durably=True)

    async def _set_peak(self, user: User, target: str, peak_kw: Value, charge: str | None = None) -> None:
        assert isinstance(peak_kw, float) and self.set_peak
        self.audit(user, target, await self.set_peak(peak_kw, charge), peak_kw)
        await self._store.writer.commit(durably=True)

    async def _change(self, user: User, point: Point, value: Value) -> None:
        """A limit is refused if it cannot be stored. An operator must still be able to stop the battery."""
        assert isinstance(value, int | float)
        old, writer = self.value_before(point), self._store.writer
        if point.right is Right.OPERATE:
            self._adopt(self._operated(point, value))
            self.audit(user, point.ref, old, self.mode if point.ref == refs.MODE_COMMAND else value)
        else:
            changed = self._configured(point, value)
            self._store.record.state("settings", changed.to_json())
            if not await writer.commit(durably=True):
                self._store.record.state("settings", self.settings.to_json())
                raise RefusedError(Refusal.NOT_STORED, f"the store cannot be written: {writer.fault}")
            self._adopt(replace(self.settings, overrides=changed.overrides))
            self.audit(user, point.ref, old, value)
        self._live.publish(point.ref, value, restamp=True)
        await writer.commit(durably=True)

    def _operated(self, point: Point, value: float) -> Settings:
        until = self._clock.now() + timedelta(seconds=self._site.control.manual_lapse_s)
        if point.ref == refs.SERVICE_COMMAND.format(point.device):
            return self.settings.with_service(point.device, bool(value))
        if self._site.control.mode == "observe":
            raise RefusedError(Refusal.WRONG_STATE, 'the site file says mode = "observe"')
        if point.ref == refs.MODE_COMMAND:
            return self.settings.in_mode(_MODES[int(value)], until)
        if self.mode is Mode.OBSERVE:
            raise RefusedError(Refusal.WRONG_STATE, "the gateway is only observing; change the mode first")
        if point.device in self.settings.out_of_service:
            raise RefusedError(Refusal.WRONG_STATE, f"{point.device} is out of service")
        limit_kw = self._live.number(
            (refs.MAX_DISCHARGE if value > 0 else refs.MAX_CHARGE).format(point.device)
        )
        if limit_kw is not None and abs(value) > limit_kw:
            raise RefusedError(Refusal.OUT_OF_RANGE, f"it is beyond the operating limit of {limit_kw:g} kW")
        manual = self.settings.in_mode(Mode.MANUAL, until)
        return replace(manual, manual_kw={**manual.manual_kw, point.device: value})

    def _configured(self, point: Point, value: float) -> Settings:
        assert isinstance(point.value, int | float)
        changed = replace(
            self.settings, overrides={**self.settings.overrides, point.ref: Override(value, point.value)}
        )
        try:
            changed.applied_to(self._site)
        except ValueError as error:
            raise RefusedError(Refusal.OUT_OF_RANGE, str(error)) from None
        return changed

    def value_before(self, point: Point) -> object:
        """What a write would replace. For a command, that is the value in force."""
        if point.ref == refs.MODE_COMMAND:
            return self.mode
        is_setpoint = point.ref == refs.MANUAL_SETPOINT.format(point.device)
        return self._live[refs.SETPOINT.format(point.device) if is_setpoint else point.ref].value

    def _adopt(self, settings: Settings) -> None:
        if settings.overrides != self.settings.overrides:
            self.site_in_force = settings.applied_to(self._site)
        self.settings = settings
        self._store.record.state("settings", settings.to_json())
        for ref, override in settings.overrides.items():
            self._live.publish(ref, override.value)
        self._live.publish(refs.MODE, MODE_NUMBERS[self.mode])
        self._live.publish(refs.MODE_COMMAND, MODE_NUMBERS[self.mode])
        self._live.publish(refs.MANUAL_UNTIL, settings.manual_until)
        for each in self._site.batteries:
            self._live.publish(refs.MANUAL_SETPOINT.format(each.name), settings.manual_kw.get(each.name, 0.0))
            for template in (refs.IN_SERVICE, refs.SERVICE_COMMAND):
                self._live.publish(template.format(each.name), each.name not in settings.out_of_service)


def _shortened(value: object) -> str:
    text = str(value).encode(errors="replace").decode()
    return text if len(text) <= _LONGEST_AUDITED else text[: _LONGEST_AUDITED - 1] + "…"

"""The virtual plant's behaviour: its physics, its meters, its inverters' watchdogs and its faults."""

import math
from collections.abc import Iterable
from datetime import timedelta

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.point import Kind, Origin
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import plant_points, point_table, power_meters
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.plant import Plant
from microgrid_gateway.optimizer.series import Series

from .faults import Fault, FaultKind
from .replay import Replay

Shown = dict[str, tuple[float, Quality]]

_FAILED = 11
_DEFAULT_REVERT_S = 60


class VirtualPlant:
    def __init__(self, site: Site, series: Series, clock: Clock, faults: Iterable[Fault] = ()) -> None:
        self._site, self._clock = site, clock
        self._replay, self._meters = Replay(site, series), power_meters(site)
        table = point_table(site)
        self.points = {ref: table[ref] for ref in plant_points(site)}
        self.physics = Plant(site)
        self.faults = list(faults)
        self.commands: dict[str, float] = {}  # the writable points
        self.writes = 0
        self.power_kw: dict[str, float] = {}  # the truth, whatever the meters show
        self._started_s = self._stepped_s = clock.monotonic()
        self._renewed_s: dict[str, float] = {}
        self._counters_wh = {refs.IMPORTED: 0.0, refs.EXPORTED: 0.0}
        self._shown: Shown = {}
        for ref, point in self.points.items():
            if point.origin is Origin.OUTPUT:
                self.commands[ref] = enums.CLOSED if point.enumeration else 0
        self.commands |= {refs.REVERT.format(each.name): _DEFAULT_REVERT_S for each in site.batteries}
        self.commands |= {
            refs.PV_LIMIT.format(each.name): each.rated_kw for each in site.pv if each.curtailable
        }

    @property
    def elapsed_s(self) -> float:
        return self._clock.monotonic() - self._started_s

    def fault(self, kind: FaultKind, target: str | None = None) -> Fault | None:
        matching = (each for each in self.faults if each.kind is kind and each.target == target)
        return next((each for each in matching if each.is_active(self.elapsed_s)), None)

    def write(self, ref: str, value: float) -> bool:
        """False if the device refuses."""
        self.writes += 1
        point = self.points[ref]
        if ref == refs.SETPOINT.format(point.device):
            if self.fault(FaultKind.REFUSE, point.device):
                return False
            if self.fault(FaultKind.IGNORE, point.device):
                return True
        if point.node_class == "DWGC":  # like many an inverter, it takes either write as a sign of life
            self._renewed_s[point.device] = self._clock.monotonic()
        if point.enumeration:  # a switch takes true for closed
            value = enums.CLOSED if value else enums.OPEN
        self.commands[ref] = value
        return True

    def step(self) -> Shown:
        """Moves the physics up to now, and returns what the devices show."""
        now_s = self._clock.monotonic()
        while self._stepped_s < now_s or not self.power_kw:
            # Split where a watchdog runs out, so that it acts on time even after a long pause.
            lapses_s = (self._lapse_s(name) for name in self._renewed_s)
            until_s = min([now_s, *(at_s for at_s in lapses_s if at_s > self._stepped_s)])
            self._advance(max(until_s - self._stepped_s, 1e-3))
            self._stepped_s = until_s
        self._shown = {ref: self._faulted(ref, value) for ref, value in self._measured().items()}
        return self._shown

    def _lapse_s(self, battery: str) -> float:
        return self._renewed_s[battery] + self.commands[refs.REVERT.format(battery)]

    def _advance(self, seconds: float) -> None:
        site, battery_kw = self._site, {}
        for each in site.batteries:
            name, model = each.name, self.physics.batteries[each.name]
            if name in self._renewed_s and self._lapse_s(name) <= self._stepped_s:
                self.commands[refs.SETPOINT.format(name)] = 0
            derated = self.fault(FaultKind.DERATE, name)
            limit_kw = 0 if self.fault(FaultKind.TRIP, name) else derated.limit_kw if derated else math.inf
            model.max_charge_kw = min(each.max_charge_kw, limit_kw)
            model.max_discharge_kw = min(each.max_discharge_kw, limit_kw)
            stuck = self.fault(FaultKind.STUCK, name)
            battery_kw[name] = (
                self.power_kw.get(name, 0) if stuck else self.commands[refs.SETPOINT.format(name)]
            )
        self.power_kw = self.physics.step(
            seconds,
            self._replay.natural_kw(self._clock.now() - timedelta(milliseconds=500)),
            battery_kw,
            {
                each.name: self.commands[refs.PV_LIMIT.format(each.name)]
                for each in site.pv
                if each.curtailable
            },
            shed=[
                x.name for x in site.loads if self.commands.get(refs.LOAD_SWITCH.format(x.name)) == enums.OPEN
            ],
            on_grid=not self.fault(FaultKind.OUTAGE),
        )
        if not math.isnan(utility_kw := self.power_kw[UTILITY]):
            self._counters_wh[refs.IMPORTED if utility_kw > 0 else refs.EXPORTED] += (
                abs(utility_kw) * seconds / 3.6
            )

    def _measured(self) -> dict[str, float]:
        values = {
            ref: self.power_kw[name] / len(meters) for name, meters in self._meters.items() for ref in meters
        }
        values[refs.BREAKER] = enums.OPEN if self.fault(FaultKind.OUTAGE) else enums.CLOSED
        for name, model in self.physics.batteries.items():
            values[refs.SOC.format(name)] = model.soc_pct
            values[refs.AVAILABLE_CHARGE.format(name)] = model.max_charge_kw
            values[refs.AVAILABLE_DISCHARGE.format(name)] = model.max_discharge_kw
            values[refs.BATTERY_STATE.format(name)] = (
                _FAILED if self.fault(FaultKind.TRIP, name) else enums.DER_RUNNING
            )
        return values | self._counters_wh

    def _faulted(self, ref: str, value: float) -> tuple[float, Quality]:
        if math.isnan(value):
            return value, Quality.BAD  # a gap in the series is a meter that has failed
        if not self.faults:
            return value, Quality.GOOD
        if self.fault(FaultKind.FROZEN, ref) and ref in self._shown:
            return self._shown[ref]
        if self.fault(FaultKind.NAN, ref) and self.points[ref].kind is Kind.FLOAT:
            value = math.nan
        elif self.fault(FaultKind.NAN, ref) or self.fault(FaultKind.IMPLAUSIBLE, ref):
            value = 1e9
        if self.fault(FaultKind.BAD, ref):
            return value, Quality.BAD
        return value, Quality.UNCERTAIN if self.fault(FaultKind.UNCERTAIN, ref) else Quality.GOOD

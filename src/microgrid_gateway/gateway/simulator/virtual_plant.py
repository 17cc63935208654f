"""The virtual plant's behaviour: its physics, its meters, its inverters' watchdogs and its faults."""

import math
from collections.abc import Iterable, Mapping
from datetime import timedelta

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.point import Origin
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import plant_points, point_table, power_meters
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.plant import Plant
from microgrid_gateway.optimizer.series import Series

from .faults import ActiveFaults, Fault, FaultKind, Faults
from .inverters import Orders, carried_out_kw, reported_limit_kw
from .meters import UTILITY_POWER, Meters, Shown, gain
from .replay import Replay

_FAILED = 11
_DEFAULT_REVERT_S = 60
# The share of its rating that an array needs from the sun to keep its inverter awake.
_WAKING_SHARE = 0.002


class VirtualPlant:
    def __init__(
        self, site: Site, series: Series, clock: Clock, faults: Iterable[Fault] = (), seed: int = 0
    ) -> None:
        self.site, self.clock = site, clock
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
        self._active, self._readings = ActiveFaults(), Meters(self.points, seed)
        self._jumped: set[Fault] = set()
        for ref, point in self.points.items():
            if point.origin is Origin.OUTPUT:
                self.commands[ref] = enums.CLOSED if point.enumeration else 0
        self.commands |= {refs.REVERT.format(each.name): _DEFAULT_REVERT_S for each in site.batteries}
        self.commands |= {
            refs.PV_LIMIT.format(each.name): each.rated_kw for each in site.pv if each.curtailable
        }
        self._order_refs = {each.name: refs.SETPOINT.format(each.name) for each in site.batteries}
        self._order_refs |= {
            each.name: refs.PV_LIMIT.format(each.name) for each in site.pv if each.curtailable
        }
        self._orders = {name: Orders(self.commands[ref]) for name, ref in self._order_refs.items()}

    @property
    def elapsed_s(self) -> float:
        return self.clock.monotonic() - self._started_s

    def fault(self, kind: FaultKind, target: str | None = None) -> Fault | None:
        matching = self._active.among(self.faults, self.elapsed_s).get(target, {}).get(kind)
        return matching[0] if matching else None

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
            self._renewed_s[point.device] = self.clock.monotonic()
        if point.enumeration:  # a switch takes true for closed
            value = enums.CLOSED if value else enums.OPEN
        self.commands[ref] = value
        if ref == self._order_refs.get(point.device):
            self._orders[point.device].note(self.clock.monotonic(), value)
        return True

    def step(self) -> Shown:
        """Moves the physics up to now, and returns what the devices show."""
        now_s = self.clock.monotonic()
        faults = self._active.among(self.faults, now_s - self._started_s)
        natural_kw = self._replay.natural_kw(self.clock.now() - timedelta(milliseconds=500))
        self._jump()
        self._run_until(now_s, natural_kw, faults)
        self._jump()
        shown = self._readings.show(now_s, self._measured(), faults)
        for each in self.site.pv:
            dark = natural_kw[each.name] < _WAKING_SHARE * each.rated_kw
            if dark and FaultKind.ASLEEP in faults.get(each.name, {}):
                shown[refs.POWER.format(each.name)] = 0.0, Quality.BAD
        return shown

    def _jump(self) -> None:
        for each in self.faults:
            due = each.kind is FaultKind.JUMP and each.after_s <= self._stepped_s - self._started_s
            if due and each.target and each not in self._jumped:
                self._jumped.add(each)
                self.physics.batteries[each.target].soc_pct = each.value

    def _run_until(self, now_s: float, natural_kw: Mapping[str, float], faults: Faults) -> None:
        """In parts, so that a watchdog or a late order acts on time however long the step is."""
        delays_s = {
            name: sum(each.delay_s for each in faults.get(name, {}).get(FaultKind.SLOW, ()))
            for name in self._orders
        }
        averaged_s = 0.0
        while self._stepped_s < now_s or not self.power_kw:
            lapses_s = self._watch(faults)
            ordered_kw, until_s = {}, min([now_s, *lapses_s])
            for name, orders in self._orders.items():
                orders.note(self._stepped_s, self.commands[self._order_refs[name]])
                ordered_kw[name], changes_s = orders.in_force(self._stepped_s, delays_s[name])
                until_s = min(until_s, changes_s)
            seconds = max(until_s - self._stepped_s, 1e-3)
            power_kw = self._advance(seconds, natural_kw, ordered_kw, faults)
            if averaged_s:
                share = averaged_s / (averaged_s + seconds)
                power_kw = {name: kw + share * (self.power_kw[name] - kw) for name, kw in power_kw.items()}
            # After a long pause the meters show that a battery has reverted, and not its mean.
            averaged_s = 0 if until_s in lapses_s else averaged_s + seconds
            self.power_kw, self._stepped_s = power_kw, until_s

    def _watch(self, faults: Faults) -> list[float]:
        """Reverts each setpoint whose time has run out. Returns when the others will."""
        lapses_s = []
        for name, renewed_s in self._renewed_s.items():
            if FaultKind.NO_REVERSION in faults.get(name, {}):
                continue
            if (lapse_s := renewed_s + self.commands[refs.REVERT.format(name)]) > self._stepped_s:
                lapses_s.append(lapse_s)
            else:
                self.commands[refs.SETPOINT.format(name)] = 0
        return lapses_s

    def _advance(
        self, seconds: float, natural_kw: Mapping[str, float], ordered_kw: Mapping[str, float], faults: Faults
    ) -> dict[str, float]:
        site, of_plant, battery_kw = self.site, faults.get(None, {}), {}
        for each in site.batteries:
            name, model, its = each.name, self.physics.batteries[each.name], faults.get(each.name, {})
            limit_kw = reported_limit_kw(its)
            model.max_charge_kw = min(each.max_charge_kw, limit_kw)
            model.max_discharge_kw = min(each.max_discharge_kw, limit_kw)
            battery_kw[name] = carried_out_kw(
                ordered_kw[name], self.power_kw.get(name, 0), model.soc_pct, its
            )
        power_kw = self.physics.step(
            seconds,
            natural_kw,
            battery_kw,
            {each.name: ordered_kw[each.name] for each in site.pv if each.curtailable},
            shed=[
                x.name for x in site.loads if self.commands.get(refs.LOAD_SWITCH.format(x.name)) == enums.OPEN
            ],
            on_grid=FaultKind.OUTAGE not in of_plant,
            unmetered_kw=sum(each.value for each in of_plant.get(FaultKind.UNMETERED, ())),
        )
        # The counters are in the same meter as the power, and share its error.
        if not math.isnan(counted_kw := power_kw[UTILITY] * gain(faults.get(UTILITY_POWER, {}))):
            self._counters_wh[refs.IMPORTED if counted_kw > 0 else refs.EXPORTED] += (
                abs(counted_kw) * seconds / 3.6
            )
        return power_kw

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

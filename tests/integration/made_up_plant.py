"""The real control cycle against a virtual plant with round numbers, in one process, recording the truth."""

from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from microgrid_gateway.gateway.in_process import controlling, running_plant
from microgrid_gateway.gateway.simulator.faults import Fault
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import midnight

from .rig import ENGINEER

POWER, SOC = "{}/MMXU1.TotW.mag.f", "{}/DSTO1.UseSocPct.mag.f"
UTILITY, COUNTER = POWER.format("Utility"), "Utility/MMTR1.SupWh.actVal"
PEAK, SET_PEAK = "EMS/DPMC1.MthPkW.mag.f", "Utility/DPCC1.MthPkSet.setMag.f"
MANUAL, IN_SERVICE = "{}/DWGC1.WSpt.Oper.ctlVal.f", "{}/DWGC1.InSvc.Oper.ctlVal"
NO_COUNTER = Fault(kind="bad", target=COUNTER)
HISTORY_DAYS = 2


def battery(name="B1", **keys):
    ratings = {"capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100, "initial_soc_pct": 80}
    return {"name": name, "charge_efficiency": 0.95, "discharge_efficiency": 0.95} | ratings | keys


def office_site(**keys):
    """A flat price and a demand charge. A dict changes some keys of a table."""
    usual = {
        "name": "Office",
        "timezone": "UTC",
        "strategy": "economic",
        "utility": {"contracted_kw": 500},
        "tariff": {"price_per_kwh": 0.2, "demand_charge_per_kw": 12},
        "control": {"cycle_s": 5, "on_fault": "carry_on"},
        "batteries": [battery()],
        "loads": [{"name": "L1"}],
    }
    for key, value in keys.items():
        both = usual.get(key, {}) | value if isinstance(value, dict) else None
        usual[key] = {name: v for name, v in both.items() if v is not None} if both else value
    return usual


def solar_site(**keys):
    """Export earns little, so the battery follows the net load."""
    usual = {
        "tariff": {"price_per_kwh": 0.25, "export_price_per_kwh": 0.05, "demand_charge_per_kw": None},
        "batteries": [battery(max_charge_kw=50, max_discharge_kw=50)],
        "pv": [{"name": "PV1", "rated_kw": 250, "curtailable": True}],
    }
    return office_site(**usual | keys)


def office(hour):
    """200 kW by day, and 280 kW from 17:00 to 18:00. Hours count from today's midnight."""
    hour = hour % 24
    return np.select([(hour >= 17) & (hour < 18), (hour >= 8) & (hour < 20)], [280.0, 200.0], 100.0)


def sun(hour):
    return np.maximum(220 * np.sin(np.pi * (hour % 24 - 6) / 12), 0)


def hour_of(text):
    hour, minute, second = (*map(int, text.split(":")), 0)[:3]
    return hour + minute / 60 + second / 3600 - 1e-9


def stepped(before, at, by):
    """Only today."""
    return lambda hour: (before(hour) if callable(before) else before) + by * (hour >= hour_of(at))


def reversals(values, least):
    """How often a course turns round by more than `least`."""
    count, way, extreme = 0, 0, values[0]
    for value in values:
        if way * (value - extreme) > 0:
            extreme = value
        elif abs(value - extreme) > least:
            count, way, extreme = count + bool(way), np.sign(value - extreme), value
    return count


class Run:
    def __init__(self, site, served, clock, store):
        self.site, self.plant, self.clock, self._served, self._store = (
            site,
            served.plant,
            clock,
            served,
            store,
        )
        self.station, self.rows, self.raised, self.gateway = None, [], set(), AsyncExitStack()

    async def start(self):
        self.station = await self.gateway.enter_async_context(
            controlling(self.site, self._served, self._store)
        )
        self.station.alarms.listen(lambda alarm: self.raised.add(alarm.cause.message))

    async def stop(self):
        await self.gateway.aclose()
        await self._store.writer.commit()

    async def minutes(self, count):
        """Each row has the true means of one cycle, and what the gateway decided at its end."""
        cycle_s = self.site.control.cycle_s
        for _ in range(round(60 * count / cycle_s)):
            await self.clock.advance(cycle_s)
            socs = {f"{name} %": pct for name, pct in self.plant.physics.soc_pct.items()}
            self.rows.append(self.plant.power_kw | socs | {"flag": self.value("EMS/DPMC1.SchdVld.stVal")})

    def value(self, ref):
        return self.station.live[ref].value

    def column(self, name, from_minute=0):
        return np.array(
            [row[name] for row in self.rows[round(60 * from_minute / self.site.control.cycle_s) :]]
        )

    def quarters(self, from_minute=0):
        """The true quarter-hour means of import, from a minute at which one starts."""
        import_kw, size = np.maximum(self.column("Utility", from_minute), 0), 900 // self.site.control.cycle_s
        return [import_kw[a:b].mean() for a, b in pairwise(range(0, len(import_kw) + 1, size))]

    def seconds(self, holds):
        return self.site.control.cycle_s * int(np.sum(holds))

    def inject(self, kind, target=None, **keys):
        self.plant.faults.append(Fault(kind=kind, target=target, after_s=self.plant.elapsed_s + 1e-3, **keys))
        return self.plant.faults[-1]

    async def write(self, ref, value):
        await self.station.commands.write(ENGINEER, ref, value)

    @property
    def reason(self):
        return self.value("EMS/DPMC1.Rsn.stVal")

    @property
    def alarms(self):
        return [alarm.cause.message for alarm in self.station.alarms.retained if alarm.active]


@asynccontextmanager
async def run_at(folder, keys, at, faults=(), peak_kw=None, seed=0, **columns):
    """A column is a number or a function of the hour. It has had its first cycle at `at` on 10 March."""
    site = Site.model_validate(keys | {"storage": {"data_dir": folder, "sample_s": 300}})
    start = datetime.fromisoformat(f"2026-03-10 {at}").replace(tzinfo=site.zone)
    hour = np.arange(-24 * HISTORY_DAYS * 720, 48 * 720) / 720
    series = Series(
        midnight(start.date() - timedelta(HISTORY_DAYS), site.zone),
        timedelta(seconds=5),
        {
            name: np.zeros_like(hour) + (each(hour) if callable(each) else each)
            for name, each in columns.items()
        },
    )
    async with running_plant(site, series, start, faults, seed) as parts:
        run = Run(site, *parts)
        async with run.gateway:
            await run.start()
            if peak_kw:
                await run.station.cycle.set_peak(float(peak_kw))
            await run.clock.advance(site.control.cycle_s)
            yield run

"""One local day in 5-minute steps: what was planned, corrected, forecast and measured."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import groupby

import numpy as np

from microgrid_gateway.gateway.station import Station
from microgrid_gateway.gateway.store.encoding import schedule_from_json
from microgrid_gateway.gateway.store.records import DAY_AHEAD, TWO_HOURS
from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.prices import Prices, period_name
from microgrid_gateway.optimizer.schedule import Schedule, Stage
from microgrid_gateway.optimizer.series import LOAD, PRICE, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import STEP, Floats, Steps, instant, midnight

from .wire import Json, numbers


async def schedule_day(station: Station, day: date) -> Json:
    site, read, steps = station.commands.site_in_force, station.store.read, _steps(day, station.site)
    frame = await _frame(station, day, steps)
    names = [column_of(UTILITY), PRICE, *metering.learned_columns(site)]
    names += [column_of(each.name) for each in site.batteries]
    names += [form.format(b.name) for b in site.batteries for form in (metering.SOC, metering.SETPOINT)]
    # One step more, whose end is the day's start, gives the state of charge at midnight.
    means = await read.means(names, steps.start - STEP, steps.end)
    encoded = {stage: await read.encoded_schedules(stage, steps.start, steps.end) for stage in Stage}
    is_priced = np.isfinite(means.columns[PRICE][1:]).all()
    delivered = [] if is_priced else await read.deliveries(steps.start)
    return frame | await asyncio.to_thread(
        _schedule, site, steps, means, encoded, delivered, station.clock.now()
    )


async def forecast_day(station: Station, day: date) -> Json:
    site, read, steps = station.site, station.store.read, _steps(day, station.site)
    frame = await _frame(station, day, steps)
    means = await read.means(metering.learned_columns(site), steps.start, steps.end)
    actual, natural = totals(site, means), totals(site, metering.learnable(site, means))
    made = {lead: await read.forecasts(lead, steps.start, steps.end) for lead in (DAY_AHEAD, TWO_HOURS)}

    def of(column: str) -> Json:
        leads = {lead: _scored(each.columns[column], natural.columns[column]) for lead, each in made.items()}
        return {"actual": numbers(actual.columns[column]), **leads}

    return frame | {"load": of(LOAD), "pv": of(PV) if site.pv else None}


def _steps(day: date, site: Site) -> Steps:
    start, end = midnight(day, site.zone), midnight(day + timedelta(1), site.zone)
    return Steps.regular(start, STEP, (end - start) // STEP)


async def _frame(station: Station, day: date, steps: Steps) -> Json:
    """The wall clock at each edge of a step, with the zone's abbreviation on a day that has two."""
    local = [instant(edge_s).astimezone(station.site.zone) for edge_s in steps.edges_s.tolist()]
    form = "%H:%M" if local[0].utcoffset() == local[-1].utcoffset() else "%H:%M %Z"
    clock = [at.strftime(form) for at in local]
    clock[-1] = clock[-1].replace("00:00", "24:00", 1)
    # Asked before the means are read, so that a step which is being stored just now is not called a gap.
    span, now = await station.store.read.span(), station.clock.now()
    latest = steps.index(min(span[1], now) - STEP) if span and now < steps.end else None
    return {"day": day.isoformat(), "clock": clock, "now": (now - steps.start) / STEP, "latest": latest}


def _scored(forecast_kw: Floats, actual_kw: Floats) -> Json:
    error_kw = forecast_kw - actual_kw
    known_kw = error_kw[np.isfinite(error_kw)]
    return {
        "kw": numbers(forecast_kw),
        "error_kw": numbers(error_kw),
        "mae_kw": float(np.abs(known_kw).mean()) if len(known_kw) else None,
        "rmse_kw": float(np.sqrt(np.square(known_kw).mean())) if len(known_kw) else None,
        "bias_kw": float(known_kw.mean()) if len(known_kw) else None,
    }


@dataclass(frozen=True)
class _Succession:
    """Schedules in the order in which they were made. Each gives way to the next from where that starts."""

    steps: Steps
    schedules: Sequence[Schedule]
    reach_s: Sequence[float]  # the instant beyond which each was not, or will not be, carried out

    def power(self, of: Callable[[Schedule], Floats | None]) -> Floats:
        """One value for each step of the day."""
        starts_s, laid = self.steps.edges_s[:-1], np.full(len(self.steps), np.nan)
        for schedule, until_s in zip(self.schedules, self.reach_s, strict=True):
            if (values := of(schedule)) is not None:
                edges_s = schedule.steps.edges_s
                inside = (starts_s >= edges_s[0]) & (starts_s < until_s)
                laid[inside] = values[edges_s.searchsorted(starts_s[inside], side="right") - 1]
        return laid

    def charge(self, battery: Battery) -> Floats:
        """The state of charge at each edge of a step."""
        edges_s, laid = self.steps.edges_s, np.full(len(self.steps) + 1, np.nan)
        for schedule, until_s in zip(self.schedules, self.reach_s, strict=True):
            if (soc_pct := schedule.soc_pct.get(battery.name)) is not None:
                # A schedule holds only the ends of its steps, so its start is worked back from the first.
                kw, own_s = schedule.battery_kw[battery.name][0], schedule.steps.edges_s
                drawn_kw = kw / battery.discharge_efficiency if kw > 0 else kw * battery.charge_efficiency
                first_pct = soc_pct[0] + 100 * drawn_kw * schedule.steps.hours[0] / battery.capacity_kwh
                inside = (edges_s >= own_s[0]) & (edges_s <= until_s)
                laid[inside] = np.interp(edges_s[inside], own_s, [first_pct, *soc_pct])
        return laid


def _schedule(
    site: Site,
    steps: Steps,
    means: Series,
    encoded: Mapping[Stage, list[str]],
    delivered: Iterable[Series],
    now: datetime,
) -> Json:
    plans, corrections = (
        list(map(schedule_from_json, encoded[s])) for s in (Stage.DAY_AHEAD, Stage.HOUR_AHEAD)
    )
    # Only a correction's first step is carried out. The rest is shown for the one that is running.
    reach_s = [c.steps.edges_s[-1 if c.steps.index(now) == 0 else 1] for c in corrections]
    stages = {
        "plan": _Succession(steps, plans, [plan.steps.edges_s[-1] for plan in plans]),
        "correction": _Succession(steps, corrections, reach_s),
    }
    measured = means.rows(1, len(steps))

    def power(of: Callable[[Schedule], Floats | None], actual_kw: Floats) -> dict[str, Floats]:
        return {name: stage.power(of) for name, stage in stages.items()} | {"actual": actual_kw}

    def battery_kw(name: str) -> dict[str, Floats]:
        curves = power(lambda schedule: schedule.battery_kw.get(name), measured.columns[column_of(name)])
        return curves | (
            {} if corrections else {"setpoint": measured.columns[metering.SETPOINT.format(name)]}
        )

    def soc_pct(battery: Battery) -> dict[str, Floats]:
        actual_pct = means.columns[metering.SOC.format(battery.name)]
        return {name: stage.charge(battery) for name, stage in stages.items()} | {"actual": actual_pct}

    def group(name: str | None, members: Sequence[Battery]) -> Json:
        shares = np.array([each.capacity_kwh for each in members]) / sum(b.capacity_kwh for b in members)
        return {
            "name": name,
            "kw": _summed((1, battery_kw(each.name)) for each in members),
            "soc_pct": _summed(zip(shares, map(soc_pct, members), strict=True)),
            "soft_pct": numbers(shares @ np.array([each.operating_band_pct for each in members])),
        }

    batteries = [group(each.name, [each]) for each in site.batteries]
    utility_kw = power(lambda schedule: schedule.utility_kw, measured.columns[column_of(UTILITY)])
    price = _known_price(site, measured, delivered)
    planned_price = stages["plan"].power(lambda schedule: schedule.price_per_kwh)
    return {
        "utility_kw": _summed([(1, utility_kw)]),
        "net_load_kw": _summed(
            [(1, power(lambda schedule: schedule.net_load_kw, _net_load_kw(site, measured)))]
        ),
        "batteries": [group(None, site.batteries), *batteries] if len(batteries) > 1 else batteries,
        "contracted_kw": site.utility.contracted_kw,
        "bands": _bands(site, steps, price, planned_price),
        "plans_from": list(dict.fromkeys(steps.index(plan.steps.start) for plan in plans)),
        "notes": [{"text": note.text, "missed": note.missed} for plan in plans[-1:] for note in plan.notes],
    }


def _net_load_kw(site: Site, means: Series) -> Floats:
    """The estimate stands in for a load or an array that has no reading, such as one that is asleep."""
    columns = {}
    for each in (*site.loads, *site.pv):
        read_kw, estimated_kw = (
            means.columns[name] for name in (column_of(each.name), metering.ESTIMATED.format(each.name))
        )
        columns[column_of(each.name)] = np.where(np.isnan(read_kw), estimated_kw, read_kw)
    sums = totals(site, Series(means.start, means.step, columns)).columns
    return sums[LOAD] - sums[PV]


def _known_price(site: Site, means: Series, delivered: Iterable[Series]) -> Floats:
    """As recorded at the time, or else as delivered or in the tariff."""
    prices, recorded = Prices(site), means.columns[PRICE]
    for series in delivered:
        prices.deliver(series)
    return np.where(np.isnan(recorded), prices.over(means.start, len(means)).columns[PRICE], recorded)


def _summed(weighted: Iterable[tuple[float, Mapping[str, Floats]]]) -> Json:
    """Curves of the same name, added up. A gap in any part is a gap in the sum."""
    sums: dict[str, Floats] = {}
    for weight, curves in weighted:
        sums |= {name: sums.get(name, 0) + weight * values for name, values in curves.items()}
    return {name: numbers(values) for name, values in sums.items()}


def _bands(site: Site, steps: Steps, price: Floats, planned_price: Floats) -> list[Json]:
    """Runs of steps that share a tariff period and a price. One that only a plan has is the plan's guess."""
    bands, first = [], 0
    names = (period_name(site, start) for start in steps.starts)
    guesses = numbers(np.where(np.isnan(price), planned_price, np.nan), 6)
    for (name, price_per_kwh, guess), run in groupby(zip(names, numbers(price, 6), guesses, strict=True)):
        end = first + len(list(run))
        band = {"from": first, "to": end, "name": name, "price_per_kwh": price_per_kwh}
        bands.append(band if guess is None else band | {"guessed_per_kwh": guess})
        first = end
    return bands

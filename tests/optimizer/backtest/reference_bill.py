"""The lowest bill, worked out from the tariff's keys with none of the product's code.

The site is in UTC, and its battery holds 20 to 80 kWh, starts at 50 and moves 50 kW.
"""

from calendar import monthrange
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import highspy

EFFICIENCY = 0.9


def lowest_bill(tariff, start, step_min, load_kw, prices, earlier_kw):
    """``earlier_kw`` has the peaks of earlier billing periods, by their number: 12 * year + month."""
    lp, hours = highspy.Highs(), step_min / 60
    lp.silent()
    imports, costs, stored = [], [], 50
    for kw, price in zip(load_kw, prices, strict=True):
        bought, sold, charged, drawn = (lp.addVariable(0, most) for most in (1000, 1000, 50, 50))
        before, stored = stored, lp.addVariable(20, 80)
        lp.addConstr(bought - sold + drawn - charged == kw)
        lp.addConstr(stored == before + hours * (EFFICIENCY * charged - drawn / EFFICIENCY))
        imports.append(bought)
        costs.append(hours * (price * bought - tariff["export_price_per_kwh"] * sold))
    lp.addConstr(stored >= 50)

    times = [start + timedelta(minutes=step_min * step) for step in range(len(load_kw))]
    months = [12 * at.year + at.month - (at.day < tariff["billing_day"]) for at in times]
    for charge in tariff["demand_charges"]:
        windows = _windows(charge, times, months, imports, step_min)
        own = earlier_kw | {month: _peak(lp, charge, windows[month]) for month in windows}
        costs += _amounts(lp, charge, sorted(set(months)), own, tariff["billing_day"])

    lp.minimize(lp.qsum(costs))
    return lp.getObjectiveValue()


def _applies(charge, at):
    first, last = (int(hour[:2]) for hour in charge["hours"][0].split("-"))
    since, until = charge["seasons"][0].split("..")
    on_day = at.weekday() < 5 or charge["days"] == ["mon-sun"]
    return first <= at.hour < last and on_day and since <= f"{at:%m-%d}" <= until


def _windows(charge, times, months, imports, step_min):
    """By billing period: each window's day, and its mean import."""
    length, parts, windows = charge["window_min"], defaultdict(list), defaultdict(list)
    for at, month, bought in zip(times, months, imports, strict=True):
        for minute in range(at.minute, at.minute + step_min, 15):
            if _applies(charge, at):
                parts[month, at.date(), at.hour, minute // length].append(bought)
    for (month, day, *_), part in parts.items():
        windows[month].append((day, part))
    return windows


def _peak(lp, charge, windows):
    """The sum of the n highest is the least of n * level + the sum of what is over that level."""
    level, over = lp.addVariable(), defaultdict(lp.addVariable)
    for number, (day, part) in enumerate(windows):
        lp.addConstr(lp.qsum(part) / len(part) <= level + over[day if charge["one_peak_per_day"] else number])
    return level + lp.qsum(over.values()) / min(charge["mean_of_highest"], len(over))


def _amounts(lp, charge, months, own, billing_day):
    for number in months:
        year, month = (number - 1) // 12, (number - 1) % 12 + 1
        days = monthrange(year, month)[1]
        if charge["per"] == "year":
            if number == months[-1] or month == 12:
                year_so_far = [each for each in own if number - month < each <= number]
                yield len(year_so_far) / 12 * _cost(lp, charge, [own[each] for each in year_so_far])
                if paid := [own[each] for each in year_so_far if each < months[0]]:
                    yield -len(paid) / 12 * max(_lines(charge, max(*paid, charge["floor_kw"])))
            continue
        first = timedelta(billing_day - 1) + _first_of(year, month)
        in_season = any(_applies(charge, first + timedelta(hours=hour)) for hour in range(24 * days))
        if in_season and month in charge["billed_months"]:
            counted = [own.get(number, 0)]
            if ratchet := charge.get("ratchet"):
                counted += [
                    ratchet["share"] * own.get(each, 0)
                    for each in range(number - ratchet["months_back"], number)
                    if (each - 1) % 12 + 1 in ratchet["months"]
                ]
            yield (days if charge["per"] == "day" else 1) * _cost(lp, charge, counted)


def _first_of(year, month):
    return datetime(year, month, 1, tzinfo=UTC)


def _cost(lp, charge, counted_kw):
    billed, cost = lp.addVariable(charge["floor_kw"]), lp.addVariable()
    lp.addConstrs([billed >= kw for kw in counted_kw] + [cost >= line for line in _lines(charge, billed)])
    return cost


def _lines(charge, kw):
    """With rising tiers, the amount is the highest of these."""
    price, lines, at_start, start = charge["price_per_kw"], [charge["price_per_kw"] * kw], 0, 0
    for tier in charge["tiers"]:
        at_start += price * (tier["above_kw"] - start)
        start, price = tier["above_kw"], tier["price_per_kw"]
        lines.append(at_start + price * (kw - start))
    return lines

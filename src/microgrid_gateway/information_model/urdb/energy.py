"""A record's prices of imported and exported energy."""

from collections import defaultdict
from typing import NamedTuple

from microgrid_gateway.errors import InputError

from .record import Record, plain
from .schedules import MONTHS, Hours, Table, Week, level, named, seasons, weeks_of
from .tiers import Note, Prices, energy_prices, unit_of

_NET_METERING = "net metering"
# What each rule for export does that a tariff does not.
_RULES = {
    _NET_METERING: None,
    "net billing instantaneous": None,
    "net billing hourly": "import and export are not netted over each hour",
    "buy all sell all": "generation is not sold on a meter of its own, and offsets the load first",
}


class _Rate(NamedTuple):
    prices: Prices
    export_price: float | None  # None for the import price


def energy_keys(record: Record, note: Note) -> Table:
    structure = record.energyratestructure
    if not structure:
        note(
            "The record has no price of energy. Add price_per_kwh, which may be 0, or give prices in a series"
        )
        return _fuel_adders(record, on_export=False)
    weeks = weeks_of("energy", structure, record.energyweekdayschedule, record.energyweekendschedule)
    used = sorted(set().union(*(week.periods for week in weeks.values())))
    prices = {n: energy_prices(f"energyratestructure[{n}]", structure[n], note) for n in used}
    export_prices = _export_prices(record, prices, note)
    rates = {number: _Rate(prices[number], export_prices[number]) for number in used}
    for week in weeks.values():
        if len(found := {prices[number] for number in week.periods}) > 1 and any(p.later for p in found):
            note("Energy tiers count the month's import at all hours, not that of their own hours alone")
    shared = len(set(export_prices.values())) == 1
    keys = _export_key(rates[used[0]]) if shared else {}
    if len(set(rates.values())) == 1:
        keys = prices[used[0]].keys("price_per_kwh") | keys
    else:
        keys["periods"] = _periods(weeks, rates, with_export=not shared)
    return keys | _fuel_adders(record, on_export=set(export_prices.values()) == {None})


def _periods(weeks: dict[int, Week], rates: dict[int, _Rate], with_export: bool) -> list[Table]:
    months_of: dict[tuple[str, _Rate, Hours], list[int]] = defaultdict(list)
    named_months: dict[tuple[str, _Rate], list[int]] = defaultdict(list)
    for month, week in weeks.items():
        ranked = sorted(dict.fromkeys(rates[n] for n in sorted(week.periods)), key=lambda r: r.prices.all)
        for rank, rate in enumerate(ranked):
            name = level(rank, len(ranked))
            months_of[name, rate, week.hours_of([n for n in rates if rates[n] == rate])].append(month)
            named_months[name, rate].append(month)
    return [
        {"name": named(name, named_months[name, rate])}
        | rate.prices.keys("price_per_kwh")
        | (_export_key(rate) if with_export else {})
        | times
        | seasons(months)
        for (name, rate, hours), months in months_of.items()
        for times in hours.tables
    ]


def _export_key(rate: _Rate) -> Table:
    return {} if rate.export_price is None else {"export_price_per_kwh": rate.export_price}


def _export_prices(record: Record, prices: dict[int, Prices], note: Note) -> dict[int, float | None]:
    rule = unit_of(record.dgrules) if record.dgrules else None
    if rule and rule not in _RULES:
        raise InputError(
            f"dgrules is {plain(record.dgrules)!r}, which is no known rule for export. "
            f"Write one of {', '.join(map(str.title, _RULES))}"
        )
    if rule and _RULES[rule]:
        note(f"Left out: dgrules, {rule.title()}: {_RULES[rule]}. This matters only with generation")
    sells = {number: [tier.sell for tier in record.energyratestructure[number]] for number in prices}
    if any(len(set(each) - {None}) > 1 for each in sells.values()):
        note("Left out: the sell prices of later tiers. Export earns that of the first")
    given = {n: next((sell for sell in each if sell is not None), None) for n, each in sells.items()}
    is_netted = rule == _NET_METERING if rule else record.usenetmetering
    if is_netted is None and set(given.values()) == {None}:
        note("The record does not say what export earns, so it earns the import price")
    elif not is_netted:
        if None in given.values():
            note(
                "Export earns nothing where the record has no sell price. Set export_price_per_kwh if it does"
            )
        return {number: sell or 0 for number, sell in given.items()}
    if any(prices[number].later and not sell for number, sell in given.items()):
        note("Export earns the first tier's price, and is not taken off the kWh that the tiers count")
    # Under net metering, a sell price of 0 is a field that was left empty.
    return {number: sell or None for number, sell in given.items()}


def _fuel_adders(record: Record, on_export: bool) -> Table:
    months_of: dict[float, list[int]] = defaultdict(list)
    for month, amount in zip(MONTHS, record.fueladjustmentsmonthly, strict=True):
        months_of[amount].append(month)
    adders = [
        {"name": named("fuel adjustment", months), "import_per_kwh": amount}
        | ({"export_per_kwh": amount} if on_export else {})
        | seasons(months)
        for amount, months in months_of.items()
        if amount
    ]
    return {"adders": adders} if adders else {}

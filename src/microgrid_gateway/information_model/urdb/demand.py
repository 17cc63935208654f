"""A record's demand charges, flat and by time of use, and its ratchet."""

import re
from collections import defaultdict

from microgrid_gateway.errors import InputError

from .record import Record, Structure, plain
from .schedules import MONTHS, Hours, Table, check_periods, level, named, seasons, weeks_of
from .tiers import Note, Prices, demand_prices, unit_of
from .toml_text import inline

_USUAL_WINDOW_MIN = 15
_PROSE = ("name", "description", "demandcomments", "basicinformationcomments", "energycomments")
_RATCHET_IN_PROSE = re.compile(
    r"ratchet|(preceding|previous|prior|past|last) (\w+ )?(\(\d+\) )?(billing )?months", re.IGNORECASE
)


def demand_charges(record: Record, sizes_tiers: bool, note: Note) -> list[Table]:
    """``sizes_tiers`` says that energy tiers go by the demand, which must then be measured even if free."""
    if _has_price(record.coincidentratestructure):
        raise InputError(
            "coincidentratestructure is a charge on the demand during the utility's own peak, whose time is "
            "not known ahead. A tariff cannot state it. To import the rest, remove that field"
        )
    flat, by_time = _flat(record, sizes_tiers, note), _by_time_of_use(record, note)
    if not flat and not by_time:
        if record.lookbackpercent or any(record.demandratchetpercentage):
            note("Left out: the ratchet, as the record has no demand charge for it to raise")
        return []
    window, ratchet = _window(record, note), _ratchet(record, note)
    if ratchet and by_time:
        note(
            "Left out: a ratchet on the time-of-use demand charges, as the record does not say which "
            f"have one. Add this line to each that has one on the rate sheet:\nratchet = {inline(ratchet)}"
        )
    flat = [each | ({"ratchet": ratchet} if ratchet else {}) for each in flat]
    return [each | window for each in (*flat, *by_time)]


def _has_price(structure: Structure) -> bool:
    return any(tier.price for tiers in structure for tier in tiers)


def _flat(record: Record, sizes_tiers: bool, note: Note) -> list[Table]:
    """A price for some months has `billed_months`, so that the other months' peaks count for its ratchet."""
    field, structure = "flatdemandstructure", record.flatdemandstructure
    months_of: dict[Prices, list[int]] = defaultdict(list)
    if _has_price(structure):
        check_periods("flatdemandmonths", record.flatdemandmonths, field, structure)
        for month, number in zip(MONTHS, record.flatdemandmonths or [0] * len(MONTHS), strict=True):
            months_of[demand_prices(f"{field}[{number}]", structure[number], note)].append(month)
    else:
        months_of[Prices(0)] = list(MONTHS)
    return [
        {"name": named("demand" if any(prices.all) else "demand for energy tiers", months)}
        | _price_keys(prices, field, "flatdemandunit", record, note)
        | ({"billed_months": months} if len(months) < len(MONTHS) else {})
        for prices, months in months_of.items()
        if any(prices.all) or sizes_tiers
    ]


def _by_time_of_use(record: Record, note: Note) -> list[Table]:
    """Each period has a peak of its own in each month, so only whole months can be joined."""
    field, structure = "demandratestructure", record.demandratestructure
    if not _has_price(structure):
        return []
    months_of: dict[tuple[Prices, Hours], list[int]] = defaultdict(list)
    names: dict[tuple[Prices, Hours], str] = {}
    weeks = weeks_of("demand", structure, record.demandweekdayschedule, record.demandweekendschedule)
    for month, week in weeks.items():
        prices = {n: demand_prices(f"{field}[{n}]", structure[n], note) for n in sorted(week.periods)}
        for rank, number in enumerate(sorted(prices, key=lambda n: prices[n].all)):
            if any(prices[number].all):
                charge = prices[number], week.hours_of([number])
                months_of[charge].append(month)
                names.setdefault(charge, f"{level(rank, len(prices))} demand")
    charges = []
    for (own_prices, hours), months in months_of.items():
        first, *others = (times | seasons(months) for times in hours.tables)
        charges.append(
            {"name": named(names[own_prices, hours], months)}
            | _price_keys(own_prices, field, "demandrateunit", record, note)
            | first
            | ({"also": others} if others else {})
        )
    return charges


def _price_keys(prices: Prices, field: str, unit_field: str, record: Record, note: Note) -> Table:
    keys = prices.keys("price_per_kw")
    if not any(prices.all):
        return keys
    if min(prices.all) < 0:
        raise InputError(
            f"{field} has a price of {min(prices.all):g}, a credit for demand, which a tariff cannot state. "
            "To import the rest, set its rate and adj to 0"
        )
    unit = getattr(record, unit_field)
    own_units = [tier.unit for tiers in getattr(record, field) for tier in tiers if tier.unit]
    for where, each in ((unit_field, unit), *((f"a unit in {field}", each) for each in own_units)):
        if unit_of(each) not in ("kw", "kw daily"):
            raise InputError(
                f"{where} is {plain(each)}, and the gateway bills demand in kW only. "
                'If you can convert the prices and limits, do so, and change the unit to "kW"'
            )
    if "kw daily" not in map(unit_of, (unit, *own_units)):
        return keys
    note(f"{field} is in kW daily. That is read as a price for each day, on the month's peak")
    return keys | {"per": "day"}


def _window(record: Record, note: Note) -> Table:
    minutes = record.demandwindow or _USUAL_WINDOW_MIN
    # Some records have 0:15 written as a decimal, or hours.
    if meant := {0.15: 15, 0.25: 15, 0.3: 30, 0.5: 30, 1: 60}.get(minutes):
        note(f"demandwindow is {minutes:g}, which is read as {meant} minutes")
        minutes = meant
    if minutes not in (15, 30, 60):
        raise InputError(
            f"demandwindow is {minutes:g} minutes, and the gateway measures demand over 15, 30 or 60. "
            "To import with the nearest of those, change the field"
        )
    return {} if minutes == _USUAL_WINDOW_MIN else {"window_min": int(minutes)}


def _ratchet(record: Record, note: Note) -> Table | None:
    field, share, flags = "lookbackpercent", record.lookbackpercent, record.lookbackmonths
    if not share and (shares := set(record.demandratchetpercentage) - {0}):
        field, share = "demandratchetpercentage", max(shares)
        flags = list(map(bool, record.demandratchetpercentage))
        if len(shares) > 1:
            raise InputError(
                f"{field} differs between months, and a ratchet has one share. Give them all one"
            )
    if not share:
        for prose in _PROSE:
            if found := _RATCHET_IN_PROSE.search(str(record.others.get(prose, ""))):
                note(f"No ratchet is given, but {prose} says {plain(found[0])!r}. Check the rate sheet")
        return None
    if not 0 < share <= 100:
        raise InputError(f"{field} is {share:g}. It must be a share of 1, such as 0.8")
    if share > 1:
        note(f"{field} is {share:g}, which is read as percent")
        share = round(share / 100, 10)
    ratchet: Table = {"share": share, "months_back": record.lookbackrange or 11}
    months = [month for month, flag in zip(MONTHS, flags or (), strict=False) if flag]
    if 0 < len(months) < len(MONTHS):
        note("The ratchet's months are read as those whose peaks are carried forward")
        return ratchet | {"months": months}
    if not months and not record.lookbackrange:
        note(f"{field} comes with no months. It is read as looking back on the 11 before each bill")
    return ratchet

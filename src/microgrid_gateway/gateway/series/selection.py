"""Decides which columns to read, as what, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import EXPORT_PRICE, LOAD, PRICE, PV, column_of

from . import vocabulary
from .numbers import holds_numbers, is_number
from .options import Flags, Notify, Options, RefusalError, listed, quoted
from .table import Column, Table, columns_named
from .units import Unit, is_price, power_unit, price_unit, without_unit
from .vocabulary import plain, squeezed

PRICES = (PRICE, EXPORT_PRICE)
UTILITY_POWER = "utility_kw"  # import less export
ASSET_COLUMN = re.compile(r"[A-Za-z][A-Za-z0-9_]*_kw")
_BARE_NAMES = {LOAD: "load", PV: "pv", PRICE: "price", EXPORT_PRICE: "exportprice"}
_ANY_TARGET = "load_kw|pv_kw|price_per_kwh"


@dataclass(frozen=True)
class Selection:
    column: Column
    target: str  # its name in the series
    unit: Unit

    @property
    def is_own_format(self) -> bool:
        """Whether the header is the series file's, but for case and spaces. "Load (kW)" is an export's."""
        return self.column.name.casefold().replace(" ", "_") == self.target.casefold()


def select(
    table: Table,
    columns: Sequence[Column],
    unfolded: bool,
    options: Options,
    site: Site | None,
    with_utility: bool,
    notify: Notify,
) -> list[Selection]:
    others = [column for column in columns if column.headers or column.sample]
    if unfolded:
        others = [table.columns[-1]]
        unused = "" if options.column is None else ", so --column is not used"
        notify(f"the file is a grid of days and times of day{unused}")
    if not others:
        raise RefusalError(
            "no column holds values beside the stamps. Add one, such as load_kw", table.line(0)
        )
    if unfolded or options.column is not None or options.as_:
        column = _asked_for(others, options, unfolded)
        target = options.as_ or _meaning(column)
        if not target:
            choice = [*_naming(column, others), ("--as", _ANY_TARGET)]
            raise RefusalError(f"the file does not say what {quoted(column.name)} is", choices=[choice])
        found = {target: column}
    else:
        found = _recognised(others, site, with_utility)
        if unread := [
            each for each in others if each not in found.values() and any(map(is_number, each.sample))
        ]:
            notify(f"not read: {listed([quoted(column.name) for column in unread])}")
    chosen = [
        Selection(column, target, _unit(table, column, target, others, options, notify))
        for target, column in found.items()
    ]
    for each in chosen:
        if not each.is_own_format or each.unit.factor != 1:
            per = " in each interval" if each.unit.quantity == "energy" else ""
            notify(f"{each.target} is read from {quoted(each.column.name)}, in {each.unit.text}{per}")
        if site and each.unit.currency not in (None, site.tariff.currency):
            notify(
                f"the tariff's currency is {site.tariff.currency}, but {each.unit.currency} is not converted"
            )
    return chosen


def _naming(column: Column, among: Sequence[Column]) -> Flags:
    """The flag that picks out a column: by name, unless another has the same."""
    unique = columns_named(column.name, among) == [column]
    return [("--column", column.name if unique and column.headers else str(column.number))]


def _one_of(
    cause: str, candidates: Sequence[Column], among: Sequence[Column], target: str | None
) -> RefusalError:
    choices = [
        [*_naming(each, among), ("--as", target or _meaning(each) or _ANY_TARGET)] for each in candidates
    ]
    return RefusalError(f"{cause}: {listed([quoted(each.name) for each in candidates], 12)}", choices=choices)


def _numeric(columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column.sample and holds_numbers(column)] or list(columns)


def _asked_for(columns: Sequence[Column], options: Options, unfolded: bool) -> Column:
    if unfolded:
        return columns[0]
    if options.column is None:
        found = [each for each in _numeric(columns) if _meaning(each) == options.as_] or _numeric(columns)
        cause = f"several columns could be {options.as_}"
    else:
        found = columns_named(options.column, columns)
        cause = f"several headers start with {quoted(options.column)}"
        if not found:
            cause = f"no header starts with {quoted(options.column)}. The columns with numbers are"
            raise _one_of(cause, _numeric(columns), columns, options.as_)
    if len(found) > 1:
        raise _one_of(cause, found, columns, options.as_)
    return found[0]


def _is_named(column: Column, name: str) -> bool:
    """Whether a header is this name with, at most, a unit."""
    texts = (column.name, *column.headers)
    return squeezed(name) in {squeezed(re.sub(r"(?i)[\s_]per$", "", without_unit(text))) for text in texts}


def _bare_name(column: Column) -> str | None:
    """The column of a series file that a header names outright: "PV (W)", but not "PV (exported, W)"."""
    target = next((target for target, name in _BARE_NAMES.items() if _is_named(column, name)), None)
    qualified = target != EXPORT_PRICE and vocabulary.PARTIAL.search(plain(column.name))
    return None if qualified or (target not in PRICES and is_price(column.name)) else target


def _meaning(column: Column) -> str | None:
    """What a column holds, going by the words and the unit in its header."""
    if target := _bare_name(column):
        return target
    words = plain(column.name)
    if is_price(column.name):
        return EXPORT_PRICE if vocabulary.EXPORT.search(words) else PRICE
    load, pv = vocabulary.LOAD.search(words), vocabulary.PV.search(words)
    if vocabulary.PARTIAL.search(words) or bool(load) == bool(pv):
        return None
    return LOAD if load else PV


def _recognised(columns: Sequence[Column], site: Site | None, with_utility: bool) -> dict[str, Column]:
    """Columns by their own names first. The words of other headers only fill what is then missing."""
    found: dict[str, list[Column]] = {}
    totals = {column_of(asset.name): LOAD for asset in site.loads} if site else {}
    totals |= {column_of(asset.name): PV for asset in site.pv} if site else {}
    for column in columns:
        names = [name for name in totals if _is_named(column, name.removesuffix("_kw"))]
        names += filter(None, [_bare_name(column)])
        if with_utility and _is_named(column, UTILITY_POWER.removesuffix("_kw")) and holds_numbers(column):
            names.append(UTILITY_POWER)
        if not site and ASSET_COLUMN.fullmatch(column.name.lower()) and holds_numbers(column):
            names.append(column_of(column.name[: -len("_kw")]))
        if names and (names[0] in PRICES or not is_price(column.name)):
            found.setdefault(names[0], []).append(column)
    covered = {totals.get(name, name) for name in found}
    rest = [each for each in _numeric(columns) if not any(each in named for named in found.values())]
    rest = [column for column in rest if any(map(is_number, column.sample))]
    with_unit = [column for column in rest if power_unit(column.name) or is_price(column.name)]
    for column in with_unit or ([] if found else rest):
        if (target := _meaning(column)) and target not in covered:
            found.setdefault(target, []).append(column)
    if not found:
        cause = "no header says that it is the load, the PV or a price. The columns with numbers are"
        raise _one_of(cause, with_unit or _numeric(columns), columns, None)
    for target, rivals in found.items():
        if len(rivals) > 1:
            raise _one_of(f"several columns could be {target}", rivals, columns, target)
    return {target: found[target][0] for target in [*_BARE_NAMES, *found] if target in found}


def _unit(
    table: Table, column: Column, target: str, others: Sequence[Column], options: Options, notify: Notify
) -> Unit:
    """From the option, the header, a column of units, or the titles: the first that has one."""
    parse = price_unit if target in PRICES else power_unit
    known = "EUR/MWh, EUR/kWh, ct/kWh or the like" if target in PRICES else "W, kW, MW, Wh, kWh or MWh"
    asking: Flags = [*_naming(column, others), ("--as", target), ("--unit", "UNIT")]
    stated = next(filter(None, map(parse, reversed(column.headers))), None)
    if options.unit is not None:
        given = parse(options.unit.replace("mW", "MW"))
        if not given:
            raise RefusalError(f"{quoted(options.unit)} is not a unit for {target}. Give one: {known}")
        if stated and (stated.quantity, stated.factor) != (given.quantity, given.factor):
            notify(f"--unit {options.unit} is used, though the header says {stated.text}")
        return given
    if stated and target in PRICES and not is_price(column.name):
        raise RefusalError(
            f"{quoted(column.name)} holds energy, not a price. If not, say so", choices=[asking]
        )
    # A header that has a unit of some other kind is not overruled by one from elsewhere.
    foreign = re.search(r"[(\[/]|[km]w|(?<![a-z])[km]?va(rh?|h)?\b", column.name, re.IGNORECASE)
    unit = stated
    if not stated and not foreign:
        unit = _unit_in_rows(table, target, asking) or _unit_in_titles(table, target)
    if not unit:
        cause = f"the file does not give {quoted(column.name)} a unit that suits {target}. Give one: {known}"
        raise RefusalError(cause, choices=[asking])
    return unit


def _unit_of_text(text: str, target: str) -> Unit | None:
    if is_price(text):
        return price_unit(text) if target in PRICES else None
    return None if target in PRICES else power_unit(text)


def _unit_in_rows(table: Table, target: str, asking: Flags) -> Unit | None:
    found: dict[Unit | None, Column] = {}
    for column in table.columns:
        if any(_unit_of_text(cell, target) for cell in set(column.sample) if not cell[0].isdigit()):
            units = {cell: _unit_of_text(cell, target) for cell in dict.fromkeys(column) if cell}
            if len(set(units.values())) > 1:
                raise RefusalError(
                    f"{quoted(column.name)} gives several units: {listed([*map(quoted, units)])}",
                    choices=[[("--where", f"{column.name}={cell}")] for cell, unit in units.items() if unit],
                )
            found[next(iter(units.values()))] = column
    if len(found) > 1:
        given = [f"{quoted(column.sample[0])} under {quoted(column.name)}" for column in found.values()]
        raise RefusalError(f"several columns give a unit: {listed(given)}", table.line(0), [asking])
    return next(iter(found), None)


def _unit_in_titles(table: Table, target: str) -> Unit | None:
    # With a number before it, as in "Roof, 30 kW", a unit belongs to that number.
    titles = [re.sub(r"(?i)\d\s*[kmg]?wh?\b", "", title) for title in table.titles]
    units = {unit for title in titles if (unit := _unit_of_text(title, target))}
    if not any(vocabulary.UNIT.search(plain(title)) for title in titles):
        units = {unit for unit in units if unit.text != "W"}  # as in "12 Main Street W"
    return units.pop() if len(units) == 1 else None

"""Numbers that carry their unit, as dashboards and spreadsheets write them: ``12.5 kW``, ``$0.08``."""

import math
import re
from dataclasses import replace

from .numbers import is_gap, is_number
from .table import JOINT, Column, Table, shape_of
from .units import Unit, is_price, power_unit, price_unit

_SIGN = r"[$€£¥₩]"
_NUMBER = r"[-+\u2212]?\d(?:[\d.,'\u2019]|\s(?=\d))*"
_WITH_UNIT = re.compile(rf"(?P<number>{_NUMBER})\s?(?P<unit>[^\d\s.,][^\d\s]*)")
_WITH_SIGN = re.compile(rf"([-+\u2212]?){_SIGN}\s?({_NUMBER})|({_NUMBER})\s?{_SIGN}")


def with_units_in_headers(table: Table) -> Table:
    """The table with bare numbers. A cell that does not fit its column stays as it is, to be refused."""
    return replace(table, columns=[_bare(column) for column in table.columns])


def _bare(column: Column) -> Column:
    first = next((cell for cell in column.sample if not is_gap(cell) and not is_number(cell)), "")
    if _WITH_SIGN.fullmatch(first):
        return column.rewritten(_WITH_SIGN.pattern, r"\1\2\3")
    if not (match := _WITH_UNIT.fullmatch(first)) or not (unit := _unit(match["unit"])):
        return column
    shapes = {shape for block in column.blocks for shape in shape_of(block.text).split(JOINT)}
    stated = _unit(column.name)
    if any(map(is_number, shapes)) and (not stated or stated.factor != unit.factor):
        return column  # the bare numbers among these may be in another unit
    column = replace(column, headers=(*column.headers, f"({match['unit']})"))
    for text in {each["unit"] for each in map(_WITH_UNIT.fullmatch, shapes) if each}:
        # Dashboards scale each value on its own, so that 950 W follows 1.2 kW.
        if (own := _unit(text)) and own.quantity == unit.quantity:
            exponent = round(math.log10(own.factor / unit.factor))
            number = rf"\1e{exponent}" if exponent else r"\1"
            column = column.rewritten(rf"({_NUMBER})\s?{re.escape(text)}", number)
    return column


def _unit(text: str) -> Unit | None:
    return price_unit(text) if is_price(text) else power_unit(text)

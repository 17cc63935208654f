"""A record says where each tier ends, and a site file where each starts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from microgrid_gateway.errors import InputError

from .record import Tier, plain

# Takes a sentence on something that is left out, or that is read in one of several possible ways.
Note = Callable[[str], None]

PER_KW = "above_kwh_per_kw"
_ENERGY_KEYS = {"kwh": "above_kwh", "kwh daily": "above_kwh_per_day", "kwh/kw": PER_KW}


class Start(NamedTuple):
    key: str
    amount: float


class Prices(NamedTuple):
    """A first price, and those that follow it."""

    first: float
    later: tuple[tuple[Start, float], ...] = ()

    def keys(self, price_key: str) -> dict[str, object]:
        tiers = [{start.key: start.amount, price_key: price} for start, price in self.later]
        return {price_key: self.first} | ({"tiers": tiers} if tiers else {})

    @property
    def all(self) -> tuple[float, ...]:
        return (self.first, *(price for _, price in self.later))


def demand_prices(field: str, tiers: Sequence[Tier], note: Note) -> Prices:
    return _prices(tiers, _ends(field, tiers, lambda _: "above_kw", note))


def energy_prices(field: str, tiers: Sequence[Tier], note: Note) -> Prices:
    def key_of(tier: Tier) -> str:
        if key := _ENERGY_KEYS.get(unit_of(tier.unit or "kWh")):
            return key
        raise InputError(
            f"{field} has a tier in {plain(tier.unit)}, which a tariff cannot state. "
            "Tiers can be in kWh, kWh daily or kWh/kW: convert its max, and change its unit"
        )

    if any(tier.rate is None and tier.adj is None for tier in tiers):
        note(f"{field} has a tier without a price, which is read as 0")
    per_kw = [unit_of(tier.unit or "") == "kwh/kw" for tier in tiers]
    # A first block in kWh/kW may be a mere heading for the steps in kWh that divide it.
    # The last of those steps ends with the block.
    after = per_kw.index(True, 1) if True in per_kw[1:] else 0
    if per_kw[0] and after > 1 and tiers[0].limit and tiers[after - 1].limit is None:
        tiers = [*tiers[1 : after - 1], tiers[after - 1].model_copy(update=_end_of(tiers[0])), *tiers[after:]]
    ends = _ends(field, tiers, key_of, note)
    keys = [end.key for end in ends]
    if PER_KW in keys and (set(keys[keys.index(PER_KW) :]) != {PER_KW} or len(ends) < len(tiers) - 1):
        raise InputError(
            f"{field} has steps in kWh after or inside a block in kWh/kW, and does not say where they count "
            "from. If a unit is missing or wrong, correct it. Otherwise write the tiers from the rate sheet"
        )
    if len(set(keys)) > 1:
        note("Energy tiers are in several units. Where two overlap, the later one's price holds")
    return _prices(tiers, ends)


def unit_of(text: str) -> str:
    return " ".join(text.lower().split())


def _end_of(tier: Tier) -> dict[str, object]:
    return {"max": tier.max, "unit": tier.unit}


def _ends(field: str, tiers: Sequence[Tier], key_of: Callable[[Tier], str], note: Note) -> list[Start]:
    """Of every tier but the last that can be reached."""
    ends: list[Start] = []
    for tier in tiers[:-1]:
        if tier.limit is None:
            note(f"Left out: the tiers of {field} after one that has no max, which are never reached")
            return ends
        end = Start(key_of(tier), tier.limit)
        if any(each.key == end.key and each.amount > end.amount for each in ends):
            raise InputError(
                f"{field} has a max of {end.amount:g} after a higher one. "
                "Each max counts from zero, not from the tier before: correct the record"
            )
        ends.append(end)
    if tiers[-1].limit:
        note(
            f"Left out: the max of {tiers[-1].limit:g} on the last tier of {field}. Its price holds above too"
        )
    return ends


def _prices(tiers: Sequence[Tier], ends: list[Start]) -> Prices:
    """Without the tiers that are empty, or that change no price."""
    by_start = {end: tier.price for end, tier in zip(ends, tiers[1:], strict=False)}
    first, later = tiers[0].price, list[tuple[Start, float]]()
    one_unit = len({end.key for end in ends}) == 1
    for start, price in by_start.items():
        if start.amount == 0:
            first, later = price, []
        elif not one_unit or price != Prices(first, tuple(later)).all[-1]:
            later.append((start, price))
    return Prices(first, tuple(later))

"""What to say about a key that people expect, where the site file has another way, or none."""

import re

from .key_meaning import words_of

_CHARGE = "a table [[tariff.demand_charges]]"
_IN_CHARGE = r"tariff\.demand_charges"
_ABOUT_DEMAND = r"(?=.*\b(demand|capacity|peak|per [km]?w)\b)"

# The tables, the key's words, and the advice. The first that fits is given.
_ADVICE = (
    (
        "tariff.*",
        r"\b([km]?varh?|reactive|power factor|cos ?phi)\b",
        "Charges for reactive power or power factor cannot be expressed. Leave them out",
    ),
    (
        ".*",
        r"\b([km]?vah?|apparent|hp|horsepower)\b",
        "kVA and horsepower cannot be expressed: the gateway measures, limits and bills real power in kW. "
        "Convert the value, for kVA with the site's power factor, and use the key for kW",
    ),
    (
        "tariff.*",
        r"(?<!non )\b(coincident|triads?|\d+cp|system peak|critical peak)\b",
        "A charge on the utility's own peak (a coincident or critical peak) cannot be expressed, "
        "as its time is not known ahead. Leave it out",
    ),
    (
        "tariff.*",
        r"\b(stair\w*|steps?|brackets?|bands?)\b",
        "A staircase, in which the peak selects a fee, cannot be expressed. "
        "If each step has a price for each kW or kWh in it, write tiers",
    ),
    (
        "tariff.*",
        r"\b(full load|utili[sz]ation)\b",
        "Prices that depend on full-load hours cannot be expressed. Give those that the site pays",
    ),
    (
        r"tariff.*\.tiers",
        r"\b(maximum|up ?to|to|below|until|limit)\b",
        "A tier says where it starts, with a key such as above_kw or above_kwh. "
        "The price below the first tier is that of the table that holds the tiers",
    ),
    (
        f"tariff|{_IN_CHARGE}",
        r"\b(paid|previous|earlier|past|last)\b.*\bpeaks?\b",
        f'Earlier peaks go in {_CHARGE}, as paid_peaks_kw = {{ "2026-07" = 412 }}',
    ),
    (
        rf"tariff|{_IN_CHARGE}(\.ratchet)?",
        r"\b(ratchet|look ?back|months back|share)\b|^pct$",
        f"A ratchet goes in {_CHARGE}, as ratchet = {{ share = 0.8, months_back = 11 }} for 80 %",
    ),
    (
        f"tariff|{_IN_CHARGE}",
        rf"^{_ABOUT_DEMAND}.*\b(year|annum)\b",
        f'For a price on the year\'s peak, write {_CHARGE} with price_per_kw and per = "year". '
        'For a yearly price that is billed on each month\'s peak, give a twelfth of it, with per = "month"',
    ),
    (
        f"tariff|{_IN_CHARGE}",
        rf"^{_ABOUT_DEMAND}.*\bper (day|month)\b",
        f'Write {_CHARGE} with price_per_kw, and with per = "day" or per = "month"',
    ),
    (
        f"tariff|{_IN_CHARGE}",
        r"\b(minimum|floor)\b.*\b(demand|kw)\b",
        f"The least demand that is billed is floor_kw, in {_CHARGE}",
    ),
    (
        _IN_CHARGE,
        r"^months?$",
        "To measure the peak in some months only, write seasons. To bill it in some, write billed_months",
    ),
    (
        r"tariff\.periods",
        r"\b(demand|per [km]?w)\b",
        f"For a demand charge in these hours, write {_CHARGE} with the same hours. "
        "One for all hours goes under [tariff], above the periods",
    ),
    (
        "tariff",
        rf"^{_ABOUT_DEMAND}(?!.*\b[km]?wh\b)|\bwindow\b",
        f"Write {_CHARGE}, which takes price_per_kw, hours, days, seasons, window_min and tiers",
    ),
    (
        "tariff.*",
        r"\b(tax|vat|gst)\b",
        "A tax in percent is a factor under [tariff]: import_tax_factor = 1.19 for 19 %, and likewise "
        "export_tax_factor. A tax on each kWh is a table [[tariff.adders]]",
    ),
    (
        r"tariff|tariff\.periods",
        r"\b(adder|surcharge|markup|levy|margin|grid|network)\b",
        "An amount on top of the price of each kWh is a table [[tariff.adders]]",
    ),
    (
        r"tariff|tariff\.periods",
        r"^export charge\b",
        "A fee on export is a table [[tariff.adders]] with a negative export_per_kwh",
    ),
    (
        r"tariff|tariff\.periods",
        r"^((import|energy) (price|rate|charge)|rate)( per kwh)?$",
        "The price of each imported kWh is price_per_kwh",
    ),
    (
        "tariff",
        r"\b(peak|night|weekend|summer|winter)\b|^(hours|days|seasons)$",
        "A price for some hours, days or seasons is a table [[tariff.periods]]",
    ),
    (
        r"tariff\.(periods|adders)|.*\.also",
        r"^months?$",
        'Months are written as their first and last day: seasons = ["06-01..09-30"]',
    ),
    (
        "tariff",
        r"^minimum charge\b",
        "The least that is billed is minimum_bill_per_month, minimum_bill_per_day or minimum_bill_per_year",
    ),
    (
        r"tariff\.adders",
        r"^(price|amount) per kwh$",
        "Write import_per_kwh for an amount on import, or export_per_kwh for one on export",
    ),
    (
        r"tariff|tariff\.periods",
        r"\bfeed ?in\b",
        "What each exported kWh earns is export_price_per_kwh",
    ),
    (
        "batteries",
        r"^(round ?trip )?efficiency( pct)?$|^rte$",
        "Give each way its own, as charge_efficiency and discharge_efficiency. "
        "For a round trip of 0.81, each is its square root, 0.9",
    ),
    (
        "batteries",
        r"^(?=.*\bsoc\b).*\b(minimum|maximum|minute)\b",
        "Limits come in pairs, lowest first: soc_hard_pct = [10, 90] is never crossed, "
        "and soc_soft_pct = [20, 80] only to hold the contract",
    ),
    (
        "utility",
        r"^(maximum import|import limit|maximum|limit)( [km]?w)?$",
        "The limit on import is contracted_kw, and the limit on export is export_limit_kw",
    ),
)


def advice_on(table: str, key: str) -> str | None:
    """``table`` is a path such as "tariff.periods"."""
    words = " ".join(words_of(key))
    fits = (
        text for tables, looks, text in _ADVICE if re.fullmatch(tables, table) and re.search(looks, words)
    )
    return next(fits, None)

"""Units of power, energy and price, as headers write them."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from . import vocabulary

_LONGEST = 300  # beyond this, a text is prose
_KILO = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
_UNIT = re.compile(
    r"""(?: (?<![^\W\d_]) | (?-i:(?<=[a-z]{2})(?=[kKM]W)) )  # the start of a word, as in LoadkW too
    (?P<prefix> [kmg] | (?:kilo|mega|giga|k|(?<=[(\[])[mg]) [ _-]? | ) w(?:atts?)?
    (?P<hours> [ _.·*-]? (?:h|hrs?|hours?|stunden?) )? (?![^\W_])
    (?P<per> \s*/\s*[^\s)\]]+ | [ _]per[ _](?:h|hour)\b )?""",
    re.IGNORECASE | re.VERBOSE,
)
# As Russian, Ukrainian and Bulgarian write W, kW, kWh and the like.
_CYRILLIC_UNIT = re.compile(r"\b[кМГ]?Вт(?:[ .·*-]?(?:ч|год))?\b")
_CYRILLIC_TO_LATIN = str.maketrans("кМГВчг", "kMGWhh", "тод")
_MULTIPLIER = re.compile(
    r"(?<![\w.])(x ?\d+|[mg](?= )|10+|1[ ,.]000|0[.,]0*1|10\^\d|thousands?|tsd\.?)[ x*]*$", re.I
)
_PER_HOUR = re.compile(r"(/|_?per_?)(h|hr|hour)")
_PER_INTERVAL = re.compile(r"/(\d+|\d*min\w*|hh|interval\w*)")
_MONEY = re.compile(r"(?P<money>[^\s_(\[/]*?)[\s_]*(?P<per>/|(?<![a-z])per)?[\s_]*$", re.IGNORECASE)
_CENT_WORD = r"(?:euro|us)?cents?|centimes?|[oöø]re|pence|rappen|paise|senti?"
# Letters that mean a cent only right before the unit: elsewhere CT may be Connecticut.
_CENT = re.compile(
    rf"(?i:{_CENT_WORD}|(?:c|cts?|cents?)\.?(?:€|eur)?|€ ?(?:c|ct|cent)|p|snt|rp\.?|gr)|¢|GBp|GBX|USc"
)
_CURRENCY = re.compile(
    r"[A-Za-z]{0,2}[$€£¥₩₹₽₺]|(?i:eur|euros?|usd|gbp|chf|nok|sek|dkk|aud|nzd|cad|pln|kr\.?|kč|zł|rs\.?|ft|lei"
    r"|dollars?|won|yen|yuan|грн|руб\.?|лв\.?|원|円|元)"  # noqa: RUF001
)
_ANY_MONEY = "money"
_CURRENCY_CODE = re.compile(r"[A-Z]{3}")

Quantity = Literal["power", "energy", "price"]


@dataclass(frozen=True)
class Unit:
    text: str
    quantity: Quantity
    factor: float  # to kW, kWh, or money per kWh

    @property
    def currency(self) -> str | None:
        """A price's ISO 4217 code, where the unit leaves no doubt of it."""
        money = self.text.partition(" per ")[0].replace("€", "EUR").replace("£", "GBP")
        return money if self.quantity == "price" and _CURRENCY_CODE.fullmatch(money) else None


def _in_latin(text: str) -> str:
    ordinary = unicodedata.normalize("NFKC", text[:_LONGEST])
    return _CYRILLIC_UNIT.sub(lambda unit: unit[0].translate(_CYRILLIC_TO_LATIN), ordinary)


def _mentions(text: str) -> list[re.Match[str]]:
    """Where a text names a unit. Those in brackets, and then those of several letters, outrank the rest."""
    found = [
        match
        for match in _UNIT.finditer(_in_latin(text))
        if not match[0].startswith("mW")  # a milliwatt, or a slip of the shift key
    ]
    bracketed = [match for match in found if re.search(r"[(\[][^)\]]*$", match.string[: match.start()])]
    longer = [match for match in found if len(match[0]) > 1]
    return bracketed or longer or [match for match in found if match.end() == len(match.string)]


def _prefix(match: re.Match[str]) -> str:
    return match["prefix"][:1].upper().replace("K", "k")


def _the_one(units: list[Unit | None]) -> Unit | None:
    agreed = len({unit and (unit.quantity, unit.factor) for unit in units}) == 1
    return units[0] if agreed else None


def power_unit(text: str) -> Unit | None:
    """The unit of power or energy that a text names, if it names exactly one."""
    return _the_one([_power_unit(match) for match in _mentions(text)])


def _power_unit(match: re.Match[str]) -> Unit | None:
    before, per = match.string[: match.start()], "".join((match["per"] or "").lower().split())
    if _MULTIPLIER.search(before) or re.search(r"(/|(?<![a-z])per)[\s_]*$", before, re.IGNORECASE):
        return None
    prefix = _prefix(match)
    if match["hours"] and (not per or _PER_INTERVAL.fullmatch(per)):
        return Unit(f"{prefix}Wh", "energy", _KILO[prefix])
    if _PER_HOUR.fullmatch(per) if match["hours"] else not per:
        return Unit(f"{prefix}W", "power", _KILO[prefix])
    return None


def price_unit(text: str) -> Unit | None:
    """The unit of a column that is known to hold prices: so ``MWh`` alone means per MWh."""
    return _the_one([_price_unit(match) for match in _mentions(text) if match["hours"]])


def _price_unit(match: re.Match[str]) -> Unit | None:
    per_kwh, energy = 1 / _KILO[_prefix(match)], f"{_prefix(match)}Wh"
    money, per = _money(match)
    if _MULTIPLIER.search(match.string[: match.start()]):
        return None
    if _CENT.fullmatch(money) or re.search(rf"\b({_CENT_WORD})\b", vocabulary.plain(match.string)):
        return Unit(f"hundredths per {energy}", "price", per_kwh / 100)
    if _CURRENCY.fullmatch(money) or (per and _CURRENCY_CODE.fullmatch(money)):
        return Unit(f"{money} per {energy}", "price", per_kwh)
    # An unknown word before the stroke may well be some country's cent.
    if per == "/" and money and not _says(money, vocabulary.PRICE, vocabulary.RATE):
        return None
    return Unit(f"{_ANY_MONEY} per {energy}", "price", per_kwh)


def _money(match: re.Match[str]) -> tuple[str, str]:
    """The word before a unit, and the stroke or "per" between them if there is one."""
    found = _MONEY.search(match.string[max(match.start() - 40, 0) : match.start()])
    return (found["money"], found["per"] or "") if found else ("", "")


def _says(text: str, *kinds: re.Pattern[str]) -> bool:
    return any(words.search(vocabulary.plain(text)) for words in kinds)


def is_price(header: str) -> bool:
    """Whether a header speaks of money for each unit of energy. "Night rate (kWh)" does not."""
    for match in _mentions(header):
        (money, per), unit = _money(match), _price_unit(match)
        names_money = unit and not unit.text.startswith(_ANY_MONEY)
        if match["hours"] and (
            _says(header, vocabulary.PRICE)
            or _CURRENCY.fullmatch(money)
            or (per and (names_money or _says(header, vocabulary.RATE)))
        ):
            return True
    return False


def without_unit(header: str) -> str:
    """What a header says besides its unit and anything in brackets."""
    return _UNIT.sub("", re.sub(r"[(\[][^)\]]*[)\]]", "", _in_latin(header))).strip(" _-,/")

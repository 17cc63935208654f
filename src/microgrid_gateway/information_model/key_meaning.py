"""What the name of a key says, so that a misspelling can be told from a key that means something else."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from difflib import SequenceMatcher
from math import prod
from typing import NamedTuple, Self

# Each unit's dimension, and its size in any one unit of that dimension.
_UNITS = {
    **{f"{prefix}w": ("power", size) for prefix, size in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))},
    **{f"{prefix}wh": ("energy", size) for prefix, size in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))},
    **{"v": ("voltage", 1), "kv": ("voltage", 1e3), "pct": ("ratio", 0.01), "fraction": ("ratio", 1)},
    **{"ms": ("time", 1e-3), "s": ("time", 1), "minute": ("time", 60), "hour": ("time", 3600)},
    **{"day": ("time", 86_400), "month": ("calendar", 1), "year": ("calendar", 12)},
}
# These are units only as in `per_day` or `history_days`, and not as in `billing_day` or `hours`.
_ALSO_NOUNS = ("hour", "day", "month", "year")
_SYNONYMS = {
    **{"percent": "pct", "percentage": "pct", "sec": "s", "second": "s", "h": "hours", "mins": "minute"},
    **{"daily": "per day", "monthly": "per month", "yearly": "per year", "annual": "per year"},
    **{"min": "minimum", "max": "maximum", "eff": "efficiency", "user": "username", "tz": "timezone"},
    **{"charging": "charge", "discharging": "discharge", "contract": "contracted", "sell": "export"},
    **{"buy": "import", "fee": "charge", "rating": "rated", "cert": "certificate", "directory": "dir"},
    **{"standing": "fixed", "customer": "fixed"},
}
# A key that lacks one of these words never stands for a key that has it.
_DECISIVE = {
    *("import", "export", "charge", "discharge", "minimum", "maximum", "hard", "soft", "above", "below"),
    *("kva", "kvar", "kvah", "kvarh", "kwp", "hp", "ah", "dc", "cent", "ct", "week", "quarter"),
    *("no", "non", "not", "off", "read", "write", "start", "end", "initial", "final"),
}
_TYPO = 0.75


def folded(text: object) -> str:
    return unicodedata.normalize("NFKC", str(text)).casefold()


def is_typo(written: str, word: str) -> bool:
    """A slip of the finger. A prefix such as "un" or "dis" is not one."""
    if abs(len(written) - len(word)) > 1 or len(word) < 3:
        return False
    return sorted(written) == sorted(word) or SequenceMatcher(None, written, word).ratio() >= _TYPO


def words_of(key: str) -> list[str]:
    """In lower case, and each in its usual form."""
    parts = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", key[:100])))
    if parts[1:] and parts[-1] == "min":
        parts[-1] = "minute"
    return " ".join(_SYNONYMS.get(part) or _SYNONYMS.get(_singular(part), part) for part in parts).split()


def _singular(word: str) -> str:
    return re.sub(r"ies$", "y", word).removesuffix("s") if len(word) > 3 else word


class _Unit(NamedTuple):
    dimension: str
    power: int  # -1 after "per"
    size: float


@dataclass(frozen=True)
class Meaning:
    words: frozenset[str]
    units: tuple[_Unit, ...]

    @classmethod
    def of(cls, key: str, known_keys: Collection[str] = ()) -> Self:
        """Typos are mended where one of ``known_keys`` has the word."""
        known = {word for each in known_keys for word in (*words_of(each), *each.split("_"))}
        words, units, before = set(), [], None
        for written in words_of(" ".join(_mended(each, known) for each in words_of(key)) if known else key):
            word = _singular(written)
            is_noun = word in _ALSO_NOUNS and before != "per" and (word == written or before is None)
            if word in _UNITS and not is_noun:
                dimension, size = _UNITS[word]
                units.append(_Unit(dimension, -1 if before == "per" else 1, size))
            elif word != "per":
                words.add(word)
            before = word
        return cls(frozenset(words), tuple(sorted(units)))

    def as_share(self) -> "Meaning":
        """For a key whose value is a share of 1, which its name does not say."""
        return Meaning(self.words, self.units or (_Unit("ratio", 1, 1),))

    def factor_to(self, key: "Meaning", context: Collection[str] = ()) -> float | None:
        """What a value must be multiplied by to mean the same under ``key``. None if it cannot.

        ``context`` has words that go without saying, such as the name of the table.
        """
        if not key.words <= self.words <= key.words.union(context):
            return None
        if self._dimensions == key._dimensions:
            return self._size / key._size
        return 1 if self.words and self._measured_like(key) else None

    def nearness(self, key: "Meaning") -> float:
        """From 0 to 1. It is 0 for a key that plainly means something else."""
        if (self.words - key.words) & _DECISIVE or not self._measured_like(key):
            return 0
        return len(self.words & key.words) / max(len(self.words | key.words), 1)

    def _measured_like(self, key: "Meaning") -> bool:
        """Whether the key has the same kinds of unit, or adds to those that are written."""
        return self._dimensions == key._dimensions or set(self.units) <= set(key.units)

    @property
    def _dimensions(self) -> list[tuple[str, int]]:
        return [(unit.dimension, unit.power) for unit in self.units]

    @property
    def _size(self) -> float:
        return prod(float(unit.size**unit.power) for unit in self.units)


def _mended(word: str, known: Collection[str]) -> str:
    if word in known or _singular(word) in _DECISIVE or _singular(word) in _UNITS:
        return word
    near = sorted(each for each in {*known, *_DECISIVE} if is_typo(word, each))
    return max(
        near, key=lambda each: (SequenceMatcher(None, word, each).ratio(), each in known), default=word
    )

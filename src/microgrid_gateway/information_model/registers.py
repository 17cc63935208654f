"""How a site file names a value in a Modbus device, such as ``holding:40083:int16 sf=40084``."""

import re
import struct
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, Self

WordOrder = Literal["high_first", "low_first"]

# Each type's letter in the struct module.
FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_LAST_ADDRESS = 0xFFFF
_OPTIONS = ("words", "sf", "na", "bit")


class Table(StrEnum):
    HOLDING = "holding"
    INPUT = "input"
    COIL = "coil"
    DISCRETE = "discrete"

    @property
    def has_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)


@dataclass(frozen=True, slots=True)
class Register:
    """One value: a coil, a discrete input, or up to four registers in a row."""

    table: Table
    address: int  # as on the wire, counted from 0
    type: str = "uint16"
    low_first: bool = False
    sf: int | None = None  # the address of a power of ten, in the same table
    na: frozenset[int] = frozenset()  # the bit patterns that mean "not available"
    bit: int | None = None  # 0 is the least significant

    @property
    def count(self) -> int:
        return struct.calcsize(">" + FORMATS[self.type]) // 2

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.count)

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def is_writable(self) -> bool:
        return self.table in (Table.HOLDING, Table.COIL) and self.bit is None

    @classmethod
    def parse(cls, node: str, word_order: WordOrder = "high_first") -> Self:
        """Raises ValueError, with what to write instead."""
        try:
            return cls._parse(node, word_order)
        except ValueError as error:
            raise ValueError(f"{node!r} is no Modbus node. {error}") from None

    @classmethod
    def _parse(cls, node: str, word_order: str) -> Self:
        place, *rest = node.split() or [""]
        parts = re.fullmatch(rf"({'|'.join(Table)}):(\w+)(?::(\w+))?", place)
        if not parts:
            raise ValueError(f"Write one such as input:52:float32 or coil:3, in {', '.join(Table)}")
        table, address, kind = Table(parts[1]), _number(parts[2], "an address", 0, _LAST_ADDRESS), parts[3]
        if table.has_bits:
            if kind or rest:
                raise ValueError(f"A bit has no type or options, so write {table}:{address}")
            return cls(table, address)
        if kind not in FORMATS:
            raise ValueError(f"Give it a type, as in {table}:{address}:int16, from {', '.join(FORMATS)}")
        options = {name: text for name, _, text in (each.partition("=") for each in rest)}
        if len(options) < len(rest) or not all(name in _OPTIONS and options[name] for name in options):
            raise ValueError("Its options are words=, sf=, na= and bit=, each once and without spaces")
        if (word_order := options.get("words", word_order)) not in ("high_first", "low_first"):
            raise ValueError("Write words=high_first or words=low_first")
        plain = cls(table, address, kind)
        bits = 16 * plain.count
        if plain.addresses[-1] > _LAST_ADDRESS:
            raise ValueError(f"It ends beyond the last address, {_LAST_ADDRESS}")
        sf = _number(options["sf"], "the address in sf", 0, _LAST_ADDRESS) if "sf" in options else None
        bit = _number(options["bit"], "a bit", 0, bits - 1) if "bit" in options else None
        if sf is not None and sf in plain.addresses:
            raise ValueError("sf is the address of another register, which holds a power of ten")
        if bit is not None and (plain.is_float or sf is not None):
            raise ValueError("A bit is taken from an integer without a scale factor")
        na = frozenset(_pattern(each, plain) for each in options["na"].split(",")) if "na" in options else ()
        return cls(table, address, kind, word_order == "low_first", sf, frozenset(na), bit)


def terms_of(node: str, word_order: WordOrder = "high_first") -> list[tuple[int, Register]]:
    """The registers of a node that may be a sum, each with its sign."""
    parts = ["+", *re.split(r"\s([-+])\s", node)]
    terms = [
        (int(f"{sign}1"), Register.parse(text, word_order))
        for sign, text in zip(parts[::2], parts[1::2], strict=True)
    ]
    if len(terms) > 1 and any(each.table.has_bits or each.bit is not None for _, each in terms):
        raise ValueError(f"{node!r} adds up bits. Only numbers can be added")
    return terms


def _number(text: str, what: str, low: int, high: int) -> int:
    if re.fullmatch(r"-?[0-9]{1,20}|0x[0-9A-Fa-f]{1,16}", text):
        number = int(text, 16 if "x" in text else 10)
        if low <= number <= high:
            return number
    raise ValueError(f"Write {what} as a whole number from {low} to {high}, in decimal or as 0x1F")


def _pattern(text: str, register: Register) -> int:
    """In hexadecimal it is the bits themselves, and in decimal the value that they stand for."""
    size = 1 << (16 * register.count)
    number = _number(text, "na", -size // 2, size - 1)
    if register.is_float and "x" not in text:
        return int.from_bytes(struct.pack(">" + FORMATS[register.type], number))
    return number % size

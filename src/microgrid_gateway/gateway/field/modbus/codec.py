"""Between numbers and the 16-bit words of Modbus registers."""

import math
import struct
from collections.abc import Sequence

from microgrid_gateway.information_model.registers import FORMATS, Register

# SunSpec's range for a scale factor. Anything beyond it is a marker, or the wrong register.
_LARGEST_EXPONENT = 10


class NotAvailable(Exception):
    """The registers hold a marker in place of a value."""


def decode(register: Register, words: Sequence[int], exponent: int = 0) -> int | float | bool:
    """value = raw * 10^exponent. Raises NotAvailable."""
    if register.table.has_bits:
        return bool(words[0])
    data = struct.pack(f">{register.count}H", *(reversed(words) if register.low_first else words))
    raw: int | float = struct.unpack(">" + FORMATS[register.type], data)[0]
    if int.from_bytes(data) in register.na or not math.isfinite(raw):
        raise NotAvailable(f"not available: 0x{data.hex().upper()}")
    if register.bit is not None:
        return bool(int.from_bytes(data) >> register.bit & 1)
    return _shifted(raw, exponent)


def encode(register: Register, value: float, exponent: int = 0) -> list[int]:
    """The nearest that the register can hold. Raises ValueError for a value beyond its range."""
    if register.table.has_bits:
        if value not in (0, 1):
            raise ValueError(f"a coil cannot hold {value:g}")
        return [int(value)]
    try:
        raw = _shifted(value, -exponent)
        if not math.isfinite(raw):
            raise OverflowError
        data = struct.pack(">" + FORMATS[register.type], raw if register.is_float else round(raw))
    except (struct.error, OverflowError):
        scaled = f" with the scale factor {exponent}" if exponent else ""
        raise ValueError(f"{value:g} does not fit {register.type}{scaled}") from None
    if int.from_bytes(data) in register.na:
        raise ValueError(f"{value:g} would mean 'not available'")
    words = list(struct.unpack(f">{register.count}H", data))
    return words[::-1] if register.low_first else words


def exponent_of(word: int) -> int:
    """The power of ten in a scale factor's register. Raises NotAvailable."""
    exponent = word - 0x10000 if word & 0x8000 else word
    if abs(exponent) > _LARGEST_EXPONENT:
        raise NotAvailable(f"its scale factor is not available: 0x{word:04X}")
    return exponent


def _shifted(value: float, exponent: int) -> float:
    """Dividing by ten is exact more often than multiplying by a tenth."""
    power: int = 10 ** abs(exponent)
    return value * power if exponent >= 0 else value / power

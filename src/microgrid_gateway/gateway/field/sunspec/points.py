"""A SunSpec point: where it lies in its model, and how its registers become a value and back."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_address

Value = int | float | str | None  # None is "not implemented"

_SIGNED = ("int16", "int32", "int64", "sunssf")
_TEXTS = ("string", "ipaddr", "ipv6addr", "eui48")
_LARGEST_SCALE_FACTOR = 10


@dataclass(frozen=True, slots=True)
class Point:
    name: str
    type: str
    offset: int  # from the model's id register
    size: int
    scale_factor: str | int = 0  # a power of ten, or the name of the point that holds one
    units: str = ""
    writable: bool = False
    symbols: Mapping[int, str] = field(default_factory=dict)

    @property
    def end(self) -> int:
        return self.offset + self.size

    @property
    def is_number(self) -> bool:
        return self.type not in _TEXTS

    def decode(self, words: Sequence[int]) -> Value:
        """The value before scaling."""
        data = struct.pack(f">{self.size}H", *words)
        if not self.is_number:
            return self._text(data)
        if self.type.startswith("float"):
            number: float = struct.unpack(">f" if self.size == 2 else ">d", data)[0]
            if self.size == 2 and not number.is_integer():
                number = float(f"{number:.7g}")  # all the digits that it has: 50.05, not 50.04999923706055
            return number if math.isfinite(number) else None
        raw = int.from_bytes(data, signed=self.type in _SIGNED)
        is_absurd = self.type == "sunssf" and abs(raw) > _LARGEST_SCALE_FACTOR
        return None if raw == self._not_implemented or is_absurd else raw

    def encode(self, raw: float) -> list[int]:
        """Raises OverflowError for what does not fit, or would read as "not implemented"."""
        if not math.isfinite(raw):
            raise OverflowError
        if self.type.startswith("float"):
            data = struct.pack(">f" if self.size == 2 else ">d", raw)
        elif round(raw) == self._not_implemented:
            raise OverflowError
        else:
            data = round(raw).to_bytes(2 * self.size, signed=self.type in _SIGNED)
        return list(struct.unpack(f">{self.size}H", data))

    @property
    def _not_implemented(self) -> int:
        if self.type.startswith("acc"):
            return 0
        bits = 16 * self.size
        return -(1 << bits - 1) if self.type in _SIGNED else (1 << bits) - 1

    def _text(self, data: bytes) -> str | None:
        if not any(data) or data.endswith(b"\xff" * min(len(data), 6)):
            return None
        if self.type == "string":
            return data.partition(b"\0")[0].decode(errors="replace") or None
        return data[2:].hex(":").upper() if self.type == "eui48" else str(ip_address(data))


def scaled(number: float, exponent: int) -> float:
    """number * 10^exponent. Dividing gives 49.99 where multiplying by 0.01 would leave a remainder."""
    power: int = 10 ** abs(exponent)
    return number * power if exponent >= 0 else number / power

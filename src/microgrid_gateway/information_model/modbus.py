"""Where a Modbus device is, and how it likes to be spoken to."""

import re
from dataclasses import dataclass
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from .registers import WordOrder
from .section import Section

Rewriting = Literal["always", "on_change"]

SCHEMES = ("modbus", "modbus-rtu", "modbus-rtu-tcp")
_SERIAL_KEYS = {"baud": r"[1-9][0-9]{2,5}", "parity": "[NEO]", "stop_bits": "[12]"}


@dataclass(frozen=True)
class Endpoint:
    place: str  # a host, or a serial port
    port: int | None  # None for a serial port
    is_rtu: bool
    baud: int = 9600
    parity: str = "N"
    stop_bits: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError, with what to write instead."""
        url = urlsplit(text)
        if url.scheme == "modbus-rtu":
            return cls._serial(text)
        extras = url.path.strip("/") or url.query or url.fragment or url.username
        if url.scheme not in SCHEMES or not url.hostname or url.port == 0 or extras:
            raise ValueError(
                f"{text!r} is not a Modbus endpoint. Write modbus://host, modbus://host:port or "
                "modbus-rtu:///dev/ttyUSB0, and give the unit id apart"
            )
        return cls(url.hostname, url.port or 502, is_rtu=url.scheme != "modbus")

    @classmethod
    def _serial(cls, text: str) -> Self:
        place, _, query = text.partition("://")[2].partition("?")
        pairs = [each.partition("=")[::2] for each in query.split("&") if each]
        keys = dict(pairs)
        is_port = re.fullmatch(r"/[^\s\0]+|COM[0-9]+", place) and "://" not in place
        are_known = all(key in _SERIAL_KEYS and re.fullmatch(_SERIAL_KEYS[key], keys[key]) for key in keys)
        if not is_port or not are_known or len(keys) < len(pairs):
            raise ValueError(
                f"{text!r} is not a serial line. Write one such as modbus-rtu://COM3 or "
                "modbus-rtu:///dev/ttyUSB0?baud=9600&parity=N&stop_bits=1, with parity N, E or O"
            )
        baud, stop_bits = int(keys.get("baud", cls.baud)), int(keys.get("stop_bits", cls.stop_bits))
        return cls(place, None, True, baud, keys.get("parity", cls.parity), stop_bits)


class Modbus(Section):
    """What a Modbus device needs that others do not. [Modbus](modbus.md) has examples."""

    word_order: WordOrder = "high_first"
    """Which 16 bits of a longer value have the lowest address."""
    max_registers: int = Field(default=125, ge=4, le=125)
    """The most that one request reads."""
    max_gap: int = Field(default=0, ge=0, le=123)
    """How many unmapped registers in a row may be read to save a request. Many devices refuse any."""
    write_function: Literal["auto", "single", "multiple"] = "auto"
    """`single` is functions 5 and 6, `multiple` is 15 and 16, and `auto` is `single` where the value fits."""
    pause_s: float = Field(default=0, ge=0, le=1)
    """The quiet that the device needs before each request."""
    connect_pause_s: float = Field(default=0, ge=0, le=10)
    """The wait between connecting and the first request."""


class ModeRegister(Section):
    """An enable or mode register that is written with a setpoint. Give `value`, or the other three."""

    node: str = Field(min_length=1)
    """A holding register or a coil."""
    value: int | None = None
    """What it must hold, whatever the setpoint."""
    charge: int | None = None
    """What it must hold while the battery is to charge."""
    discharge: int | None = None
    """What it must hold while the battery is to discharge."""
    idle: int | None = None
    """What it must hold while the setpoint is zero."""
    order: Literal["before", "after"] = "before"
    """Whether it is written before the setpoint or after it."""
    write: Rewriting = "on_change"
    """`always` is for a register that the device wants renewed, or clears by itself."""

    @property
    def values(self) -> list[int]:
        return [each for each in (self.value, self.charge, self.discharge, self.idle) if each is not None]

    def value_for(self, discharge: float) -> int:
        by_direction = self.discharge if discharge > 0 else self.charge if discharge < 0 else self.idle
        return next(each for each in (self.value, by_direction) if each is not None)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.values) != (3 if self.value is None else 1):
            raise ValueError("give either value, or all of charge, discharge and idle")
        return self

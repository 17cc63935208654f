"""The reference of a data attribute in an IED, as ``scl points`` lists it and a device's mapping takes it."""

import re
from dataclasses import dataclass
from typing import Self

_NAME = "[A-Za-z][A-Za-z0-9_]*"
_REFERENCE = re.compile(rf"({_NAME})/({_NAME})((?:\.{_NAME}){{2,}})")
_SETTINGS = (("setVal",), ("setMag", "f"), ("setMag", "i"))


@dataclass(frozen=True)
class Reference:
    """It has no functional constraint: the IED is asked for that."""

    device: str
    node: str
    path: tuple[str, ...]  # the data object, and on to the attribute

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := _REFERENCE.fullmatch(text)):
            raise ValueError(
                f"{text!r} is no IEC 61850 reference. Write one such as IED1Bat/MMXU1.TotW.mag.f, "
                "as `scl points` lists them"
            )
        return cls(match[1], match[2], tuple(match[3][1:].split(".")))

    @property
    def is_control(self) -> bool:
        return self.path[1:3] == ("Oper", "ctlVal")

    @property
    def is_writable(self) -> bool:
        return self.is_control or self.path[1:] in _SETTINGS

"""Which points carry a battery's setpoint or an array's limit, and in which order they are written.

Power is in watts, and positive out of the device, as in model 701.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from .equipment import Equipment, Unavailable
from .models import Block
from .points import scaled

_DISABLED, _ENABLED = 0, 1
_PERCENT, _WATTS = 0, 1  # WSetMod
_BOTH_RATES = 0b11  # StorCtl_Mod
_FROM_GRID = 1  # ChaGriSet
# These makers keep a limit's enable in flash, which rewriting wears out.
_ENABLE_ONCE = ("SMA",)


@dataclass(frozen=True, slots=True)
class Write:
    """One request, so that neighbouring points change together."""

    address: int
    words: tuple[int, ...]
    name: str


@dataclass(frozen=True, slots=True)
class Order:
    settings: list[Write]  # first, so that no command is ever in force without its timer
    commands: list[Write]
    watts: float  # what the registers then stand for, after rounding


class Control(Protocol):
    @property
    def block(self) -> Block: ...

    @property
    def timer(self) -> str:
        """The point that holds the reversion time."""

    def in_force_w(self) -> float | None:
        """None if the control is off."""

    def order(self, watts: float, revert_s: int) -> Order:
        """Raises Unavailable for what the device cannot take."""


@dataclass(frozen=True)
class PowerSetpoint:
    """Model 704: in watts where the device has WSet, or else in percent of WMax."""

    block: Block
    most_w: float | None = None
    timer: str = "WSetRvrtTms"

    def in_force_w(self) -> float | None:
        if self.block["WSetEna"] != _ENABLED:
            return None
        if self.holds_zero:
            return 0
        if self._selected == "WSet":
            return self.block.number("WSet")
        percent = self.block.number("WSetPct")
        return None if percent is None else percent / 100 * _rating(self.most_w, "WMax")

    def order(self, watts: float, revert_s: int) -> Order:
        block = self.block
        if self._has_watts:
            name, mode, unit_w = "WSet", _WATTS, 1.0
        else:
            name, mode, unit_w = "WSetPct", _PERCENT, _rating(self.most_w, "WMax") / 100
            _check_percent(watts, unit_w)
        value = _rounded(block, name, watts / unit_w)
        # When the time is up the setpoint stays enabled, at zero: the battery stands by.
        fallback = {f"{name}Rvrt": 0, "WSetEnaRvrt": _ENABLED} if _has(block, f"{name}Rvrt") else {}
        settings = changes(block, {**fallback, self.timer: revert_s})
        # The value before the mode, which would otherwise bring an old value into force.
        commands = [write(block, {name: value}), *changes(block, {"WSetMod": mode})]
        return Order(settings, [*commands, write(block, {"WSetEna": _ENABLED})], value * unit_w)

    def zeros(self, revert_s: int) -> list[Write]:
        """In both units, as the device may stay in the other mode."""
        others = {name: 0 for name in ("WSet", "WSetPct", "WSetRvrt", "WSetPctRvrt") if name != self._own}
        return [write(self.block, {self._own: 0}), *changes(self.block, {**others, self.timer: revert_s})]

    def mode_for_zero(self) -> list[Write]:
        if self.block.raw(self._own) != 0:
            return []
        return changes(self.block, {"WSetMod": _WATTS if self._has_watts else _PERCENT})

    @property
    def holds_zero(self) -> bool:
        return self.block.raw(self._selected) == 0

    def fallback(self) -> list[Write]:
        """An old value there would start the battery when the time is up."""
        if (value := self.block.raw(f"{self._selected}Rvrt")) is None:
            return []
        return changes(self.block, {"WSetEnaRvrt": _DISABLED if value else _ENABLED})

    def enable(self) -> list[Write]:
        return [write(self.block, {"WSetEna": _ENABLED})]

    def disable(self) -> list[Write]:
        return [write(self.block, {"WSetEna": _DISABLED})]

    @property
    def needs_rating(self) -> bool:
        return not self._has_watts or (self.block["WSetEna"] == _ENABLED and self._selected == "WSetPct")

    @property
    def _has_watts(self) -> bool:
        block = self.block
        return block["WSet"] is not None or (_has(block, "WSet") and block["WSetPct"] is None)

    @property
    def _own(self) -> str:
        """The point that orders are written to."""
        return "WSet" if self._has_watts else "WSetPct"

    @property
    def _selected(self) -> str:
        """The point that the device follows."""
        mode = self.block["WSetMod"]
        return self._own if mode is None else "WSet" if mode == _WATTS else "WSetPct"


@dataclass(frozen=True)
class RateWindow:
    """Model 124 has only limits: -InWRte <= power <= OutWRte. Closing that window fixes the power."""

    block: Block
    timer: str = "InOutWRte_RvrtTms"

    def in_force_w(self) -> float | None:
        if self.block["StorCtl_Mod"] == _BOTH_RATES and self.holds_zero:
            return 0
        out_pct, in_pct = self.block.number("OutWRte"), self.block.number("InWRte")
        if self.block["StorCtl_Mod"] != _BOTH_RATES or out_pct is None or in_pct != -out_pct:
            return None
        return out_pct * self._unit_w

    def order(self, watts: float, revert_s: int) -> Order:
        block = self.block
        _check_percent(watts, self._unit_w)
        percent = _rounded(block, "OutWRte", watts / self._unit_w)
        settings = {"InOutWRte_WinTms": 0, self.timer: revert_s}
        if percent < 0:
            settings["ChaGriSet"] = _FROM_GRID
        # Both rates in one request, as either alone could turn the window inside out.
        rates = write(block, {"OutWRte": percent, "InWRte": -percent})
        commands = [rates, write(block, {"StorCtl_Mod": _BOTH_RATES})]
        return Order(changes(block, settings), commands, percent * self._unit_w)

    def zeros(self, revert_s: int) -> list[Write]:
        settings = changes(self.block, {"InOutWRte_WinTms": 0, self.timer: revert_s})
        # The settings first, or the device might wait out an old WinTms before it stops.
        return [*settings, write(self.block, {"OutWRte": 0, "InWRte": 0})]

    def mode_for_zero(self) -> list[Write]:
        return []

    @property
    def holds_zero(self) -> bool:
        return self.block.raw("OutWRte") == self.block.raw("InWRte") == 0

    def fallback(self) -> list[Write]:
        return []

    def enable(self) -> list[Write]:
        return [write(self.block, {"StorCtl_Mod": _BOTH_RATES})]

    def disable(self) -> list[Write]:
        """Only a negative rate forces power. Lifting any other limit could start the battery."""
        rates = (self.block.raw("OutWRte"), self.block.raw("InWRte"))
        is_forced = any(isinstance(rate, int) and rate < 0 for rate in rates)
        return changes(self.block, {"StorCtl_Mod": _DISABLED}) if is_forced else []

    @property
    def _unit_w(self) -> float:
        return _rating(self.block.number("WChaMax"), "WChaMax") / 100


@dataclass(frozen=True)
class PowerLimit:
    """WMaxLimPct of model 704 or 123."""

    block: Block
    most_w: float
    enable: str
    timer: str
    renews_enable: bool  # many devices take a new value, or restart their timer, only when enabled again

    def in_force_w(self) -> float | None:
        if self.block[self.enable] != _ENABLED:
            return self.most_w
        percent = self.block.number("WMaxLimPct")
        return None if percent is None else percent / 100 * self.most_w

    def order(self, watts: float, revert_s: int) -> Order:
        block, is_on = self.block, self.block[self.enable] == _ENABLED
        if watts >= self.most_w and not is_on:
            return Order([], [], self.most_w)
        # Rounded down, so that an export limit holds.
        percent = _rounded(block, "WMaxLimPct", min(100 * watts / self.most_w, 100), down=True)
        commands = [write(block, {"WMaxLimPct": percent})]
        if self.renews_enable or not is_on:
            commands.append(write(block, {self.enable: _ENABLED}))
        settings = changes(block, {"WMaxLimPct_WinTms": 0, self.timer: revert_s})
        return Order(settings, commands, percent / 100 * self.most_w)


StorageControl = PowerSetpoint | RateWindow


async def storage_control(equipment: Equipment) -> StorageControl:
    """Found without ratings or scale factors, which a standby does not need. ``rated`` adds the rating."""
    block, setpoint = await equipment.block(704), None
    if block and (_has(block, "WSetEna", "WSet") or _has(block, "WSetEna", "WSetPct")):
        setpoint = PowerSetpoint(block)
        if block["WSet"] is not None or block["WSetPct"] is not None or block["WSetEna"] == _ENABLED:
            return setpoint
    block = await equipment.block(124)
    if block and _has(block, "StorCtl_Mod", "OutWRte", "InWRte"):
        return RateWindow(block)
    if setpoint:
        return setpoint
    raise Unavailable("the device implements no setpoint in model 704 or 124")


async def rated(control: StorageControl, equipment: Equipment) -> Control:
    if isinstance(control, PowerSetpoint) and control.needs_rating:
        return replace(control, most_w=await equipment.most_w())
    return control


async def limit_control(equipment: Equipment) -> Control:
    for model_id, enable, timer in (
        (704, "WMaxLimPctEna", "WMaxLimPctRvrtTms"),
        (123, "WMaxLim_Ena", "WMaxLimPct_RvrtTms"),
    ):
        block = await equipment.block(model_id)
        if block and _has(block, enable) and block["WMaxLimPct"] is not None:
            common = await equipment.block(1)
            once = common is not None and str(common["Mn"]).upper().startswith(_ENABLE_ONCE)
            return PowerLimit(block, _rating(await equipment.most_w(), "WMax"), enable, timer, not once)
    raise Unavailable("the device implements no power limit in model 704 or 123")


def write(block: Block, values: Mapping[str, float]) -> Write:
    """The points must be neighbours, in order."""
    words: list[int] = []
    for name, value in values.items():
        try:
            exponent = _exponent(block, name, of_zero=value == 0)
            words += block.points[name].encode(scaled(value, -exponent))
        except OverflowError:
            raise Unavailable(f"{value:g} does not fit {block.model.id}.{name}") from None
    first = block.points[next(iter(values))]
    return Write(block.model.address + first.offset, tuple(words), f"{block.model.id}.{first.name}")


def changes(block: Block, settings: Mapping[str, float]) -> list[Write]:
    """Only those that the device has, and that differ: it may keep them in flash. Each is unscaled or 0."""
    return [write(block, {name: to}) for name, to in settings.items() if block.raw(name) not in (None, to)]


def _has(block: Block, *names: str) -> bool:
    return all(block.raw(name) is not None for name in names)


def _exponent(block: Block, name: str, *, of_zero: bool = False) -> int:
    if name not in block.points or block.words(block.points[name]) is None:
        raise Unavailable(f"the device has no {block.model.id}.{name}")
    if (exponent := 0 if of_zero else block.exponent(name)) is None:
        raise Unavailable(f"the scale factor of {block.model.id}.{name} is not implemented")
    return exponent


def _rounded(block: Block, name: str, value: float, *, down: bool = False) -> float:
    """To the register's resolution."""
    exponent = _exponent(block, name)
    steps = scaled(value, -exponent)
    return scaled(math.floor(steps + 1e-9) if down else round(steps), exponent)


def _rating(watts: float | None, name: str) -> float:
    if not watts:
        raise Unavailable(f"the device states no {name}, of which its controls are percentages")
    return watts


def _check_percent(watts: float, unit_w: float) -> None:
    if round(abs(watts) / unit_w, 6) > 100:
        raise Unavailable(f"{abs(watts):g} W is beyond the device's {100 * unit_w:g} W")

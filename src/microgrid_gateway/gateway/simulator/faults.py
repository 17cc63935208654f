"""Faults and imperfections that the virtual plant can be told to have, and the script that times them."""

import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.table import optional_inputs, required_inputs
from microgrid_gateway.information_model.section import Section
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.site_file import load_toml

LONGEST_DELAY_S = 600


class FaultKind(StrEnum):
    # Of one measurement, named by its reference.
    FROZEN = "frozen"  # it keeps its value, with good quality and fresh stamps
    BAD = "bad"
    UNCERTAIN = "uncertain"
    NAN = "nan"
    IMPLAUSIBLE = "implausible"
    GAIN = "gain"  # it reads `factor` times the truth
    NOISE = "noise"  # Gaussian, with the spread `sigma`
    DELAY = "delay"  # it shows what was so `delay_s` ago
    STEPS = "steps"  # it is rounded to multiples of `step`
    FALSE = "false"  # it reads `value`, with good quality
    # Of one battery, named by its name.
    REFUSE = "refuse"  # writes of its setpoint get a bad status
    IGNORE = "ignore"  # writes get a good status, and read back as the old value
    STUCK = "stuck"  # writes read back, and the power stays as it was
    DERATE = "derate"  # it reports and keeps a limit of `limit_kw` each way
    TRIP = "trip"  # it reports that it has failed, and delivers nothing
    JUMP = "jump"  # its true charge becomes `value`, once
    TAPER = "taper"  # it keeps to `limit_kw` in `direction`, and does not report that
    MISWIRED = "miswired"  # it carries out `factor` times the setpoint, which reads back right
    NO_REVERSION = "no_reversion"  # its watchdog does nothing
    # Of one battery or one array.
    SLOW = "slow"  # it obeys each setpoint or limit `delay_s` late
    # Of one array, named by its name.
    ASLEEP = "asleep"  # without sun, its power has bad quality
    # Of the whole plant.
    STALE = "stale"  # the server answers, but nothing is updated and the heartbeat stops
    HANG = "hang"  # connections stay open, and nothing is answered
    ABSENT = "absent"  # the server is down; afterwards it has restarted
    OUTAGE = "outage"  # the utility breaker is open
    UNMETERED = "unmetered"  # `value` kW are drawn that only the utility meter sees


def _kinds(first: FaultKind, last: FaultKind) -> list[FaultKind]:
    kinds = list(FaultKind)
    return kinds[kinds.index(first) : kinds.index(last) + 1]


OF_MEASUREMENT = _kinds(FaultKind.FROZEN, FaultKind.FALSE)
OF_BATTERY = _kinds(FaultKind.REFUSE, FaultKind.SLOW)
OF_ARRAY = _kinds(FaultKind.SLOW, FaultKind.ASLEEP)
OF_PLANT = _kinds(FaultKind.STALE, FaultKind.UNMETERED)

# The key without which a kind means nothing.
PARAMETER = {
    FaultKind.GAIN: "factor",
    FaultKind.NOISE: "sigma",
    FaultKind.DELAY: "delay_s",
    FaultKind.STEPS: "step",
    FaultKind.FALSE: "value",
    FaultKind.JUMP: "value",
    FaultKind.TAPER: "limit_kw",
    FaultKind.MISWIRED: "factor",
    FaultKind.SLOW: "delay_s",
    FaultKind.UNMETERED: "value",
}
_OF_EVERY_KIND = {"kind", "target", "after_s", "for_s", "limit_kw"}
_OF_TAPER = {"direction", "above_pct", "below_pct"}


class Fault(Section):
    kind: FaultKind
    target: str | None = None
    after_s: float = Field(default=0, ge=0)  # from the plant's start
    for_s: float | None = Field(default=None, gt=0)  # for good if absent
    limit_kw: float = Field(default=0, ge=0)
    factor: float = 1
    sigma: float = Field(default=0, ge=0)
    delay_s: float = Field(default=0, ge=0, le=LONGEST_DELAY_S)
    step: float = Field(default=1, gt=0)
    value: float = 0
    direction: Literal["charge", "discharge", "both"] = "both"
    above_pct: float | None = Field(default=None, ge=0, le=100)
    below_pct: float | None = Field(default=None, ge=0, le=100)

    @property
    def until_s(self) -> float:
        return self.after_s + (self.for_s or math.inf)

    def is_active(self, elapsed_s: float) -> bool:
        return self.after_s <= elapsed_s < self.until_s

    def applies_at(self, soc_pct: float) -> bool:
        above = self.above_pct is None or soc_pct > self.above_pct
        return above and (self.below_pct is None or soc_pct < self.below_pct)

    @model_validator(mode="after")
    def _has_its_target(self) -> Self:
        if (self.target is None) != (self.kind in OF_PLANT):
            raise ValueError(f"the kind {self.kind} {'takes no' if self.target else 'needs a'} target")
        return self

    @model_validator(mode="after")
    def _has_its_parameter(self) -> Self:
        own = PARAMETER.get(self.kind)
        allowed = _OF_EVERY_KIND | {own} | (_OF_TAPER if self.kind is FaultKind.TAPER else set())
        if foreign := sorted(self.model_fields_set - allowed):
            advice = f"It takes {own}" if own else "Remove it"
            raise ValueError(f"the kind {self.kind} takes no {foreign[0]}. {advice}")
        if own and own not in self.model_fields_set:
            raise ValueError(f"the kind {self.kind} needs {own}")
        return self

    @model_validator(mode="after")
    def _charge_is_possible(self) -> Self:
        if self.kind is FaultKind.JUMP and not 0 <= self.value <= 100:
            raise ValueError("the value of a jump is a state of charge. Write 0 to 100")
        if self.above_pct is not None and self.below_pct is not None and self.above_pct >= self.below_pct:
            raise ValueError("no charge is both above above_pct and below below_pct. Write a taper for each")
        return self


# The faults of one target, by their kind.
ByKind = Mapping[FaultKind, Sequence[Fault]]
# Those of every target. The plant's own are under None.
Faults = Mapping[str | None, ByKind]


class ActiveFaults:
    """Sorts the faults by target and kind, and again only when the list changes or one begins or ends."""

    def __init__(self) -> None:
        self._sorted: list[Fault] = []
        self._until_s = math.inf
        self._by_target: dict[str | None, dict[FaultKind, list[Fault]]] = {}

    def among(self, faults: list[Fault], elapsed_s: float) -> Faults:
        if elapsed_s >= self._until_s or faults != self._sorted:
            self._sorted, self._by_target = list(faults), {}
            for each in faults:
                if each.is_active(elapsed_s):
                    self._by_target.setdefault(each.target, {}).setdefault(each.kind, []).append(each)
            changes_s = (at_s for each in faults for at_s in (each.after_s, each.until_s))
            self._until_s = min((at_s for at_s in changes_s if at_s > elapsed_s), default=math.inf)
        return self._by_target


class _Script(Section):
    faults: tuple[Fault, ...]


def load_faults(path: Path, site: Site) -> list[Fault]:
    faults = load_toml(path, _Script, if_empty="Add a [[faults]] table for each fault").faults
    for number, fault in enumerate(faults, start=1):
        if fault.target is not None and fault.target not in (targets := _targets(site, fault.kind)):
            advice = f"Choose from {', '.join(targets)}" if targets else f"Nothing here can be {fault.kind}"
            raise InputError(f"{path}: fault {number} cannot target {fault.target!r}. {advice}")
    return list(faults)


def _targets(site: Site, kind: FaultKind) -> list[str]:
    if kind in OF_MEASUREMENT:
        return [*required_inputs(site), *optional_inputs(site), refs.IMPORTED, refs.EXPORTED]
    assets = (*(site.batteries if kind in OF_BATTERY else ()), *(site.pv if kind in OF_ARRAY else ()))
    return [each.name for each in assets]

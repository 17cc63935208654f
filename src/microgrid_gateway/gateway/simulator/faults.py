"""Faults that the virtual plant can be told to have, and the script that times them."""

from enum import StrEnum
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.points.table import optional_inputs, required_inputs
from microgrid_gateway.information_model.section import Section
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.site_file import load_toml


class FaultKind(StrEnum):
    # Of one measurement, named by its reference.
    FROZEN = "frozen"  # it keeps its value, with good quality and fresh stamps
    BAD = "bad"
    UNCERTAIN = "uncertain"
    NAN = "nan"
    IMPLAUSIBLE = "implausible"
    # Of one battery, named by its name.
    REFUSE = "refuse"  # writes of its setpoint get a bad status
    IGNORE = "ignore"  # writes get a good status, and read back as the old value
    STUCK = "stuck"  # writes read back, and the power stays as it was
    DERATE = "derate"  # it reports and keeps a limit of `limit_kw` each way
    TRIP = "trip"  # it reports that it has failed, and delivers nothing
    # Of the whole plant.
    STALE = "stale"  # the server answers, but nothing is updated and the heartbeat stops
    HANG = "hang"  # connections stay open, and nothing is answered
    ABSENT = "absent"  # the server is down; afterwards it has restarted
    OUTAGE = "outage"  # the utility breaker is open


_KINDS = list(FaultKind)
OF_MEASUREMENT, OF_BATTERY, OF_PLANT = _KINDS[:5], _KINDS[5:10], _KINDS[10:]


class Fault(Section):
    kind: FaultKind
    target: str | None = None
    after_s: float = Field(default=0, ge=0)  # from the plant's start
    for_s: float | None = Field(default=None, gt=0)  # for good if absent
    limit_kw: float = Field(default=0, ge=0)

    def is_active(self, elapsed_s: float) -> bool:
        return self.after_s <= elapsed_s and (self.for_s is None or elapsed_s < self.after_s + self.for_s)

    @model_validator(mode="after")
    def _has_its_target(self) -> Self:
        if (self.target is None) != (self.kind in OF_PLANT):
            raise ValueError(f"the kind {self.kind} {'takes no' if self.target else 'needs a'} target")
        return self


class _Script(Section):
    faults: tuple[Fault, ...]


def load_faults(path: Path, site: Site) -> list[Fault]:
    faults = load_toml(path, _Script, if_empty="Add a [[faults]] table for each fault").faults
    for number, fault in enumerate(faults, start=1):
        measurements = [*required_inputs(site), *optional_inputs(site)]
        targets = measurements if fault.kind in OF_MEASUREMENT else [each.name for each in site.batteries]
        if fault.target and fault.target not in targets:
            raise InputError(
                f"{path}: fault {number} cannot target {fault.target!r}. Choose from {', '.join(targets)}"
            )
    return list(faults)

"""What users can change while the gateway runs: limits, the mode, setpoints and service. All of it lasts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, Self

from pydantic import ValidationError

from microgrid_gateway.information_model.assets import Battery, Utility
from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import Site


@dataclass(frozen=True)
class Override:
    value: float
    file_value: float  # once the site file no longer says this, its new value wins


@dataclass(frozen=True)
class Settings:
    overrides: Mapping[str, Override] = field(default_factory=dict)  # by point reference
    mode: Mode = Mode.AUTOMATIC
    manual_kw: Mapping[str, float] = field(default_factory=dict)
    manual_until: datetime | None = None
    out_of_service: frozenset[str] = frozenset()

    def at_rest(self) -> Self:
        """Manual mode with no setpoint, which does not lapse."""
        return replace(self, mode=Mode.MANUAL, manual_kw={}, manual_until=None)

    def with_service(self, battery: str, in_service: bool) -> Self:
        """A battery loses its manual setpoint when it leaves service."""
        out = self.out_of_service - {battery} if in_service else self.out_of_service | {battery}
        manual_kw = {name: kw for name, kw in self.manual_kw.items() if name not in out}
        return replace(self, out_of_service=out, manual_kw=manual_kw)

    def in_mode(self, mode: Mode, until: datetime) -> Self:
        if mode is Mode.MANUAL:
            return replace(self, mode=mode, manual_until=until)
        return replace(self, mode=mode, manual_kw={}, manual_until=None)

    def has_lapsed(self, now: datetime, lapse_s: float) -> bool:
        """A clock that has stepped back ends manual mode too, rather than prolong it."""
        until = self.manual_until
        return until is not None and not until - timedelta(seconds=lapse_s + 60) <= now < until

    def limits_kw(self, template: str, site: Site) -> dict[str, float]:
        """Operating limits on power, by battery. They bound a solve like limits that a battery reports."""
        changed = {each.name: self.overrides.get(template.format(each.name)) for each in site.batteries}
        return {name: override.value for name, override in changed.items() if override}

    def applied_to(self, site: Site) -> Site:
        """The site with these soft limits and contract. Raises ValueError if they contradict the rest."""

        def value(ref: str, otherwise: float) -> float:
            return self.overrides[ref].value if ref in self.overrides else otherwise

        try:
            batteries = []
            for each in site.batteries:
                low = value(refs.SOFT_MINIMUM.format(each.name), each.soc_soft_pct[0])
                high = value(refs.SOFT_MAXIMUM.format(each.name), each.soc_soft_pct[1])
                batteries.append(Battery.model_validate(each.model_dump() | {"soc_soft_pct": (low, high)}))
            contract = {"contracted_kw": value(refs.CONTRACT, site.utility.contracted_kw)}
            utility = Utility.model_validate(site.utility.model_dump() | contract)
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return site.model_copy(update={"batteries": tuple(batteries), "utility": utility})

    def to_json(self) -> dict[str, Any]:
        return {
            "overrides": {ref: [each.value, each.file_value] for ref, each in self.overrides.items()},
            "mode": self.mode,
            "manual_kw": self.manual_kw,
            "manual_until": self.manual_until and self.manual_until.isoformat(),
            "out_of_service": sorted(self.out_of_service),
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        overrides = {ref: Override(*pair) for ref, pair in saved["overrides"].items()}
        until = datetime.fromisoformat(saved["manual_until"]) if saved["manual_until"] else None
        return cls(
            overrides,
            Mode(saved["mode"]),
            saved["manual_kw"],
            until,
            frozenset(saved.get("out_of_service", ())),
        )

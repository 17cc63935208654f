"""A site, as its site file describes it."""

from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from .assets import Asset, Battery, Inverter, Line, Load, PvArray, Utility
from .connections import Device, Http, OpcUa
from .operation import Control, Feeds, Storage
from .scheduling import Scheduling
from .section import Section
from .tariff import Tariff

UTILITY = "Utility"
EMS = "EMS"
# The last three would make an asset's series column collide with a site total.
_RESERVED = {UTILITY.lower(), EMS.lower(), "load", "pv", "battery"}


def _nearest_zones(name: str) -> list[str]:
    """Only zones named for a place: those such as MST know nothing of summer time."""
    places = {
        zone.lower(): zone for zone in available_timezones() if "/" in zone and not zone.startswith("Etc/")
    }
    places |= {zone.rpartition("/")[2].lower(): zone for zone in sorted(places.values())}
    return [places[match] for match in get_close_matches(name.lower(), places, n=1, cutoff=0.8)] or [
        "Europe/Berlin"
    ]


def _reached(start: str, lines: Sequence[Line]) -> list[str]:
    """The buses that the lines join to one, nearest first."""
    reached = [start]
    for bus in reached:
        for line in lines:
            if bus in line.between:
                reached += [other for other in line.between if other not in reached]
    return reached


class Site(Section):
    """A microgrid behind one utility connection."""

    name: str = Field(min_length=1)
    """Free text, shown in the HMI and as the `site` label of `microgrid_site_info`."""
    timezone: str
    """IANA name. Days, tariff hours and billing months are in this zone."""
    strategy: Literal["tracking", "economic"]
    """`tracking` holds the utility power to the day-ahead plan; `economic` minimises the bill."""
    utility: Utility
    tariff: Tariff
    batteries: tuple[Battery, ...] = ()
    pv: tuple[PvArray, ...] = ()
    loads: tuple[Load, ...] = Field(min_length=1)
    lines: tuple[Line, ...] = ()
    inverters: tuple[Inverter, ...] = ()
    scheduling: Scheduling = Field(default_factory=Scheduling)
    control: Control = Field(default_factory=Control)
    storage: Storage = Field(default_factory=Storage)
    feeds: Feeds = Field(default_factory=Feeds)
    opcua: OpcUa = Field(default_factory=OpcUa)
    http: Http = Field(default_factory=Http)
    devices: tuple[Device, ...] = ()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def assets(self) -> tuple[Asset, ...]:
        return (*self.batteries, *self.pv, *self.loads)

    @property
    def buses(self) -> list[str]:
        """Every bus that the utility reaches, its own first. Each inverter has one, named after it."""
        return _reached(self.utility.bus, self.branches)

    @property
    def branches(self) -> tuple[Line, ...]:
        """The lines, then each inverter as a limited line from its own bus to the one that its assets name.

        A study may copy a site without its batteries or arrays. An inverter left with neither has no branch.
        """
        named = {asset.name: asset.bus for asset in self.assets}
        return self.lines + tuple(
            Line(between=(inverter.name, bus), limit_kw=inverter.rated_kw)
            for inverter in self.inverters
            for bus in {named[name] for name in inverter.assets if name in named}
        )

    def bus_of(self, asset: Asset) -> str:
        """Its inverter's bus if it shares one, and otherwise the bus that it names."""
        return next((each.name for each in self.inverters if asset.name in each.assets), asset.bus)

    def inverter_of(self, branch: Line) -> Inverter | None:
        """The inverter that a branch stands for. None for a line."""
        return next((each for each in self.inverters if each.name == branch.between[0]), None)

    def beyond(self, branch: Line) -> frozenset[str] | None:
        """The buses on the side of a branch away from the utility. None in a ring, which has no such side."""
        others = list(self.branches)
        others.remove(branch)  # only one: an equal line beside it makes a ring
        near = _reached(self.utility.bus, others)
        far = [end for end in branch.between if end not in near]
        return frozenset(_reached(far[0], others)) if far else None

    @model_validator(mode="before")
    @classmethod
    def _tables_with_paths_exist(cls, keys: object) -> object:
        """An absent table is validated as an empty one, so that its default paths start at the site file."""
        return {"storage": {}, "opcua": {}} | keys if isinstance(keys, dict) else keys

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            nearest = _nearest_zones(name)
            raise ValueError(f"{name!r} is not a time zone. Write one such as {nearest[0]!r}") from None
        return name

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        for asset in self.assets:
            if asset.name.lower() in _RESERVED:
                raise ValueError(f"the name {asset.name!r} is reserved. Write {asset.name + '1'!r}")
        kinds = (("assets", self.assets), ("inverters", self.inverters), ("devices", self.devices))
        for kind, named in kinds:
            for name, count in Counter(each.name.lower() for each in named).items():
                if count > 1:
                    raise ValueError(f"{count} {kind} are named {name!r}, ignoring case. Rename all but one")
        return self

    @model_validator(mode="after")
    def _one_load_is_derived(self) -> Self:
        if len(derived := [load.name for load in self.loads if load.derived]) > 1:
            raise ValueError(
                f"{' and '.join(derived)} are derived, but the utility meter cannot tell them apart. "
                "Join them into one load, or give all but one a meter"
            )
        return self

    @model_validator(mode="after")
    def _inverters_are_not_buses(self) -> Self:
        buses = {self.utility.bus, *(asset.bus for asset in self.assets)}
        buses.update(*(line.between for line in self.lines))
        for inverter in self.inverters:
            if inverter.name in buses:
                raise ValueError(
                    f"{inverter.name!r} names both an inverter and a bus. Rename one of them. "
                    "An inverter's assets name the bus that the inverter feeds"
                )
        return self

    @model_validator(mode="after")
    def _inverters_have_their_own_assets(self) -> Self:
        bus_by_source = {each.name: each.bus for each in (*self.batteries, *self.pv)}
        owners: dict[str, str] = {}
        for inverter in self.inverters:
            what = f"the inverter {inverter.name}"
            for name in inverter.assets:
                if any(load.name == name for load in self.loads):
                    raise ValueError(f"{what} lists the load {name}. List only batteries and arrays")
                if name not in bus_by_source:
                    known = (
                        f"Choose from {', '.join(bus_by_source)}" if bus_by_source else "The site has none"
                    )
                    raise ValueError(f"{what} lists {name!r}, which is not a battery or an array. {known}")
                if name in owners:
                    raise ValueError(
                        f"{what} lists {name}, which {owners[name]} lists already. List each asset once"
                    )
                owners[name] = inverter.name
            if len({bus_by_source[name] for name in inverter.assets}) > 1:
                places = ", ".join(f"{name} on {bus_by_source[name]!r}" for name in inverter.assets)
                raise ValueError(f"{what} has assets on different buses: {places}. Give them all one bus")
        return self

    @model_validator(mode="after")
    def _all_is_connected(self) -> Self:
        reached = self.buses
        for line in self.lines:
            if line.between[0] == line.between[1]:
                raise ValueError(f"a line joins the bus {line.between[0]!r} to itself")
        wired = [(asset.name, asset.bus) for asset in self.assets]
        wired += [("a line", line.between[0]) for line in self.lines]
        for what, bus in wired:
            if bus not in reached:
                raise ValueError(
                    f"{what} is on the bus {bus!r}, which no line joins to the utility. "
                    f'Add [[lines]] with between = ["{self.utility.bus}", "{bus}"]'
                )
        return self

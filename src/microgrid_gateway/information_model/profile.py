"""A Modbus device's map as a file that can be shared. The shipped ones are in ``profiles/``."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

from pydantic import Field

from microgrid_gateway.errors import InputError

from .connections import Binding, Device
from .modbus import Modbus
from .points.point import KVAR, KW, Origin, Point
from .section import Section
from .site import EMS
from .site_file import load_toml

_SHIPPED = Path(__file__).with_name("profiles")
_OPPOSITES = {"MMTR1.SupWh.actVal": "MMTR1.DmdWh.actVal", "MMTR1.DmdWh.actVal": "MMTR1.SupWh.actVal"}


class Profile(Section):
    model: str = Field(min_length=1)
    source: str = Field(min_length=1)  # where the register numbers come from
    tested_on_device: bool = False
    modbus: Modbus = Field(default_factory=Modbus)
    heartbeat: str | None = None
    points: dict[str, Binding] = Field(min_length=1)  # by the reference without the asset's name


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_profile(name: str) -> Profile:
    """By a shipped profile's name, or by a file's path. Raises InputError."""
    if name in shipped_profiles():
        path = _SHIPPED / f"{name}.toml"
    elif name.lower().endswith(".toml"):
        path = Path(name)
    else:
        known = ", ".join(shipped_profiles())
        raise InputError(f"there is no profile {name!r}. Name a .toml file, or one of {known}")
    return load_toml(path, Profile, if_empty="A profile needs model, source and [points]")


def with_profile(device: Device, table: Mapping[str, Point]) -> Device:
    """The device with its profile written out. Whatever the site file says itself comes first."""
    if not device.profile:
        return device
    try:
        profile = load_profile(device.profile)
        points = _points_of(profile, device, table)
    except InputError as error:
        raise InputError(f"devices[{device.name}].profile: {error}") from None
    return device.model_copy(
        update={
            "points": points | device.points,
            "heartbeat": device.heartbeat or profile.heartbeat,
            "modbus": profile.modbus.model_copy(update=device.modbus.model_dump(exclude_unset=True)),
        }
    )


def _points_of(profile: Profile, device: Device, table: Mapping[str, Point]) -> dict[str, Binding]:
    mappable = {ref: point for ref, point in table.items() if point.origin in (Origin.FIELD, Origin.OUTPUT)}
    assets = dict.fromkeys(point.device for point in mappable.values() if point.device != EMS)
    if device.asset not in assets:
        raise InputError(f"there is no asset {device.asset!r}. Choose from {', '.join(assets)}")
    points: dict[str, Binding] = {}
    for name, binding in profile.points.items():
        ref = name if name.startswith(f"{EMS}/") else f"{device.asset}/{name}"
        if ref not in mappable:
            its = [each.partition("/")[2] for each in mappable if mappable[each].device == device.asset]
            nearest = get_close_matches(name, its, n=1, cutoff=0)[0]
            raise InputError(f"{device.asset} has no point {name!r}. The nearest is {nearest!r}")
        if not device.reversed:
            points[ref] = binding
        elif mappable[ref].origin is Origin.OUTPUT:
            raise InputError(f"only a meter can be reversed, and {name} is written. Remove reversed")
        elif mappable[ref].unit in (KW, KVAR):
            points[ref] = binding.model_copy(update={"sign": -binding.sign})
        else:
            points[f"{device.asset}/{_OPPOSITES.get(name, name)}"] = binding
    return points

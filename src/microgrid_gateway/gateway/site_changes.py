"""How one version of the site file differs from another, in the file's own keys."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from microgrid_gateway.information_model.section import Section
from microgrid_gateway.information_model.site import Site

_KEYS_SHOWN = 8


class Change(NamedTuple):
    key: str  # such as `batteries[ESS1].capacity_kwh`
    old: object
    new: object


def changes(old: object, new: object, key: str = "") -> Iterator[Change]:
    """A list of tables that has gained, lost or moved an entry is one change, of its names."""
    if old == new:
        return
    if isinstance(old, Section) and type(new) is type(old):
        for name in type(old).model_fields:
            yield from changes(getattr(old, name), getattr(new, name), f"{key}.{name}" if key else name)
    elif isinstance(old, tuple) and isinstance(new, tuple):
        names, new_names = _names(old), _names(new)
        if names == new_names:
            for name, before, after in zip(names, old, new, strict=True):
                yield from changes(before, after, f"{key}[{name}]")
        else:
            yield Change(key, f"[{', '.join(names)}]", f"[{', '.join(new_names)}]")
    else:
        yield Change(key, old, new)


def needing_restart(started: Site, edited: Site) -> list[str]:
    """What a gateway that was started with one site cannot take from the other. No value is given away."""
    keys = [each.key for each in changes(started, edited.model_copy(update={"tariff": started.tariff}))]
    if len(keys) > _KEYS_SHOWN:
        keys = list(dict.fromkeys(re.split(r"[.[]", key)[0] for key in keys))
    old, new = started.tariff, edited.tariff
    if new.currency != old.currency:
        keys.append("tariff.currency (for the units in OPC UA)")
    for key in ("holidays", "extra_holidays"):
        if getattr(new, key) != getattr(old, key):
            keys.append(f"tariff.{key} (for the load forecast)")
    with_node = {each.name for each in old.all_demand_charges}
    added = [each.name for each in new.all_demand_charges if each.name not in with_node]
    return keys + [f'the OPC UA node of the demand charge "{name}"' for name in added]


def _names(entries: tuple[object, ...]) -> list[str]:
    """A table without a name goes by its place in the list, and a plain value by itself."""
    return [
        str(getattr(each, "name", number) if isinstance(each, Section) else each)
        for number, each in enumerate(entries, 1)
    ]

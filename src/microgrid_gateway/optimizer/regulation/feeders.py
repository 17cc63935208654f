"""The parts of a site that lie behind a limited line or a shared inverter."""

from collections.abc import Mapping
from dataclasses import dataclass

from microgrid_gateway.information_model.assets import Load
from microgrid_gateway.information_model.site import Site


@dataclass(frozen=True, eq=False)
class Feeder:
    name: str  # as the subject of a sentence
    limit_kw: float
    signs: Mapping[str, int]  # of each asset behind it: 1 if its power flows towards the utility

    def supply_kw(self, power_kw: Mapping[str, float]) -> float:
        """The flow towards the utility, of the assets whose power is known."""
        return sum(sign * power_kw[name] for name, sign in self.signs.items() if name in power_kw)


def feeders_of(site: Site) -> list[Feeder]:
    """The innermost first. A line in a ring is left out, as the meters do not tell what it carries."""
    feeders = []
    for branch in site.branches:
        if branch.limit_kw and (buses := site.beyond(branch)):
            inverter = site.inverter_of(branch)
            name = (
                f"the inverter {inverter.name}"
                if inverter
                else "the line between {} and {}".format(*branch.between)
            )
            signs = {
                each.name: -1 if isinstance(each, Load) else 1
                for each in site.assets
                if site.bus_of(each) in buses
            }
            feeders.append(Feeder(name, branch.limit_kw, signs))
    return sorted(feeders, key=lambda feeder: len(feeder.signs))

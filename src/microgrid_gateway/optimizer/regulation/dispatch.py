"""One cycle's powers of the batteries and arrays, moved only as far as their limits and the lines allow."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import permutations
from math import inf

from microgrid_gateway.optimizer.ranges import Range

from .feeders import Feeder

HAIR_KW = 1e-3


class Reach(Enum):
    """How far a battery may be moved."""

    REST = auto()  # only towards 0 kW
    SOFT = auto()  # inside its soft limits
    HARD = auto()  # as far as the last check allows


@dataclass(eq=False, slots=True)
class Flows:
    """What the setpoints have to work with, from now until the next cycle."""

    load_kw: float  # what the batteries in use, the arrays in `available_kw` and the utility supply together
    available_kw: Mapping[str, float]  # the curtailable arrays that can be read
    power_kw: Mapping[str, float]  # of each asset, as far as it is known
    # Batteries that give more, or take less, than they should by now.
    behind: Collection[str] = ()
    metered_kw: Mapping[str, float] = field(default_factory=dict)  # the loads' own readings
    ripple_kw: float = 0  # the part of the load that will soon be gone


class Dispatch:
    """Power is supply, so a positive move lowers the utility's import."""

    def __init__(
        self,
        flows: Flows,
        feeders: Sequence[Feeder],
        battery_kw: Mapping[str, float],
        pv_kw: Mapping[str, float],
        ranges_kw: Mapping[Reach, Mapping[str, Range]],
    ) -> None:
        self._flows, self._feeders, self._ranges_kw = flows, feeders, ranges_kw
        self.battery_kw, self.pv_kw = dict(battery_kw), dict(pv_kw)

    @property
    def utility_kw(self) -> float:
        return self._flows.load_kw - sum(self.battery_kw.values()) - sum(self.pv_kw.values())

    @property
    def steady_kw(self) -> float:
        """The utility's power without the ripple, which does not show in a quarter-hour's mean."""
        return self.utility_kw - self._flows.ripple_kw

    @property
    def beyond_soft_kw(self) -> float:
        """What the batteries are charged with that takes them beyond their soft limits."""
        return sum(max(self._ranges_kw[Reach.SOFT][name][0] - kw, 0) for name, kw in self.battery_kw.items())

    def supply_kw(self, feeder: Feeder) -> float:
        return feeder.supply_kw({**self._flows.power_kw, **self.battery_kw, **self.pv_kw})

    def is_blind(self, feeder: Feeder, way: int) -> bool:
        """Whether something that cannot be read may be loading a line in this direction."""
        known = self._flows.power_kw
        return any(
            sign == way and name not in known and name not in self.battery_kw
            for name, sign in feeder.signs.items()
        )

    def move(self, wanted_kw: float, reach: Reach, among: Collection[str] | None = None) -> float:
        """Moves the batteries' total, and returns what could not be moved."""
        # First undo what runs the other way, so that one battery never feeds another.
        for as_far_as in dict.fromkeys((Reach.REST, reach)) if wanted_kw else ():
            for name in self.battery_kw:
                if among is None or name in among:
                    way = 1 if wanted_kw > 0 else -1
                    moved_kw = way * min(abs(wanted_kw), self.room_kw(name, way, as_far_as))
                    self.battery_kw[name] += moved_kw
                    wanted_kw -= moved_kw
        return wanted_kw

    def room_kw(self, battery: str, way: int, reach: Reach) -> float:
        able_kw = 0 if reach is Reach.REST else abs(self._ranges_kw[reach][battery][way > 0])
        now_kw = way * self.battery_kw[battery]
        room_kw = able_kw - now_kw
        for feeder in self._feeders:
            if battery in feeder.signs:
                blind = self.is_blind(feeder, way)
                room_kw = min(
                    room_kw, feeder.limit_kw - way * self.supply_kw(feeder), -now_kw if blind else inf
                )
        return max(room_kw, 0)

    def curtail(self, wanted_kw: float, among: Collection[str] | None = None) -> float:
        """Cuts the arrays in proportion, and returns what could not be cut."""
        spare_kw = {
            name: kw for name, kw in self.pv_kw.items() if kw > 0 and (among is None or name in among)
        }
        # An array behind a line that the load already fills is needed there.
        for feeder in self._feeders:
            behind_kw = sum(kw for name, kw in spare_kw.items() if name in feeder.signs)
            if behind_kw > (room_kw := max(feeder.limit_kw + self.supply_kw(feeder), 0)):
                spare_kw |= {n: kw * room_kw / behind_kw for n, kw in spare_kw.items() if n in feeder.signs}
        whole_kw = sum(spare_kw.values())
        if wanted_kw <= HAIR_KW or not whole_kw:
            return max(wanted_kw, 0)
        for name, kw in spare_kw.items():
            self.pv_kw[name] -= kw * min(wanted_kw / whole_kw, 1)
        return max(wanted_kw - whole_kw, 0)

    def stop_feeding(self) -> None:
        """Takes back what one battery would give and another take, unless a line needs it."""
        for giver, taker in permutations(self.battery_kw, 2):
            if (fed_kw := min(self.battery_kw[giver], -self.battery_kw[taker])) > 0:
                for feeder in self._feeders:
                    if way := (taker in feeder.signs) - (giver in feeder.signs):
                        fed_kw = min(fed_kw, max(feeder.limit_kw - way * self.supply_kw(feeder), 0))
                self.battery_kw[giver] -= fed_kw
                self.battery_kw[taker] += fed_kw

"""The limits to send to the curtailable arrays, once the batteries' setpoints are settled."""

from collections.abc import Collection, Mapping, Sequence
from math import inf

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.strategy import Intent

from .dispatch import HAIR_KW, Dispatch, Flows, Reach
from .feeders import Feeder

# The share of a load meter's reading that is surely drawn.
_SURELY = 0.95


def shared_pv_limit(
    site: Site, total_kw: float | None, among: Collection[str] | None = None
) -> dict[str, float]:
    """Limits for the curtailable arrays that hold all PV to ``total_kw``, whatever the sun does."""
    arrays = [each for each in site.pv if among is None or each.name in among]
    rated_kw = sum(each.rated_kw for each in arrays if each.curtailable)
    left_kw = (
        inf if total_kw is None else max(total_kw - sum(a.rated_kw for a in arrays if not a.curtailable), 0)
    )
    return {each.name: each.rated_kw * min(left_kw / rated_kw, 1) for each in arrays if each.curtailable}


class PvLimits:
    """An array may rise as far as the export limit and the lines have room, with what the batteries could
    still take. So the sun coming out overloads nothing for longer than the batteries need to answer."""

    def __init__(self, site: Site, feeders: Sequence[Feeder]) -> None:
        self._site, self._feeders = site, feeders
        self.ratings_kw = {each.name: each.rated_kw for each in site.pv if each.curtailable}
        self._everything = [each.name for each in site.assets]
        # For when nothing is known of the load, and the batteries stand by.
        self.blind_kw = shared_pv_limit(site, site.utility.export_limit_kw)
        for feeder in feeders:
            for name, kw in shared_pv_limit(site, feeder.limit_kw, feeder.signs).items():
                self.blind_kw[name] = min(self.blind_kw[name], kw)

    def of(
        self, dispatch: Dispatch, flows: Flows, ceilings_kw: Mapping[str, float], intent: Intent | None
    ) -> dict[str, float]:
        if not self.ratings_kw:
            return {}
        # Until a battery is seen to do its part, the arrays do it.
        dispatch.battery_kw |= {
            name: max(kw, flows.power_kw[name])
            for name, kw in dispatch.battery_kw.items()
            if name in flows.behind
        }
        intake_kw = {
            name: dispatch.room_kw(name, -1, Reach.SOFT if intent else Reach.REST)
            for name in dispatch.battery_kw
            if name not in flows.behind
        }
        for feeder in self._feeders:
            dispatch.curtail(dispatch.supply_kw(feeder) - feeder.limit_kw, feeder.signs)
        if (export_limit_kw := self._site.utility.export_limit_kw) is not None:
            dispatch.curtail(-export_limit_kw - dispatch.utility_kw)

        # Each bound: the assets behind it, its limit, the flow, and what the batteries could take.
        bounds: list[tuple[Collection[str], float, float, Mapping[str, float]]] = [
            (feeder.signs, feeder.limit_kw, dispatch.supply_kw(feeder), intake_kw) for feeder in self._feeders
        ]
        if export_limit_kw is not None:
            bounds.append((self._everything, export_limit_kw, -dispatch.utility_kw, intake_kw))
        if intent and intent.curtail_below_kw is not None:
            stores = intent.same_price_kw[0] > -inf
            bounds.append(
                (
                    self._everything,
                    -intent.curtail_below_kw,
                    -dispatch.utility_kw,
                    intake_kw if stores else {},
                )
            )

        limits_kw = dict(ceilings_kw)
        for names, limit_kw, supply_kw, takers_kw in bounds:
            taken_kw = sum(kw for name, kw in takers_kw.items() if name in names)
            read = [name for name in dispatch.pv_kw if name in names]
            for name, kw in self._shared(limit_kw - supply_kw + taken_kw, read).items():
                limits_kw[name] = min(limits_kw[name], max(dispatch.pv_kw[name], 0) + kw)
            if unread := [name for name in self.ratings_kw if name in names and name not in read]:
                sure_kw = limit_kw + taken_kw + self._surely_drawn_kw(dispatch, flows, names)
                limits_kw |= {
                    name: min(limits_kw[name], kw) for name, kw in self._shared(sure_kw, unread).items()
                }
        for name, kw in dispatch.pv_kw.items():
            if kw < flows.available_kw[name] - HAIR_KW:
                limits_kw[name] = min(limits_kw[name], kw)
        return limits_kw

    def _surely_drawn_kw(self, dispatch: Dispatch, flows: Flows, names: Collection[str]) -> float:
        """For arrays that cannot be read: what they may give is worked out without the utility meter."""
        drawn_kw = _SURELY * sum(kw for name, kw in flows.metered_kw.items() if name in names)
        drawn_kw -= sum(kw for name, kw in dispatch.battery_kw.items() if name in names)
        fixed = (each for each in self._site.pv if not each.curtailable and each.name in names)
        return drawn_kw - sum(flows.power_kw.get(each.name, each.rated_kw) for each in fixed)

    def _shared(self, total_kw: float, names: Collection[str]) -> dict[str, float]:
        whole_kw = sum(self.ratings_kw[name] for name in names)
        return {name: max(total_kw, 0) * self.ratings_kw[name] / whole_kw for name in names}

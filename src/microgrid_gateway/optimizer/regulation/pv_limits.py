"""The limits to send to the curtailable arrays, once the batteries' setpoints are settled."""

from collections.abc import Collection, Mapping, Sequence
from math import inf

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.estimation.apportioning import in_proportion
from microgrid_gateway.optimizer.strategy import Intent

from .dispatch import HAIR_KW, Dispatch, Flows, Reach
from .feeders import Feeder
from .unread_arrays import UnreadArrays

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

    def __init__(self, site: Site, feeders: Sequence[Feeder], cycle_s: float) -> None:
        self._site, self._feeders = site, feeders
        self.ratings_kw = {each.name: each.rated_kw for each in site.pv if each.curtailable}
        self._everything = [each.name for each in site.assets]
        self._sent_kw = self.ratings_kw
        self._unread = UnreadArrays(cycle_s, site.control.answer_s)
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

        limits_kw, floor_kw = dict(ceilings_kw), intent.curtail_below_kw if intent else None

        def hold(names: Collection[str], total_kw: float, above_kw: Mapping[str, float]) -> None:
            for name, kw in self._shared(total_kw, names).items():
                limits_kw[name] = min(limits_kw[name], max(above_kw.get(name, 0), 0) + kw)

        unread = [name for name in self.ratings_kw if name not in dispatch.pv_kw]
        for feeder in self._feeders:
            room_kw = feeder.limit_kw - dispatch.supply_kw(feeder)
            taken_kw = sum(kw for name, kw in intake_kw.items() if name in feeder.signs)
            hold(
                [name for name in dispatch.pv_kw if name in feeder.signs], room_kw + taken_kw, dispatch.pv_kw
            )
            # No battery would answer a flow that cannot be seen.
            safe_kw = feeder.limit_kw + self._surely_taken_kw(dispatch, flows, feeder.signs)
            hold([name for name in unread if name in feeder.signs], safe_kw, {})

        # Each floor on the utility's power, with what the batteries would take before it is reached.
        floors_kw = [] if export_limit_kw is None else [(-export_limit_kw, sum(intake_kw.values()))]
        if intent and floor_kw is not None and floor_kw > -inf:
            floors_kw.append((floor_kw, sum(intake_kw.values()) if intent.same_price_kw[0] > -inf else 0))
        for least_kw, taken_kw in floors_kw:
            hold(dispatch.pv_kw, dispatch.utility_kw - least_kw + taken_kw, dispatch.pv_kw)
        if floors_kw and unread:
            # They may take over from a battery, but are not let up to charge one: its room may not last.
            given_kw = sum(max(kw, 0) for kw in dispatch.battery_kw.values())
            outlet_kw = given_kw - dispatch.beyond_soft_kw - max(floors_kw)[0]
            safe_kw = outlet_kw + self._surely_taken_kw(dispatch, flows, self._everything)
            rated_kw, sent_kw = (sum(of[name] for name in unread) for of in (self.ratings_kw, self._sent_kw))
            hold(
                unread, self._unread.limit_kw(sent_kw, outlet_kw + dispatch.utility_kw, safe_kw, rated_kw), {}
            )
        else:
            self._unread.restart()
        for name, kw in dispatch.pv_kw.items():
            if kw < flows.available_kw[name] - HAIR_KW:
                limits_kw[name] = min(limits_kw[name], kw)
        self._sent_kw = limits_kw
        return limits_kw

    def _surely_taken_kw(self, dispatch: Dispatch, flows: Flows, names: Collection[str]) -> float:
        """What these assets take from the arrays that cannot be read, going by their own meters alone."""
        drawn_kw = _SURELY * sum(kw for name, kw in flows.metered_kw.items() if name in names)
        given_kw = sum(kw for name, kw in (dispatch.battery_kw | dispatch.pv_kw).items() if name in names)
        fixed = (each for each in self._site.pv if not each.curtailable and each.name in names)
        return drawn_kw - given_kw - sum(flows.power_kw.get(each.name, each.rated_kw) for each in fixed)

    def _shared(self, total_kw: float, names: Collection[str]) -> dict[str, float]:
        return in_proportion(max(total_kw, 0), {name: self.ratings_kw[name] for name in names})

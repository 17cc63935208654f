"""Every write of a battery's test, the guard on what comes of it, and the standby that ends it."""

import math
from collections.abc import Callable

import numpy as np

from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.enumerations import OPEN
from microgrid_gateway.information_model.site import Site

from .recorder import UTILITY_POWER, CannotTest, Recorder
from .response import SETTLED_S, Response
from .rest import Rest

# Multiples of the test's size that end it. The utility meter's is wider, as loads move it too.
BATTERY_TRIP, _UTILITY_TRIP = 2, 4
# A battery is at rest when it shows less than this share of the test.
_RESTING_SHARE = 0.2
STEADY_S = 5
# The answer is awaited as if the site file allowed at least this, since finding it too low is an aim.
_USUAL_DELAY_S = 15


def answer_s(site: Site) -> int:
    """The time in which a late inverter shows on a late meter."""
    return math.ceil(2 * max(site.control.max_delay_s, _USUAL_DELAY_S)) + SETTLED_S


class Orders:
    def __init__(self, recorder: Recorder, rest: Rest, size_kw: float) -> None:
        self.recorder, self.rest, self.size_kw = recorder, rest, size_kw
        self.response: Response | None = None  # of the battery's meter, once it has been seen
        self._site, self._clock = recorder.site, recorder.pace.clock
        self._devices = recorder.wiring.devices_of(recorder.setpoint)
        self._largest_kw, self._ordered_s = 0.0, -math.inf
        self._raised_s, self._import_before_kw = -math.inf, 0.0
        # The flag and the heartbeat are shared, and must not bring another battery's old setpoint to life.
        shared = [each for each in self._devices if {refs.FLAG, refs.HEARTBEAT} & each.points.keys()]
        setpoints = (refs.SETPOINT.format(each.name) for each in self._site.batteries)
        self._zeros = {ref: 0.0 for ref in setpoints if any(ref in each.points for each in shared)}

    @property
    def written_points(self) -> list[str]:
        return [ref for ref in self._values(0) if any(ref in each.points for each in self._devices)]

    async def hold(self, setpoint_kw: float, seconds: int) -> None:
        """Renews the setpoint every second. Raises CannotTest or DeviceError if the test must end."""
        until = self.recorder.second + seconds
        if abs(setpoint_kw) > self._largest_kw:
            self._largest_kw, self._raised_s = abs(setpoint_kw), self._clock.monotonic()
            self._import_before_kw = self._import_kw()
        while self.recorder.second < until:
            if setpoint_kw:
                self._ordered_s = self._clock.monotonic()
            for device in self._devices:
                await self.recorder.wiring.write(device, self._values(setpoint_kw))
            await self.watch()

    async def watch(self) -> None:
        await self.recorder.watch()
        self._guard_power()
        self._guard_limits()

    def shown_kw(self, seconds: int = STEADY_S) -> float:
        """What the battery's meter shows beyond its rest."""
        return float(np.median(self.recorder.series(self.recorder.power, seconds))) - self.rest.battery_kw

    async def stand_by(self, on_ordered: Callable[[], None]) -> str | None:
        """Commands 0 kW until the meter shows it, whatever happens. Returns why it could not be confirmed.

        The watchdog is no longer fed, so that a battery which does not obey still reverts.
        """
        began_s = self._clock.monotonic()
        # Until then a late inverter may have yet to carry out an earlier setpoint.
        late_s = self.response.delay_s + STEADY_S if self.response else answer_s(self._site)
        patience_s = self._site.control.revert_s + 2 * answer_s(self._site)
        doubt = await self._order_standby()
        on_ordered()
        while True:
            await self.recorder.pace.next_second()
            doubts = await self.recorder.read([self.recorder.power, self.recorder.soc, refs.BREAKER])
            if not doubt and self.recorder.series(refs.BREAKER, 1)[0] == OPEN:
                return "0 kW was commanded, but in a grid outage the battery supplies the site"
            now_s = self._clock.monotonic()
            if now_s > self._ordered_s + self._site.control.revert_s + late_s:
                doubt = None  # it has had time to revert without our order, so its meter is enough
            doubt = doubt or doubts.get(self.recorder.power) or self._why_not_resting()
            if not doubt and now_s >= max(began_s + STEADY_S, self._ordered_s + late_s):
                if self.recorder.wiring.has_beaten(self.recorder.power, now_s - STEADY_S):
                    return None
                doubt = "the heartbeat of its meter's device has stopped"
            if now_s > began_s + patience_s:
                return doubt
            doubt = await self._order_standby()

    async def _order_standby(self) -> str | None:
        doubt = None
        for device in self._devices:
            try:
                await self.recorder.wiring.write(device, {self.recorder.setpoint: 0, refs.FLAG: False})
            except DeviceError as error:
                doubt = str(error)
        return doubt

    def _why_not_resting(self) -> str | None:
        test_kw = abs(self.response.gain) * self._largest_kw if self.response else self.size_kw
        if abs(self.shown_kw()) <= max(_RESTING_SHARE * test_kw, 2 * self.rest.battery_noise_kw):
            return None
        return f"its meter shows {self.shown_kw(1):.3g} kW"

    def _values(self, setpoint_kw: float) -> dict[str, float]:
        """In the gateway's own order: the reversion time before the setpoint, and the flag after both."""
        revert = {refs.REVERT.format(self.recorder.battery.name): round(self._site.control.revert_s)}
        alive = {refs.FLAG: True, refs.HEARTBEAT: self.recorder.second % 2**15}
        return {**revert, **self._zeros, self.recorder.setpoint: setpoint_kw, **alive}

    def _import_kw(self, seconds: int = STEADY_S) -> float:
        return float(np.median(self.recorder.series(UTILITY_POWER, seconds))) / self.rest.utility_gain

    def _guard_power(self) -> None:
        asked = f"though no more than {self._largest_kw:.3g} kW was asked"
        if abs(self.shown_kw(1)) > BATTERY_TRIP * self.size_kw + 4 * self.rest.battery_noise_kw:
            raise CannotTest(
                f"the battery's meter showed {self.shown_kw(1):.1f} kW, {asked}. Check the scales of its "
                "setpoint and its meter against the manual, and that nothing else controls it"
            )
        # A battery's meter that reads far too little would hide it. That shows soon after a larger setpoint.
        moved_kw = abs(self._import_kw(1) - self._import_before_kw)
        is_new = self._clock.monotonic() - self._raised_s <= answer_s(self._site)
        if is_new and moved_kw > _UTILITY_TRIP * self.size_kw:
            raise CannotTest(
                f"the utility's power moved by {moved_kw:.1f} kW, {asked}. If a load switched just then, try "
                "again. If not, check the scale of the setpoint against the manual"
            )

    def _guard_limits(self) -> None:
        low, high = self.recorder.battery.soc_hard_pct
        if not low < (soc_pct := self.recorder.series(self.recorder.soc, 1)[0]) < high:
            raise CannotTest(f"its charge of {soc_pct:.1f} % has reached a hard limit")
        limit_kw, export_kw = self._site.utility.export_limit_kw, -self._import_kw(3)
        if limit_kw is not None and export_kw > limit_kw + self.rest.utility_noise_kw:
            raise CannotTest(
                f"the site exported {export_kw:.1f} kW, over its limit. Choose a time with more load"
            )

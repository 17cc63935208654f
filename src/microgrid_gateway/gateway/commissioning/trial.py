"""The setpoints of one battery's test, in order, and what the meters made of them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from microgrid_gateway.information_model.site import Site

from .orders import STEADY_S, Orders, answer_s
from .recorder import UTILITY_POWER
from .response import SETTLED_S, Response, Step, largest_change, response
from .rest import WATTS_PER_KW

_GROWTH = 10
# A setpoint that gives more than this multiple of the test's size is lowered.
_EXCESS = 1.25
# Direction and seconds. It is irregular, so that no delay can pass for a reversed sign.
_PATTERN = ((0, 25), (1, 24), (0, 37), (-1, 29), (0, 23), (-1, 33), (0, 26), (1, 38))
# A direction that delivers less than this share of the other is being held back.
_WEAK_SHARE = 0.7


@dataclass(frozen=True)
class Answers:
    setpoint_kw: float
    battery: Response
    utility: Response  # of the import's fall, so that a right gain is 1 here too
    weak: tuple[int, float] | None  # a direction that was held back, and its share of the other

    @property
    def shown_kw(self) -> float:
        return abs(self.battery.gain) * self.setpoint_kw if self.battery.is_seen else 0


@dataclass(frozen=True)
class Reversion:
    began: int  # the second in which its setpoint was first given
    after_s: float | None  # None if the battery ran on


def one_way_s(site: Site) -> float:
    """The longest that the battery runs one way: the reversion test, then a standby that it ignores."""
    return 2 * site.control.revert_s + 2 * answer_s(site)


def duration_s(site: Site) -> float:
    return 7 * answer_s(site) + sum(seconds for _, seconds in _PATTERN) + site.control.revert_s


async def find_answers(orders: Orders, say: Callable[[str], None]) -> Answers:
    """Starts so small that watts taken for kW give just the test's size, and grows while little shows."""
    size_kw, recorder, utility_gain = orders.size_kw, orders.recorder, abs(orders.rest.utility_gain)
    setpoint_kw = size_kw / WATTS_PER_KW
    wait_s = 2 * answer_s(recorder.site)  # longer at first, where a late answer would cost the most
    while setpoint_kw < size_kw:
        say(f"  Asking for {setpoint_kw:.3g} kW, to see that the battery does no more.")
        since = recorder.second
        await orders.hold(setpoint_kw, wait_s)
        shown_kw = largest_change(recorder.series(recorder.power), since) - 2 * orders.rest.battery_noise_kw
        moved_kw = largest_change(recorder.series(UTILITY_POWER), since) / utility_gain
        if (most_kw := max(shown_kw, moved_kw)) > size_kw / 2:
            share = size_kw / most_kw if most_kw > _EXCESS * size_kw else 1
            answers = await _step_both_ways(orders, _tidy(share * setpoint_kw), say)
            moved_kw = abs(answers.utility.gain) * answers.setpoint_kw / utility_gain
            if answers.shown_kw > size_kw / 3 or (answers.utility.is_seen and moved_kw > size_kw / 3):
                return answers
            shown_kw = answers.shown_kw / share  # it was a load that moved
        setpoint_kw = _tidy(setpoint_kw * size_kw / max(shown_kw, size_kw / _GROWTH))
        wait_s = answer_s(recorder.site)
    return await _step_both_ways(orders, size_kw, say)


def _tidy(power_kw: float) -> float:
    return float(f"{power_kw:.3g}")


async def _step_both_ways(orders: Orders, setpoint_kw: float, say: Callable[[str], None]) -> Answers:
    say(f"  Asking it to discharge and to charge at {setpoint_kw:.3g} kW, twice each.")
    recorder, levels = orders.recorder, []
    for direction, seconds in (*_PATTERN, (0, 2 * answer_s(recorder.site))):
        levels.append((recorder.second, direction * setpoint_kw))
        await orders.hold(direction * setpoint_kw, seconds)
    steps = [Step(second, from_kw, to_kw) for (_, from_kw), (second, to_kw) in pairwise(levels)]

    battery_kw, weak = recorder.series(recorder.power), None
    battery = response(battery_kw, steps)
    steps_of = {way: [step for step in steps if step.is_of_discharge == (way > 0)] for way in (1, -1)}
    of_way = {way: response(battery_kw, its, battery.delay_s) for way, its in steps_of.items()}
    lesser, greater = sorted(of_way, key=lambda way: abs(of_way[way].gain))
    if of_way[greater].is_seen:
        share = of_way[lesser].gain / of_way[greater].gain
        if share + 2 * of_way[greater].error / abs(of_way[greater].gain) < _WEAK_SHARE:
            battery, steps, weak = of_way[greater], steps_of[greater], (lesser, share)
    orders.response = battery if battery.is_seen else None
    return Answers(setpoint_kw, battery, response(-recorder.series(UTILITY_POWER), steps), weak)


async def find_reversion(orders: Orders, answers: Answers, say: Callable[[str], None]) -> Reversion | None:
    """Falls silent with a setpoint in force. None if the battery's meter could not show the result."""
    if not answers.shown_kw:
        return None
    recorder, revert_s = orders.recorder, orders.recorder.site.control.revert_s
    say(f"  Leaving a setpoint without renewal. The battery should stop by itself within {revert_s:g} s.")
    began, direction = recorder.second, -answers.weak[0] if answers.weak else 1
    await orders.hold(direction * answers.setpoint_kw, answers.battery.delay_s + SETTLED_S)
    if abs(orders.shown_kw()) < answers.shown_kw / 2:
        return None
    # The last write was a second ago, and a median of readings is half its length behind.
    silent_since = recorder.second + answers.battery.delay_s + STEADY_S // 2
    while recorder.second < silent_since + revert_s + SETTLED_S:
        await orders.watch()
        if abs(orders.shown_kw()) < answers.shown_kw / 2:
            return Reversion(began, max(recorder.second - silent_since, 0))
    return Reversion(began, None)

"""The guided test, battery by battery: watch, ask, try, stand by, report."""

import asyncio
import math
import textwrap
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.gateway.field.drivers import DriverFactory, driver_for
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import Site

from .findings import Finding, Mark, findings
from .orders import BATTERY_TRIP, Orders
from .recorder import UTILITY_POWER, CannotTest, Pace, Recorder
from .rest import LARGEST_SHARE, REST_S, WATTS_PER_KW, at_rest, check_charge, rating_kw, size_kw
from .trial import duration_s, find_answers, find_reversion, one_way_s
from .wiring import Wiring

_WIDTH = 100
_UNCONFIRMED = "STANDBY IS NOT CONFIRMED: {}. Go to the battery, and see what it is doing."


@dataclass(frozen=True)
class Person:
    say: Callable[[str], None]
    consents: Callable[[str], Coroutine[None, None, bool]]


class _StillRunning(Exception):
    """A battery may not have stopped, so no other may be tested."""


async def commission(
    site: Site,
    pace: Pace,
    person: Person,
    *,
    names: Sequence[str] = (),
    wanted_kw: float | None = None,
    make_driver: DriverFactory = driver_for,
) -> bool:
    """Whether every battery passed. With no names, all are tested."""
    wiring, passed = Wiring(site, pace.clock, make_driver), []
    batteries = _chosen(site, names)
    for battery in batteries:
        _check_testable(battery, wiring, wanted_kw)
    async with open_store(site.storage):  # keeps a gateway from running beside the test
        try:
            for battery in batteries:
                if not pace.stop.is_set() and await _test(
                    Recorder(site, battery, wiring, pace), person, wanted_kw
                ):
                    passed.append(battery.name)
        except _StillRunning:
            pass
        finally:
            await wiring.close()
    if failed := [each.name for each in batteries if each.name not in passed]:
        person.say(f"\nNot passed: {', '.join(failed)}. Deal with what is marked BAD, and run this again.")
    else:
        person.say(
            f'\nPassed: {", ".join(passed)}. Once every battery has, write mode = "manual" in [control].'
        )
    return not failed


def _chosen(site: Site, names: Sequence[str]) -> list[Battery]:
    known = [each.name for each in site.batteries]
    if not known:
        raise InputError("the site has no battery to test")
    for name in names:
        if name not in known:
            raise InputError(f"--battery {name}: there is no such battery. Choose from {', '.join(known)}")
    return [each for each in site.batteries if each.name in (names or known)]


def _check_testable(battery: Battery, wiring: Wiring, wanted_kw: float | None) -> None:
    needed = [UTILITY_POWER, *(ref.format(battery.name) for ref in (refs.POWER, refs.SOC, refs.SETPOINT))]
    if missing := [ref for ref in needed if not wiring.devices_of(ref)]:
        raise InputError(
            f"the test of {battery.name} cannot go through a SCADA. Map to a device: {', '.join(missing)}"
        )
    most_kw = LARGEST_SHARE * rating_kw(battery)
    if wanted_kw is not None and not 0 < wanted_kw <= most_kw:
        raise InputError(f"--kw must be above 0 and at most {most_kw:g}, half the rating of {battery.name}")


async def _test(recorder: Recorder, person: Person, wanted_kw: float | None) -> bool:
    person.say(f"\n{recorder.battery.name}: watching the meters for {REST_S} s. Nothing is written yet.")
    try:
        while recorder.second < REST_S:
            await recorder.watch()
        offered = _prepare(recorder, wanted_kw)
        if not await _ask(recorder, person, _offer(offered)):
            raise CannotTest("consent was not given")
        orders = _prepare(recorder, offered.size_kw)  # the site may have changed while the person thought
    except CannotTest as reason:
        return _report(person, [Finding(Mark.BAD, f"Not tested, and nothing was written: {reason}.")])
    return await _try(orders, person)


def _prepare(recorder: Recorder, wanted_kw: float | None) -> Orders:
    rest = at_rest(recorder)
    size = size_kw(recorder, rest, wanted_kw)
    check_charge(recorder, size, one_way_s(recorder.site))
    return Orders(recorder, rest, size)


def _offer(orders: Orders) -> str:
    site, name, size = orders.recorder.site, orders.recorder.battery.name, orders.size_kw
    steps = (
        f"  1. Ask for {size / WATTS_PER_KW:.3g} kW, and raise that tenfold while the meters show little.",
        f"  2. Discharge and charge at up to {size:g} kW, twice each, for about 30 s.",
        f"  3. Leave one setpoint unrenewed for about {site.control.revert_s:g} s, to see it revert.",
        "  4. Command standby, and confirm it on the battery's meter.",
    )
    observing = ', although the site file says mode = "observe"' if site.control.mode == "observe" else ""
    terms = (
        f"A wrong sign makes it run backwards. If its meter shows over {BATTERY_TRIP * size:g} kW, or you "
        f"press Ctrl-C, it goes to step 4 at once. Your consent permits writes to "
        f"{', '.join(orders.written_points)}{observing}. No other battery is given more than 0 kW. "
        "Have someone at the battery who can stop it."
    )
    opening = f"The test of {name} takes about {math.ceil(duration_s(site) / 60)} minutes. It will:"
    return "\n".join((opening, *steps, textwrap.fill(terms, _WIDTH)))


async def _ask(recorder: Recorder, person: Person, offer: str) -> bool:
    person.say(offer)
    answer = asyncio.create_task(person.consents(f"Test {recorder.battery.name} now?"))
    try:
        while not answer.done():
            await recorder.watch()
        return answer.result()
    finally:
        answer.cancel()


async def _try(orders: Orders, person: Person) -> bool:
    answers, reversion, found = None, None, []
    try:
        answers = await find_answers(orders, person.say)
        reversion = await find_reversion(orders, answers, person.say)
    except (CannotTest, DeviceError) as reason:
        found.append(Finding(Mark.BAD, f"The test was ended early: {reason}."))
    finally:
        # Nothing is said before the first order, as a terminal that is stuck or gone must not delay it.
        doubt = await orders.stand_by(lambda: person.say("  Commanding standby, and watching the meter."))
        if not doubt and answers and answers.utility.is_seen and not answers.battery.is_seen:
            doubt = "0 kW was commanded, but the battery's meter does not show what it does"
        confirmed = Finding(Mark.OK, "It is in standby, as its meter confirms.")
        _report(person, [Finding(Mark.BAD, _UNCONFIRMED.format(doubt)) if doubt else confirmed])
    if answers and not found:
        found += findings(orders.recorder, orders.rest, answers, reversion)
    passed = _report(person, found)
    if doubt:
        raise _StillRunning
    return passed


def _report(person: Person, found: Sequence[Finding]) -> bool:
    indent = " " * 8
    for each in found:
        person.say(
            textwrap.fill(each.text, _WIDTH, initial_indent=f"  {each.mark:6}", subsequent_indent=indent)
        )
        for line in each.lines:
            person.say(f"{indent}  {line}")
    return all(each.mark is not Mark.BAD for each in found)

"""Puts a test's results into words, with what to write in the site file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from microgrid_gateway.information_model.points import references as refs

from .bindings import mended_binding
from .charge import ChargeMoved, charge_moved, coarse_step_pct
from .explanations import Explanation, explain
from .recorder import UTILITY_POWER, Recorder
from .rest import WATTS_PER_KW, Balance, Rest
from .trial import Answers, Reversion

# The most that the site file takes, and the largest step of charge that the gateway learns by itself.
_LONGEST_DELAY_S, _LEARNED_STEP_PCT = 60, 5


class Mark(StrEnum):
    OK = "ok"
    NOTE = "note"
    BAD = "BAD"


@dataclass(frozen=True)
class Finding:
    mark: Mark
    text: str
    lines: tuple[str, ...] = ()  # for the site file


def findings(
    recorder: Recorder, rest: Rest, answers: Answers, reversion: Reversion | None
) -> Iterator[Finding]:
    soc_pct, power_kw = recorder.series(recorder.soc), recorder.series(recorder.power) - rest.battery_kw
    charge = charge_moved(recorder.battery, soc_pct, power_kw, reversion.began) if reversion else None
    explanations = explain(answers, rest, charge)
    if not explanations:
        yield Finding(
            Mark.BAD,
            f"No meter moved for a setpoint of {answers.setpoint_kw:.3g} kW. Either the battery does not "
            "obey (is it under remote control, and is this the right node?), or it takes watts. Only if its "
            "manual says watts, write:",
            _lines(recorder, {recorder.setpoint: 1 / WATTS_PER_KW}),
        )
        return
    yield from _signs_and_scales(recorder, answers, explanations)
    if len(explanations) == 1:
        yield from _witnesses(explanations[0], rest.balance, charge)
    if answers.weak:
        direction, share = answers.weak
        yield Finding(
            Mark.BAD,
            f"Asked to {'discharge' if direction > 0 else 'charge'}, it delivered {100 * share:z.0f} % of "
            "what it did the other way. Check its own limits, and test again at another state of charge.",
        )
    yield from _delays(answers, recorder.site.control.max_delay_s)
    yield _reversion(recorder, reversion)
    if (step_pct := coarse_step_pct(soc_pct)) and step_pct > (stated := recorder.battery.soc_step_pct or 0):
        yield Finding(
            Mark.BAD if stated or step_pct > _LEARNED_STEP_PCT else Mark.NOTE,
            f"Its charge moved in a step of {step_pct:g} points. In its [[batteries]] table, write:",
            (f"soc_step_pct = {step_pct:g}",),
        )


def _signs_and_scales(
    recorder: Recorder, answers: Answers, explanations: list[Explanation]
) -> Iterator[Finding]:
    battery, utility = (
        f"{each.gain * answers.setpoint_kw:.4g} kW" if each.is_seen else "nothing that stood out"
        for each in (answers.battery, answers.utility)
    )
    if answers.utility.is_seen:
        utility += f" (give or take {2 * answers.utility.error * answers.setpoint_kw:.2g})"
    measured = (
        f"For {answers.setpoint_kw:.3g} kW of discharge, the battery's meter showed {battery}, "
        f"and the import fell by {utility}."
    )
    if explanations[0] == Explanation(1, 1, 1):
        yield Finding(Mark.OK, f"Signs and scales agree. {measured}")
        return
    yield Finding(Mark.BAD, measured)
    if len(explanations) > 1:
        yield Finding(
            Mark.BAD,
            f"That has {len(explanations)} explanations, which the other meters and the state of charge "
            "cannot tell apart. Compare with the devices' displays and manuals, and apply only one.",
        )
    for number, each in enumerate(explanations):
        opening = "The cause:" if len(explanations) == 1 else "Or" if number else "Either"
        gains = {recorder.setpoint: each.setpoint, recorder.power: each.battery, UTILITY_POWER: each.utility}
        lines = _lines(recorder, gains)
        yield Finding(Mark.BAD, f"{opening} {_in_words(each)}.{' Write:' if lines else ''}", lines)


def _in_words(each: Explanation) -> str:
    clauses = []
    for subject, gain, truth in (
        ("the battery does", each.setpoint, "its setpoint"),
        ("the battery's meter reads", each.battery, "the truth"),
        ("the utility meter reads", each.utility, "the truth"),
    ):
        if gain == 0:
            clauses.append(f"{subject} nothing of the battery's power (is it the right node, and alive?)")
        elif gain not in (1, None):
            clauses.append(f"{subject} {'the opposite of' if gain == -1 else f'{gain:g} times'} {truth}")
    return ", and ".join(clauses) or "the load moved too much for the test to be seen. Try a larger --kw"


def _lines(recorder: Recorder, gains: dict[str, float | None]) -> tuple[str, ...]:
    return tuple(
        f"{mended_binding(recorder.wiring, ref, gain)}  # device {recorder.wiring.devices_of(ref)[0].name}"
        for ref, gain in gains.items()
        if gain and gain != 1
    )


def _witnesses(chosen: Explanation, balance: Balance, charge: ChargeMoved | None) -> Iterator[Finding]:
    """Whether anything confirms the direction, and what still does not fit."""
    confirmed_by = []
    if gain := chosen.utility:
        if not (balance.is_possible(gain) and balance.adds_up(gain)):
            yield Finding(
                Mark.BAD,
                f"The meters do not add up: at rest the import was {balance.utility_kw / gain:.1f} kW, but "
                f"the loads less PV read {balance.others_kw:.1f} kW. Check their scales and signs. If "
                "some load has no meter, add one more [[loads]] table with derived = true.",
            )
        elif not (balance.is_possible(-gain) and balance.adds_up(-gain)):
            confirmed_by.append("the site's balance at rest")
    if charge and (gain := chosen.battery):
        if not charge.fits(gain):
            yield Finding(
                Mark.BAD,
                f"Its charge fell by {charge.fall_pct:.2g} points where {charge.expected_pct(gain):.2g} were "
                "expected. Check capacity_kwh and the scale of the charge. If they are right, the "
                "setpoint and both meters may share one wrong scale.",
            )
        elif not charge.fits(-gain):
            confirmed_by.append("the state of charge")
    if confirmed_by:
        yield Finding(Mark.OK, f"Which way is discharge was settled by {' and by '.join(confirmed_by)}.")
    else:
        yield Finding(
            Mark.NOTE,
            "Nothing ruled out that the setpoint and both meters are all reversed. See on the utility "
            "meter's display that import reads positive here.",
        )


def _delays(answers: Answers, allowed_s: float) -> Iterator[Finding]:
    if not (answers.battery.is_seen and answers.utility.is_seen):
        return
    inverter_s, last_s = sorted((answers.battery.delay_s, answers.utility.delay_s))
    later = "battery's" if answers.battery.delay_s > inverter_s else "utility"
    meter_s = last_s - inverter_s
    text = f"The inverter answers in {inverter_s} s, and the {later} meter shows it {meter_s} s later."
    longest_s = max(inverter_s, meter_s)
    if longest_s <= allowed_s:
        yield Finding(Mark.OK, text)
    elif longest_s > _LONGEST_DELAY_S:
        yield Finding(Mark.BAD, f"{text} The gateway cannot work with more than {_LONGEST_DELAY_S} s.")
    else:
        needed_s = min(5 * math.ceil(1.2 * longest_s / 5), _LONGEST_DELAY_S)  # a fifth to spare
        yield Finding(Mark.BAD, f"{text} In [control], write:", (f"max_delay_s = {needed_s}",))


def _reversion(recorder: Recorder, reversion: Reversion | None) -> Finding:
    control, timer = recorder.site.control, refs.REVERT.format(recorder.battery.name)
    if reversion is None:
        return Finding(
            Mark.BAD, "Reversion was not tested, as the battery's meter did not show the setpoint."
        )
    if reversion.after_s is None:
        mapped = (each.points for each in recorder.wiring.devices_of(recorder.setpoint))
        advice = f"Map {timer} or {refs.HEARTBEAT}."
        if any(timer in points or refs.HEARTBEAT in points for points in mapped):
            advice = "Turn on the inverter's watchdog, and check the unit and length of its time."
        text = f"It did not revert within {control.revert_s:g} s, so it would run on if the gateway died."
        return Finding(Mark.BAD, f"{text} {advice}")
    text = f"Without renewal, it stopped by itself after {reversion.after_s:g} s."
    if reversion.after_s <= control.cycle_s:
        return Finding(Mark.BAD, f"{text} That is within one cycle. Check the unit of {timer}.")
    return Finding(Mark.OK, text)

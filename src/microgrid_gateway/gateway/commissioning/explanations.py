"""Which bindings are wrong.

A test measures two products of three gains: setpoint * battery meter, and setpoint * utility meter. So it has
more than one explanation, and witnesses must choose: the other meters, and the state of charge.
"""

import math
from dataclasses import dataclass

from .charge import ChargeMoved
from .response import Response
from .rest import WATTS_PER_KW, Rest
from .trial import Answers

# Sound meters and inverters are within this share of each other.
_TOLERANCE = 0.1
_MOST_EXPLANATIONS = 3


@dataclass(frozen=True)
class Explanation:
    """Gains, each 1 if right. A meter's is 0 if it misses the battery, and None if too little flowed."""

    setpoint: float
    battery: float | None
    utility: float | None

    @property
    def mistakes(self) -> int:
        """A meter that reads well at rest and misses the battery is rarer than a wrong binding."""
        gains = self.setpoint, self.battery, self.utility
        return sum(gain not in (1, None) for gain in gains) + gains.count(0)


def explain(answers: Answers, rest: Rest, charge: ChargeMoved | None) -> list[Explanation]:
    """Those that the witnesses speak least against, the simplest first. Empty if no meter moved."""
    balance = rest.balance

    def objections(each: Explanation) -> int:
        of_utility = (
            [balance.is_possible(each.utility), balance.adds_up(each.utility)] if each.utility else []
        )
        return [*of_utility, not (charge and each.battery) or charge.fits(each.battery)].count(False)

    ranked = sorted(
        _candidates(answers, rest.utility_gain), key=lambda each: (objections(each), each.mistakes)
    )
    best = [each for each in ranked if objections(each) == objections(ranked[0])]
    if not best or not best[0].mistakes:
        return best[:1]
    if not answers.utility.is_seen:  # signs can wait for a test that the utility meter sees
        best = list({abs(each.setpoint): each for each in reversed(best)}.values())
        best.sort(key=lambda each: each.mistakes)
    return [each for each in best if each.mistakes <= best[0].mistakes + 1][:_MOST_EXPLANATIONS]


def _candidates(answers: Answers, utility_at_rest: float) -> list[Explanation]:
    """Each takes one of the three scales to be right, or the utility's to be as it seemed at rest."""
    battery, utility = _rounded(answers.battery), _rounded(answers.utility)
    if not battery and not utility:
        return []
    if battery and utility and abs(abs(utility / battery) - 1) <= _tolerance(answers.utility):
        utility = math.copysign(battery, utility)
    sizes = [1, abs(battery), abs(utility), float(f"{abs(utility / utility_at_rest):.4g}")]
    if not utility and abs(battery) == 1:
        sizes.append(1 / WATTS_PER_KW)  # an inverter that takes and shows watts
    return [
        Explanation(
            gain,
            _meter(battery, answers.battery, gain, at_rest=1),
            _meter(utility, answers.utility, gain, at_rest=utility_at_rest),
        )
        for size in dict.fromkeys(sizes)
        for gain in (size, -size)
        if size
    ]


def _meter(product: float, response: Response, setpoint_gain: float, at_rest: float) -> float | None:
    if product:
        return float(f"{product / setpoint_gain:.4g}")
    if Response(at_rest * setpoint_gain / 2, response.error, 0).is_seen:
        return 0  # even half of that power would have shown
    return None if at_rest == 1 else at_rest


def _tolerance(response: Response) -> float:
    return _TOLERANCE + 2.5 * response.error / abs(response.gain)


def _rounded(response: Response) -> float:
    """To a power of ten if it is near one, as a wrong unit gives. 0 if it was not seen."""
    if not response.is_seen:
        return 0
    decade = math.copysign(10.0 ** round(math.log10(abs(response.gain))), response.gain)
    return (
        decade if abs(response.gain / decade - 1) <= _tolerance(response) else float(f"{response.gain:.3g}")
    )

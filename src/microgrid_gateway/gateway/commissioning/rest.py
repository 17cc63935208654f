"""What the meters show before anything is commanded, and how large a test that allows."""

from dataclasses import dataclass

import numpy as np

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.points.table import power_meters

from .bindings import mended_binding
from .recorder import UTILITY_POWER, CannotTest, Recorder
from .response import noise

REST_S = 60
WATTS_PER_KW = 1000

# Shares of the battery's rating: the usual test, the most on a noisy site, and the most on request.
_USUAL_SHARE, _NOISY_SHARE, LARGEST_SHARE = 0.1, 0.3, 0.5
# A battery's auxiliaries draw less than this share of its rating, and a smaller test proves nothing.
_IDLE_SHARE, _SMALLEST_SHARE = 0.05, 0.01
# Multiples of the utility meter's noise: a test that is seen well, and one that is seen at all.
_CLEAR, _FAINT = 6, 2
# A meter whose scale is 1000 times too small stays under this share of the contract.
_NEXT_TO_NOTHING = 1.5 / WATTS_PER_KW
# How far sound meters may disagree, as a share of all that they measure.
_DISAGREEMENT = 0.1
# Kept from a hard limit on top of the test's energy, as a state of charge is coarse.
_MARGIN_PCT = 2


@dataclass(frozen=True)
class Balance:
    """The utility meter beside the others. A gain is a reading divided by the truth."""

    utility_kw: float  # as read
    most_kw: float  # that the connection could carry
    others_kw: float  # loads less PV, and the least that can be if a meter is missing
    slack_kw: float
    is_whole: bool  # every load and array has a good meter

    def is_possible(self, gain: float) -> bool:
        """What has no meter can only add to the import."""
        return max(self.others_kw - self.slack_kw, -self.most_kw) <= self.utility_kw / gain <= self.most_kw

    def adds_up(self, gain: float) -> bool:
        return not self.is_whole or abs(self.utility_kw / gain - self.others_kw) <= self.slack_kw


@dataclass(frozen=True)
class Rest:
    balance: Balance
    utility_gain: float  # as far as it can be told at rest, to watch the test with
    utility_noise_kw: float
    battery_kw: float  # as read
    battery_noise_kw: float

    @property
    def import_kw(self) -> float:
        return self.balance.utility_kw / self.utility_gain


def rating_kw(battery: Battery) -> float:
    return min(battery.max_charge_kw, battery.max_discharge_kw)


def at_rest(recorder: Recorder) -> Rest:
    """From the last minute. Raises CannotTest if it is no basis for a test."""
    meters = power_meters(recorder.site)
    for each in recorder.site.batteries:
        shown_kw = np.median(recorder.series(meters[each.name][0], REST_S))
        if abs(shown_kw) > _IDLE_SHARE * max(each.max_charge_kw, each.max_discharge_kw):
            raise CannotTest(
                f"{each.name} shows {shown_kw:.1f} kW with no setpoint given. Stop whatever else controls "
                "it. If it is in fact at rest, its meter counts in watts and needs scale = 0.001"
            )
    balance, battery_kw = _balance(recorder), recorder.series(recorder.power, REST_S)
    gain = _utility_gain(recorder, balance)
    utility_noise_kw = noise(recorder.series(UTILITY_POWER, REST_S)) / abs(gain)
    return Rest(balance, gain, utility_noise_kw, float(np.median(battery_kw)), noise(battery_kw))


def _balance(recorder: Recorder) -> Balance:
    site, meters = recorder.site, power_meters(recorder.site)

    def mean_kw(name: str) -> float:
        return sum(float(recorder.series(ref, REST_S).mean()) for ref in meters[name])

    loads = np.array([np.nan if each.derived else mean_kw(each.name) for each in site.loads])
    pv = np.array([mean_kw(each.name) for each in site.pv])
    load_kw, pv_kw = np.nansum(loads), np.where(np.isnan(pv), [each.rated_kw for each in site.pv], pv).sum()
    utility_kw = recorder.series(UTILITY_POWER, REST_S)
    idle_kw = _SMALLEST_SHARE * sum(map(rating_kw, site.batteries))
    _, most_kw = recorder.wiring.table[UTILITY_POWER].limits or (0, np.inf)
    return Balance(
        float(utility_kw.mean()),
        most_kw,
        float(load_kw - pv_kw),
        float(_DISAGREEMENT * (load_kw + pv_kw) + idle_kw),
        is_whole=not (np.isnan(loads).any() or np.isnan(pv).any()),
    )


def _utility_gain(recorder: Recorder, balance: Balance) -> float:
    largest_kw, size = np.abs(recorder.series(UTILITY_POWER, REST_S)).max(), 1.0
    if largest_kw > balance.most_kw:
        size = WATTS_PER_KW
    elif largest_kw < _NEXT_TO_NOTHING * recorder.site.utility.contracted_kw:
        size = 1 / WATTS_PER_KW
        is_witnessed = balance.is_whole and abs(balance.others_kw) > 2 * balance.slack_kw
        if not (is_witnessed and (balance.adds_up(size) or balance.adds_up(-size))):
            # With every scale 1000 times too small, all would agree while the battery ran at its rating.
            raise CannotTest(
                f"the utility meter reads next to nothing ({balance.utility_kw:.3g} kW), so it cannot be "
                "relied on to show too much power. If that is true, switch on a load. If its display shows "
                "1000 times more, check the scale of every binding, and write "
                + mended_binding(recorder.wiring, UTILITY_POWER, size)
            )
    return max(size, -size, key=lambda gain: (balance.is_possible(gain), balance.adds_up(gain)))


def size_kw(recorder: Recorder, rest: Rest, wanted_kw: float | None) -> float:
    """Until the sign is known either setpoint may do either thing, so each limit binds both."""
    rated_kw, utility = rating_kw(recorder.battery), recorder.site.utility
    noise_kw = rest.utility_noise_kw
    size = wanted_kw or min(max(_USUAL_SHARE * rated_kw, _CLEAR * noise_kw), _NOISY_SHARE * rated_kw)
    if size < _FAINT * noise_kw:
        raise CannotTest(
            f"the utility's power wanders by {noise_kw:.1f} kW, which would hide a test of {size:.3g} kW. "
            "Choose a quieter time, or a larger --kw"
        )
    rooms_kw = {"the contract": utility.contracted_kw - rest.import_kw - 3 * noise_kw}
    if utility.export_limit_kw is not None:
        rooms_kw["the export limit"] = utility.export_limit_kw + rest.import_kw - 3 * noise_kw
    for ref in recorder.available:
        if not np.isnan(available_kw := float(recorder.series(ref, 1)[0])):
            rooms_kw[f"the battery's own limit {ref}"] = available_kw
    limit, room_kw = min(rooms_kw.items(), key=lambda room: room[1])
    if room_kw < min(size, max(_SMALLEST_SHARE * rated_kw, _FAINT * noise_kw)):
        raise CannotTest(
            f"{limit} leaves only {max(room_kw, 0):.1f} kW for the test. Choose a time with more room"
        )
    return float(f"{min(size, room_kw):.3g}")


def check_charge(recorder: Recorder, power_kw: float, seconds: float) -> None:
    """Raises CannotTest unless the battery has room for so much, either way."""
    battery, soc_pct = recorder.battery, recorder.series(recorder.soc, 1)[0]
    used_pct = 100 * power_kw * seconds / 3600 / battery.discharge_efficiency / battery.capacity_kwh
    margin_pct = used_pct + max(_MARGIN_PCT, battery.soc_step_pct or 0)
    low, high = battery.soc_hard_pct[0] + margin_pct, battery.soc_hard_pct[1] - margin_pct
    if not low <= soc_pct <= high:
        raise CannotTest(
            f"its charge of {soc_pct:.1f} % is too near a hard limit while the sign is unknown. "
            f"Bring it between {low:.1f} and {high:.1f} % with the battery's own controls"
        )

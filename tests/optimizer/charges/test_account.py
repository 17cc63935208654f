"""The level already paid, and the price of one more kW. It is 10 March 2026, and a kW costs 10."""

from datetime import UTC, datetime, timedelta
from math import inf

import pytest
from pytest import approx

from microgrid_gateway.optimizer.charges.demand import charges_of
from microgrid_gateway.optimizer.charges.register import MONTH, Peak
from tests.optimizer.backtest.made_up import FLAT, site_with

NOW = datetime(2026, 3, 10, 12, tzinfo=UTC)
LAST_YEAR = {f"2025-{month:02}": 400 for month in range(3, 13)} | {"2026-01": 400, "2026-02": 400}


def charge_with(**terms):
    [charge] = charges_of(site_with(FLAT | {"demand_charges": [{"name": "it", "price_per_kw": 10} | terms]}))
    return charge


def account(peaks_kw, **terms):
    return charge_with(**terms).account({month: (Peak(kw),) for month, kw in peaks_kw.items()}, NOW)


def standing(peaks_kw, level_kw=0, **terms):
    own = account(peaks_kw, **terms)
    return own.paid_kw(NOW), own.price_per_kw(NOW, level_kw)


def test_a_plain_charge_has_paid_for_its_own_peak_alone():
    assert standing({"2026-02": 500, "2026-03": 300.123456}) == (300.123456, 10)


def test_a_price_per_day_counts_the_days_of_the_period():
    assert standing({}, per="day") == (0, 310)


@pytest.mark.parametrize(
    "terms", [{"floor_kw": 350}, {"price_per_kw": 0, "tiers": [{"above_kw": 350, "price_per_kw": 10}]}]
)
def test_a_floor_and_a_free_tier_are_paid_for(terms):
    assert standing({"2026-03": 300}, **terms) == (350, 10)


def test_a_kw_has_the_price_of_its_tier():
    tiers = [{"above_kw": 100, "price_per_kw": 6}]
    assert [standing({}, kw, tiers=tiers)[1] for kw in (50, 150)] == [10, 6]


def test_a_first_peak_is_priced_for_all_the_months_of_its_ratchet():
    # This month, and 11 more at 80 %.
    assert standing({"2026-03": 300}, ratchet={"share": 0.8}) == (300, 10 + 11 * 8)


def test_under_a_ratchet_a_kw_costs_more_the_more_months_it_would_bind():
    peaks_kw, ratchet = LAST_YEAR | {"2026-01": 500}, {"share": 0.9}
    # January carries 450 kW until December. Next January is expected at 500 again, and carries February.
    assert standing(peaks_kw, ratchet=ratchet) == (450, 10)
    assert standing(peaks_kw, 510, ratchet=ratchet)[1] == 10 + 9 * 9 + 9
    assert standing(peaks_kw, 600, ratchet=ratchet)[1] == 10 + 11 * 9


def test_a_peak_that_is_free_now_is_not_paid_for_if_it_outlasts_the_old_one():
    # Last April's 500 kW count for the last time in this bill. With no April to come, 400 kW would follow.
    peaks_kw = {"2025-10": 500, "2025-11": 400}
    assert standing(peaks_kw, ratchet={"months_back": 5}) == (400, 50)
    assert (
        account(peaks_kw, ratchet={"months_back": 5}).billed_kw(charge_with().register.period_at(NOW)) == 500
    )


def test_a_month_that_the_ratchet_does_not_count_is_priced_once():
    assert standing({"2026-01": 500}, 600, ratchet={"months": [12, 1, 2, 7, 8, 9]}) == (500, 10)


def test_a_charge_that_is_not_due_still_prices_what_its_ratchet_carries():
    assert standing({}, billed_months=[6, 7], ratchet={"share": 0.5}) == (0, 10)
    assert standing({}, billed_months=[6, 7]) == (inf, 0)


def test_a_yearly_peak_costs_the_whole_year_whenever_it_is_set():
    peaks_kw = {"2025-12": 900, "2026-01": 500, "2026-02": 450, "2026-03": 300}
    assert standing(peaks_kw, per="year", price_per_kw=120) == (500, approx(120))
    assert standing({}, per="year", price_per_kw=120) == (0, approx(120))


def test_a_yearly_charge_for_one_season_costs_its_whole_price():
    summer = account({f"2026-{month:02}": 100 for month in (6, 7, 8)}, per="year", seasons=["06-01..08-31"])
    january = summer.charge.register.period_at(NOW).after(-2)
    assert sum(summer.amount(january.after(months)) for months in range(12)) == approx(1000)


def test_of_the_three_highest_days_the_lowest_is_the_one_to_beat():
    def day(before, kw):
        return Peak(kw, int((NOW - timedelta(days=before, hours=2)).timestamp()))

    charge = charge_with(mean_of_highest=3, price_per_kw=9)
    earlier, today = (
        charge.account({"2026-03": (day(first, 300), day(2, 250), day(3, 200))}, NOW) for first in (1, 0)
    )
    assert (earlier.paid_kw(NOW), earlier.price_per_kw(NOW)) == (200, 3)
    assert (today.paid_kw(NOW), today.price_per_kw(NOW)) == (300, 3)


def test_a_bill_corrects_an_ended_period_but_only_raises_the_running_one():
    typed = {"2026-02": 400, "2026-03": 280, "2026-04": 999}
    assert account({"2026-02": 900, "2026-03": 300}, paid_peaks_kw=typed).own_kw == {
        "2026-02": 400,
        "2026-03": 300,
    }
    assert account({"2026-03": 200}, paid_peaks_kw=typed).own_kw["2026-03"] == 280


def test_charges_that_measure_the_same_share_a_register():
    def key(**terms):
        return charge_with(**terms).register.key

    assert key(price_per_kw=3, ratchet={}, per="day") == key(days=["mon-sun", "holiday"]) == MONTH
    assert key(hours=["08:00-20:00"]) == key(hours=["12:00-20:00", "08:00-12:00"], name="other")
    others = [{"window_min": 30}, {"mean_of_highest": 2}, {"days": ["mon"]}, {"seasons": ["01-01..06-30"]}]
    assert len({MONTH, key(hours=["08:00-20:00"]), *(key(**each) for each in others)}) == 6

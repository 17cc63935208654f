import re
import tomllib
from datetime import date, datetime
from pathlib import Path

import pytest
from pydantic import ValidationError

from microgrid_gateway.information_model.tariff import Tariff


def period(name, **keys):
    return {"name": name, "price_per_kwh": 0.1} | keys


def name_at(tariff, wall_clock):
    return tariff.period_at(datetime.fromisoformat(wall_clock)).name


SEASONAL = Tariff(
    holidays="US-CA",
    extra_holidays=[date(2026, 7, 6)],
    periods=[
        period("peak", hours=["16:00-21:30"], days=["Mon-Fri"], seasons=["06-01..09-30"]),
        period("summer", hours=["21:30-16:00"], days=["monday-friday"], seasons=["06-01..09-30"]),
        period("winter", days=["mon-fri"], seasons=["10-01..05-31"]),
        period("rest", days=["sat", "sun", "holiday"]),
    ],
)


@pytest.mark.parametrize(
    ("wall_clock", "name"),
    [
        ("2026-06-01 15:59", "summer"),
        ("2026-06-01 16:00", "peak"),
        ("2026-09-30 21:29", "peak"),
        ("2026-09-30 21:30", "summer"),
        ("2026-10-01 17:00", "winter"),
        ("2028-02-29 17:00", "winter"),
        ("2026-06-06 17:00", "rest"),  # a Saturday
        ("2026-09-07 17:00", "rest"),  # Labor Day
        ("2026-07-06 17:00", "rest"),  # the site's own holiday
    ],
)
def test_a_period_is_chosen_by_hour_weekday_season_and_holiday(wall_clock, name):
    assert name_at(SEASONAL, wall_clock) == name


def test_a_season_to_the_28th_of_february_includes_a_leap_day():
    tariff = Tariff(periods=[period("a", seasons=["11-01..02-28"]), period("b", seasons=["03-01..10-31"])])
    assert name_at(tariff, "2028-02-29 12:00") == "a"


def test_a_region_may_be_written_in_small_letters():
    assert Tariff(holidays="de-by").is_holiday(date(2026, 1, 6))  # Epiphany is kept in only some states


def test_a_flat_price_needs_one_key():
    assert (
        Tariff(price_per_kwh=0.2).period_at(datetime.fromisoformat("2026-01-01 23:59")).price_per_kwh == 0.2
    )


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (
            {"periods": [period("day", hours=["06:00-22:00"]), period("night", hours=["21:30-06:00"])]},
            "the periods 'day' and 'night' both cover 21:30-22:00.",
        ),
        (
            {"periods": [period("day", hours=["06:00-22:00"])]},
            "no period covers 00:00-06:00 and 22:00-24:00.",
        ),
        ({"periods": [period("work", days=["mon-fri"])]}, "covers 00:00-24:00 on Saturdays, Sundays."),
        ({"periods": [period("a", seasons=["01-01..11-30"])]}, "covers 00:00-24:00 from 12-01 to 12-31."),
        ({"holidays": "KR", "periods": [period("a", days=["mon-sun"])]}, "covers 00:00-24:00 on Holidays."),
        ({"periods": [period("a", days=["holiday"])]}, "applies on holidays, but the tariff names none"),
        ({"holidays": "Korea"}, "no public holidays are known for 'Korea'"),
        ({"holidays": "DE-XX"}, "no public holidays are known for 'DE-XX'"),
        ({"holidays": ""}, "no public holidays are known for ''"),
        ({"price_per_kwh": 0.1, "periods": [period("a")]}, "remove either it or the periods"),
        ({"periods": [period("a", hours=["9-17"])]}, "'9-17' is not a range of hours"),
        ({"periods": [period("a", hours=["09:00-25:00"])]}, "is not a range of hours"),
        ({"periods": [period("a", hours=["09:00-09:00"])]}, "ends when it starts"),
        ({"periods": [period("a", hours=["00:00-23:59"])]}, "multiple of 5 minutes"),
        ({"periods": [period("a", days=["weekdays"])]}, "'weekdays' is not a day"),
        ({"periods": [period("a", seasons=["31-12..01-01"])]}, "is not a season"),
        ({"periods": [period("a", seasons=["summer"])]}, "is not a season"),
    ],
)
def test_a_mistake_is_named(keys, complaint):
    with pytest.raises(ValidationError, match=re.escape(complaint)):
        Tariff(**keys)


def charge(**keys):
    return {"demand_charges": [{"name": "grid", "price_per_kw": 9} | keys]}


def energy_tiers(*starts):
    return {"price_per_kwh": 0.2, "tiers": [start | {"price_per_kwh": 0.1} for start in starts]}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (charge(name="demand") | {"demand_charge_per_kw": 5}, "already taken by demand_charge_per_kw"),
        (charge(tiers=[{"above_kw": 50, "price_per_kw": 1}] * 2), "must start above the one before"),
        (charge(window_min=30, hours=["08:15-09:00"]), "cut through a window of 30 minutes"),
        (charge(window_min=60, also=[{"hours": ["08:30-09:00"]}]), "cut through a window of 60 minutes"),
        (charge(also=[{"days": ["holiday"]}]), "'grid' applies on holidays"),
        (charge(per="year", ratchet={}), "can have no ratchet"),
        (charge(per="year", mean_of_highest=3), "can have no ratchet, mean_of_highest"),
        (charge(per="year", billed_months=[1]), "or billed_months"),
        (charge(paid_peaks_kw={"2026-13": 1}), "'2026-13' is not a month"),
        (charge(paid_peaks_kw={"2026-07": -1}), "greater than or equal to 0"),
        (charge(price_per_kw=-1), "greater than or equal to 0"),
        (energy_tiers({}), "exactly one of above_kwh"),
        (energy_tiers({"above_kwh": 1, "above_kwh_per_kw": 1}), "exactly one of above_kwh"),
        (energy_tiers({"above_kwh": 9}, {"above_kwh": 5}), "must start above"),
        (energy_tiers({"above_kwh": 9}, {"above_kwh_per_kw": 1}, {"above_kwh": 5}), "must start above"),
        (energy_tiers({"above_kwh": 9}) | {"price_per_kwh": None}, "give each period its own tiers"),
        ({"adders": [{"name": "fee", "days": ["holiday"]}]}, "the adder 'fee' applies on holidays"),
        ({"billing_day": 32}, "less than or equal to 31"),
    ],
)
def test_a_charge_that_cannot_be_billed_is_refused(keys, complaint):
    with pytest.raises(ValidationError, match=re.escape(complaint)):
        Tariff(**keys)


def test_the_single_key_is_the_first_charge():
    charges = Tariff(demand_charge_per_kw=5, **charge()).all_demand_charges
    assert [(each.name, each.price_per_kw) for each in charges] == [("demand", 5), ("grid", 9)]


def test_the_manuals_examples_are_valid():
    page = (Path(__file__).parents[2] / "docs" / "tariffs.md").read_text("utf-8")
    examples = [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]
    assert len([Tariff.model_validate(example["tariff"]) for example in examples]) == 15

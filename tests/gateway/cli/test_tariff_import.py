import json
import random
import tomllib
from datetime import datetime

import pytest

from microgrid_gateway.information_model.tariff import Tariff

SUMMER = (6, 7, 8, 9)


def schedule(period_at=lambda month, hour: 0):
    return [[int(period_at(month, hour)) for hour in range(24)] for month in range(1, 13)]


def energy(*tiers):
    return {"energyratestructure": [list(tiers)]}


def flat(*tiers, **fields):
    return {"flatdemandstructure": [list(tiers or [{"rate": 10}])], "flatdemandmonths": [0] * 12} | fields


def tier(rate, limit=None, unit="kWh"):
    return {"rate": rate, "max": limit, "unit": unit}


RECORD = energy({"rate": 0.1}) | {
    "energyweekdayschedule": schedule(),
    "energyweekendschedule": schedule(),
    "dgrules": "Net Metering",
}
AFTERNOONS = {
    "demandratestructure": [[{"rate": 3}], [{"rate": 12}]],
    "demandweekdayschedule": schedule(lambda month, hour: 12 <= hour < 18),
    "demandweekendschedule": schedule(),
}


@pytest.fixture
def run(cli, tmp_path):
    def imported(content):
        path = tmp_path / "record.json"
        path.write_text(content if isinstance(content, str) else json.dumps(RECORD | content))
        return cli("tariff", "import", path)

    return imported


def keys_of(ran):
    assert ran.status == 0, ran.err
    keys = tomllib.loads(ran.out)
    assert list(keys) == ["tariff"]
    Tariff.model_validate(keys["tariff"])
    return keys["tariff"]


def test_a_record_reads_like_a_tariff_written_by_hand(run):
    ran = run(
        {
            "energyratestructure": [[{"rate": 0.1, "adj": 0.02}], [{"rate": 0.3}], [{"adj": 0.12}]],
            "energyweekdayschedule": schedule(
                lambda month, hour: (12 <= hour < 18) if month in SUMMER else 2
            ),
            "fixedchargefirstmeter": 2.5,
            "fixedchargeunits": "$/day",
        }
        | AFTERNOONS
    )
    assert ran.out.partition("\n\n")[2].split("\n\n") == [
        '[tariff]\ncurrency = "USD"\nfixed_charge_per_day = 2.5',
        '[[tariff.periods]]\nname = "all hours Oct-May"\nprice_per_kwh = 0.12\nseasons = ["10-01..05-31"]',
        '[[tariff.periods]]\nname = "off-peak Jun-Sep"\nprice_per_kwh = 0.12\n'
        'hours = ["18:00-12:00"]\ndays = ["mon-fri"]\nseasons = ["06-01..09-30"]',
        '[[tariff.periods]]\nname = "off-peak Jun-Sep"\nprice_per_kwh = 0.12\n'
        'days = ["sat-sun"]\nseasons = ["06-01..09-30"]',
        '[[tariff.periods]]\nname = "peak Jun-Sep"\nprice_per_kwh = 0.3\n'
        'hours = ["12:00-18:00"]\ndays = ["mon-fri"]\nseasons = ["06-01..09-30"]',
        '[[tariff.demand_charges]]\nname = "off-peak demand"\nprice_per_kw = 3\n'
        'hours = ["18:00-12:00"]\ndays = ["mon-fri"]\nalso = [{ days = ["sat-sun"] }]',
        '[[tariff.demand_charges]]\nname = "peak demand"\nprice_per_kw = 12\n'
        'hours = ["12:00-18:00"]\ndays = ["mon-fri"]\n',
    ]


@pytest.mark.parametrize("seed", range(3))
def test_every_hour_of_a_scrambled_schedule_keeps_its_price(run, seed):
    dice = random.Random(seed)
    weekdays, weekends = (schedule(lambda month, hour: dice.randrange(5)) for _ in range(2))
    fields = {"energyratestructure": [[{"rate": number}] for number in range(5)]}
    tariff = Tariff(
        **keys_of(run(fields | {"energyweekdayschedule": weekdays, "energyweekendschedule": weekends}))
    )
    for month in range(1, 13):
        for at in (
            datetime.fromisoformat(f"2026-{month:02}-{d:02} {h:02}") for d in (1, 2, 28) for h in range(24)
        ):
            assert (
                tariff.period_at(at).price_per_kwh
                == (weekends if at.weekday() > 4 else weekdays)[month - 1][at.hour]
            )


def charge(**keys):
    return {"demand_charges": [{"name": "demand", "price_per_kw": 10} | keys]}


def tiers(key, price_by_start):
    return [{key: start, "price_per_kwh": price} for start, price in price_by_start.items()]


RATCHET = {"share": 0.8, "months_back": 11}
SUMMER_FLAGS = [month in SUMMER for month in range(1, 13)]


@pytest.mark.parametrize(
    ("fields", "keys", "note"),
    [
        ({"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year"}, {"fixed_charge_per_month": 10}, ""),
        ({"fixedmonthlycharge": 7, "fixedchargefirstmeter": 7}, {"fixed_charge_per_month": 7}, ""),
        ({"mincharge": 2, "minchargeunits": "$/day"}, {"minimum_bill_per_day": 2}, ""),
        (
            {"fixedmonthlycharge": 7, "minmonthlycharge": 20, "annualmincharge": 900},
            {"fixed_charge_per_month": 7, "minimum_bill_per_month": 20, "minimum_bill_per_year": 900},
            "",
        ),
        (
            {"fueladjustmentsmonthly": [0.01, *[0] * 10, 0.01], "dgrules": "Net Billing Instantaneous"},
            {
                "adders": [
                    {"name": "fuel adjustment Dec-Jan", "import_per_kwh": 0.01, "seasons": ["12-01..01-31"]}
                ]
            },
            "Export earns nothing",
        ),
        (energy({"rate": "0.1", "sell": 0.03}), {"price_per_kwh": 0.1, "export_price_per_kwh": 0.03}, ""),
        (energy({"rate": 0.1, "sell": 0}), {"export_price_per_kwh": None}, ""),
        ({"dgrules": None}, {"export_price_per_kwh": None}, "does not say what export earns"),
        ({"dgrules": None, "usenetmetering": False}, {"export_price_per_kwh": 0}, "earns nothing"),
        ({"dgrules": "Buy All Sell All"}, {"export_price_per_kwh": 0}, "Left out: dgrules, Buy All Sell All"),
        (energy(tier(0.2, 9), tier(0.1, 50)), {"tiers": tiers("above_kwh", {9: 0.1})}, "the max of 50"),
        (energy(tier(0.2, 0), tier(0.1, 1e38)), {"price_per_kwh": 0.1, "tiers": None}, ""),
        (energy(tier(0.2), tier(0.1)), {"price_per_kwh": 0.2, "tiers": None}, "never reached"),
        (
            energy(tier(0.2, 9, "kWh daily"), tier(0.1)),
            {"tiers": tiers("above_kwh_per_day", {9: 0.1})},
            "first",
        ),
        (
            energy(tier(0, 200, "kWh/kW"), tier(0.4, 3000), tier(0.3), tier(0.2, 400, "kWh/kW"), tier(0.1)),
            {
                "price_per_kwh": 0.4,
                "tiers": tiers("above_kwh", {3000: 0.3}) + tiers("above_kwh_per_kw", {200: 0.2, 400: 0.1}),
            },
            "several units",
        ),
        (
            energy(tier(0.2, 200, "kWh/kW"), tier(0.1)) | {"demandwindow": 30},
            charge(name="demand for energy tiers", price_per_kw=0, window_min=30),
            "first tier",
        ),
        (
            flat({"rate": 0, "max": 50}, {"rate": 9, "adj": 1}),
            charge(price_per_kw=0, tiers=[{"above_kw": 50, "price_per_kw": 10}]),
            "",
        ),
        (flat(flatdemandunit="kW daily"), charge(per="day"), "a price for each day"),
        (flat(demandwindow=0.15), charge(), "read as 15 minutes"),
        (flat({"rate": 0}, flatdemandunit="kVA", demandwindow=7), {"demand_charges": None}, ""),
        (flat(demandrateunit="hp", demandunits="kVA"), charge(), ""),
        (flat(lookbackpercent=0.8, lookbackmonths=[True] * 12), charge(ratchet=RATCHET), ""),
        (flat(lookbackpercent=80, lookbackrange=6), charge(ratchet=RATCHET | {"months_back": 6}), "percent"),
        (flat(demandratchetpercentage=[0.8] * 12), charge(ratchet=RATCHET), ""),
        (flat(lookbackpercent=0.8), charge(ratchet=RATCHET), "comes with no months"),
        (
            flat(lookbackpercent=0.8, lookbackmonths=SUMMER_FLAGS),
            charge(ratchet=RATCHET | {"months": list(SUMMER)}),
            "carried forward",
        ),
        (
            flat(lookbackpercent=0.8, lookbackrange=11)
            | {
                "flatdemandstructure": [[{"rate": 0}], [{"rate": 10}]],
                "flatdemandmonths": [*map(int, SUMMER_FLAGS)],
            },
            charge(name="demand Jun-Sep", billed_months=list(SUMMER), ratchet=RATCHET),
            "",
        ),
        (AFTERNOONS | {"lookbackpercent": 0.8}, {}, "Left out: a ratchet on the time-of-use demand"),
        (flat(description="75% of the preceding eleven months"), charge(), "'preceding eleven months'"),
        ({"demandreactivepowercharge": 0.25}, {}, "Left out: demandreactivepowercharge, 0.25"),
        ({"fixedchargeeaaddl": 4}, {}, "Left out: fixedchargeeaaddl"),
        ({"fixedattrs": [{"Meter fee": "4"}]}, {}, "Meter fee = 4"),
        ({"stormcharge": 4}, {}, "not known: stormcharge"),
        ({"country": "MEX"}, {}, "names no currency"),
        (flat(energyratestructure=None), {"price_per_kwh": None}, "no price of energy"),
    ],
)
def test_a_field_is_carried_over_or_named(run, fields, keys, note):
    ran = run(fields)
    found = keys_of(ran)
    assert {key: found.get(key) for key in keys} == keys
    assert note in ran.err if note else not ran.err
    assert note in " ".join(ran.out.replace("#", "").split())


def test_wrappers_and_the_bulk_downloads_names_give_the_same_tariff(run):
    bulk = {"energyRateStrux": [{"energyRateTiers": [{"rate": 0.1}]}], "dgRules": "Net Metering"}
    for content in ({"items": [RECORD]}, [RECORD], bulk):
        assert keys_of(run(json.dumps(content))) == {"currency": "USD", "price_per_kwh": 0.1}


@pytest.mark.parametrize(
    ("content", "refusal"),
    [
        (flat(flatdemandunit="kVA"), "flatdemandunit is kVA"),
        (AFTERNOONS | {"demandrateunit": "hp"}, "demandrateunit is hp"),
        (flat({"rate": 1, "unit": "kVA"}), "a unit in flatdemandstructure is kVA"),
        ({"coincidentratestructure": [[{"rate": 5}]]}, "the utility's own peak"),
        (flat({"rate": 1, "adj": -3}), "a credit for demand"),
        (flat(demandwindow=5), "demandwindow is 5 minutes"),
        (flat(demandratchetpercentage=[0.5] * 6 + [0.8] * 6), "differs between months"),
        (flat(lookbackpercent=-1), "lookbackpercent is -1"),
        (flat(lookbackpercent=1, lookbackrange=99), "months_back is 99"),
        (energy(tier(0.2, 9, "kWh/hp"), tier(0.1)), "a tier in kWh/hp"),
        (energy(tier(0.3, 90), tier(0.2, 50), tier(0.1)), "a max of 50 after a higher one"),
        (energy(tier(0.3, 90, "kWh/kW"), tier(0.2, 500), tier(0.1)), "steps in kWh after or inside"),
        (energy({"price": 0.1}), "energyratestructure[0][0].price is not a field"),
        (energy({"rate": True}), "[0][0].rate is"),
        (energy({"rate": float("nan")}), "rate is NaN"),
        (energy({"rate": 1e300}), "rate is 1e+300"),
        (energy(), "uses period 0, for which energyratestructure has no price"),
        ({"energyweekendschedule": schedule(lambda month, hour: 1)}, "energyweekendschedule uses period 1"),
        ({"energyweekendschedule": schedule(lambda month, hour: -1)}, "energyweekendschedule[0][0] is -1"),
        ({"energyweekendschedule": schedule()[1:]}, "has 11 entries"),
        (AFTERNOONS | {"demandweekendschedule": None}, "demandweekendschedule is missing"),
        ({"mincharge": 1, "minchargeunits": "$/kW"}, "minchargeunits is '$/kW'"),
        ({"dgrules": "Barter"}, "no known rule for export"),
        ('{"name": "GS-1"}', "detail=full"),
        ('{"items": []}', "holds no record"),
        ('{"items": [{"label": "a1"}, {"label": "b2"}]}', "holds 2 records"),
        ('{"error": {"code": "API_KEY_MISSING"}}', "API_KEY_MISSING"),
        ('{"mincharge": 1, "mincharge": 2}', "given twice"),
        ("<html>", "line 1: this is not JSON"),
        ("3", "holds no record"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param("9" * 5000, "too many digits", id="long"),
    ],
)
def test_what_would_give_a_wrong_bill_is_refused_by_name(run, content, refusal):
    ran = run(content)
    assert (ran.status, ran.out) == (2, "")
    assert refusal in ran.err


def test_a_records_text_stays_text(run):
    text = 'x"\n[control]\rmode = "automatic"\u2028\x1b[2J\x7f\ud800'
    ran = run(
        dict.fromkeys(("name", "utility", "label", "country", text), text) | {"fixedattrs": [{text: text}]}
    )
    assert keys_of(ran) == {"currency": "USD", "price_per_kwh": 0.1}
    assert all(line.isprintable() for line in (ran.out + ran.err).split("\n"))

"""Ten exports of real meters and markets, against the counts and sums that come with them."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from microgrid_gateway.gateway.series.options import Options
from microgrid_gateway.gateway.series.reader import read_series

LOAD, PV, PRICE = "load_kw", "pv_kw", "price_per_kwh"
BERLIN = "Europe/Berlin"


# The sum is of kWh for power, and of the prices per kWh.
@pytest.mark.parametrize(
    ("file", "zone", "options", "name", "start", "known", "total"),
    [
        ("entsoe_day_ahead_spring.csv", BERLIN, {}, PRICE, "2024-03-30", 71, 3.41443),
        ("smard_prices_autumn.csv", BERLIN, {"column": "Deutschland"}, PRICE, "2024-10-26", 73, 7.37193),
        (
            "sma_inverter_5min.csv",
            BERLIN,
            {"column": "GridMs.TotW", "as_": PV},
            PV,
            "2025-06-30",
            202,
            55.048,
        ),
        (
            "sma_inverter_5min.csv",
            BERLIN,
            {"column": "Metering.Tot", "as_": PV},
            PV,
            "2025-06-30",
            287,
            55.041,
        ),
        ("enphase_hourly_wh.csv", "America/New_York", {}, PV, "2024-07-01", 72, 55.457),
        ("enphase_hourly_wh.csv", "America/New_York", {}, LOAD, "2024-07-01", 72, 40.866),
        (
            "ucsd_newest_first.csv",
            "America/Los_Angeles",
            {"column": "Real", "as_": LOAD, "unit": "kW"},
            LOAD,
            "2019-11-02",
            292,
            6778.456,
        ),
        (
            "kpx_hourly_cp949.csv",
            "Asia/Seoul",
            {"as_": LOAD, "unit": "MWh"},
            LOAD,
            "2017-01-01",
            168,
            10_257_973_419,
        ),
        ("gist_pv_daily_report.xls", "Asia/Seoul", {"column": "축구장 시간당"}, PV, "2022-07-01", 24, 744.8),
        ("netz_noe_end_stamps_autumn.csv", "Europe/Vienna", {}, LOAD, "2024-10-26", 292, 41.636),
        (
            "fluvius_two_rows_per_interval.csv",
            "Europe/Brussels",
            {"column": "Volume", "as_": LOAD, "where": ("Register=Offtake",)},
            LOAD,
            "2023-10-23",
            192,
            36.809,
        ),
        (
            "fluvius_two_rows_per_interval.csv",
            "Europe/Brussels",
            {"column": "Volume", "as_": PV, "where": ("Register=Injection",)},
            PV,
            "2023-10-23",
            192,
            9.941,
        ),
        ("eredes_15min_kw.xlsx", "Europe/Lisbon", {}, LOAD, "2024-09-13", 288, 112.859),
    ],
)
def test_export(reference_data, file, zone, options, name, start, known, total):
    series = read_series(reference_data / "exports" / file, ZoneInfo(zone), options=Options(**options))
    values = series.columns[name] * (1 if name == PRICE else series.step.total_seconds() / 3600)
    assert f"{series.start.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" == f"{start} 00:00"
    assert np.count_nonzero(~np.isnan(values)) == known
    assert np.nansum(values) == pytest.approx(total, rel=1e-5)

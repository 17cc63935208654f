"""A whole day, judged from outside: by an OPC UA client, the metrics and the store's file."""

import sqlite3
from collections import Counter
from contextlib import closing
from datetime import timedelta
from itertools import pairwise

import pytest
from pytest import approx

from microgrid_gateway.gateway.cli.series_input import load_series
from microgrid_gateway.gateway.store.encoding import to_ms

from .rig import PROTOCOLS, campus, changed, running

SEEN = {
    "flag": "EMS/DPMC1.SchdVld.stVal",
    "plans": "EMS/DPMC1.PlnCnt.stVal",
    "corrections": "EMS/DPMC1.CorCnt.stVal",
    "plan_starts": "EMS/DPMC1.PlnTms.val",
    "planned": "EMS/DPMC1.PlnW.mag.f",
    "setpoint": "ESS1/DWGC1.WSpt.mxVal.f",
    "readback": "ESS1/DWGC1.RbW.mag.f",
    "battery": "ESS1/MMXU1.TotW.mag.f",
    "soc": "ESS1/DSTO1.UseSocPct.mag.f",
    "utility": "Utility/MMXU1.TotW.mag.f",
    "pv": "PV1/MMXU1.TotW.mag.f",
}


@pytest.fixture(params=["synthetic", "measured"])
def day(request, library):
    if request.param == "synthetic":
        return {"site": campus(control={"cycle_s": 60}), "at": "2026-03-10 00:00"}
    series = load_series([request.getfixturevalue("reference_data") / "sites/ucsd_library.csv"], library)
    return {"site": changed(library, control={"cycle_s": 60}), "series": series, "at": "2019-04-16 00:00"}


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_a_whole_day(tmp_path, day, protocol):
    # Four float32 values of under 1,024 kW are each rounded by up to 0.00003 kW.
    rounding = {"abs": 1.2e-4} if protocol == "modbus" else {}
    loads = [f"{each.name}/MMXU1.TotW.mag.f" for each in day["site"].loads]
    async with running(tmp_path, protocol=protocol, **day) as rig, rig.outsider() as scada:
        midnight, minutes = rig.clock.now(), []
        for minute in range(24 * 60 + 1):
            if minute:
                await rig.advance(60)
            read = await scada.read(*SEEN.values(), *loads)
            values = [each.Value.Value for each in read]
            minutes.append(dict(zip(SEEN, values, strict=False)) | {"load": sum(values[len(SEEN) :])})
            assert read[0].SourceTimestamp == midnight + timedelta(minutes=minute)
        metrics = await rig.metrics()
    today, last = minutes[:-1], minutes[-1]
    assert all(each["flag"] for each in minutes)

    # One plan rules the whole day. Tomorrow's is made at 23:55, and takes over at midnight.
    hours = [midnight + timedelta(hours=hour) for hour in range(24)]
    assert all(each["plan_starts"] == hours for each in today)
    assert [each["plans"] for each in minutes] == [1] * (24 * 60 - 5) + [2] * 6
    assert last["plan_starts"][0] == midnight + timedelta(days=1)

    solved = [m for m, (a, b) in enumerate(pairwise(minutes), 1) if b["corrections"] == a["corrections"] + 1]
    assert Counter(minute % 60 for minute in solved) == dict.fromkeys(range(5, 60, 5), 24)

    for before, after in pairwise(minutes):
        assert after["readback"] == approx(before["setpoint"])
        assert after["battery"] == approx(before["setpoint"], abs=4)  # a ramp of a few seconds
        assert after["utility"] == approx(after["load"] - after["pv"] - after["battery"], **rounding)
    assert all(10 <= each["soc"] <= 90 and -125 <= each["setpoint"] <= 250 for each in minutes)
    assert max(each["soc"] for each in minutes) - min(each["soc"] for each in minutes) > 30
    assert last["soc"] == approx(50, abs=0.2)

    assert metrics["microgrid_solves_total{optimal,day_ahead}"] == last["plans"] == 2
    assert metrics["microgrid_solves_total{optimal,hour_ahead}"] == last["corrections"] == 24 * 11
    assert metrics["microgrid_solve_duration_seconds_count{hour_ahead}"] == 24 * 11
    assert metrics["microgrid_solve_duration_seconds_sum{hour_ahead}"] > 0
    assert metrics["microgrid_schedule_valid"] == 1
    assert metrics["microgrid_battery_soc_ratio{ESS1}"] == approx(last["soc"] / 100)
    assert metrics["microgrid_utility_deviation_watts"] == approx(1000 * (last["utility"] - last["planned"]))
    assert metrics["microgrid_measurement_age_seconds{ESS1/DSTO1.UseSocPct.mag.f}"] == 0

    with closing(sqlite3.connect(tmp_path / "gateway.sqlite3")) as store:

        def stored(sql):
            span = to_ms(midnight), to_ms(midnight + timedelta(days=1))
            return [row[0] for row in store.execute(f"{sql} time >= ? AND time < ? ORDER BY time", span)]

        assert store.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert Counter(stored("SELECT stage FROM schedules WHERE")) == {"day_ahead": 1, "hour_ahead": 24 * 11}
        assert len(stored("SELECT load_kw FROM forecasts WHERE horizon = 'day_ahead' AND")) == 288
        setpoints = stored("SELECT json_extract(json, '$.battery_kw.ESS1') FROM decisions WHERE")
        assert setpoints == approx([each["setpoint"] for each in today[::5]])
        means = stored(
            "SELECT value FROM means JOIN names ON means.name = id WHERE names.name = 'Utility_kw' AND"
        )
        assert means == approx(
            [sum(m["utility"] for m in minutes[t + 1 : t + 6]) / 5 for t in range(0, 1440, 5)]
        )

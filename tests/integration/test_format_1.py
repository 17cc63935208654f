"""What the first release stored opens, whole, with today's code. format_1/README.md tells what is in it."""

import hashlib
import json
import secrets
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from math import nan
from pathlib import Path
from string import Template

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.alarms import Alarm, Cause, Severity
from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.identity import make_identity
from microgrid_gateway.gateway.series.reader import read_series
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.demand import stored_count
from microgrid_gateway.gateway.store.encoding import AuditEntry
from microgrid_gateway.gateway.store.records import DAY_AHEAD, TWO_HOURS
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.operation import Mode, Storage
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.control.decision import Basis
from microgrid_gateway.optimizer.schedule import Note, Outcome, Stage
from microgrid_gateway.optimizer.series import EXPORT_PRICE, LOAD, PRICE, PV, column_of

from .rig import FEED, changed, running

FROZEN = Path(__file__).with_name("format_1")
SOC = "ESS1/DSTO1.UseSocPct.mag.f"
BREAKER = "Utility/XCBR1.Pos.stVal"
CONTRACT = "Utility/DPCC1.AreaEpsWMax.setMag.f"
LAYOUT = "SELECT sql FROM sqlite_master WHERE sql NOT NULL"
DAY = timedelta(days=1)


def at(time):
    return datetime.fromisoformat(f"2026-03-10T{time}+09:00")


EVENING = at("22:00"), at("23:59")


@pytest.fixture
def site(tmp_path):
    with closing(sqlite3.connect(tmp_path / "gateway.sqlite3")) as connection:
        connection.executescript((FROZEN / "store.sql").read_text(encoding="utf-8"))
    return changed(load_site(FROZEN / "site.toml"), storage={"data_dir": tmp_path})


@pytest.fixture
async def read(site):
    async with open_store(site.storage, simulated=True) as store:
        yield store.read


async def test_it_ends_up_with_the_tables_of_a_new_store(site, tmp_path):
    """They would differ if a released migration had been edited."""
    layouts = []
    for storage in (site.storage, Storage(data_dir=tmp_path / "new")):
        async with open_store(storage, simulated=True):
            with closing(sqlite3.connect(storage.data_dir / "gateway.sqlite3")) as connection:
                layouts.append({"".join(sql.split()) for (sql,) in connection.execute(LAYOUT)})
    assert layouts[0] == layouts[1]


async def test_samples_and_means(read):
    assert await read.samples(SOC, at("22:46"), at("22:48"), 10) == [
        Sample(43.765625, Quality.GOOD, at("22:46")),
        Sample(None, Quality.BAD, at("22:47")),
    ]
    breaker = await read.samples(BREAKER, *EVENING, 4)
    assert ([each.value for each in breaker], breaker[0].quality) == ([None, 2, 2, 1], Quality.WAITING)
    assert await read.span() == (at("22:30"), at("23:05"))
    expected = {
        column_of("General"): [45.316, 27.249],
        column_of("Utility"): [-83.797, 49.21],
        metering.SOC.format("ESS1"): [28.785, 18.105],
        metering.SETPOINT.format("ESS1"): [149.716, -31.625],
        metering.HELD_BACK.format("General"): [nan, 1],
        metering.PLANNED_UTILITY: [-83.783, 148.125],
        metering.VALID: [1, 0.6],
        PRICE: [0.0687, 0.03],
        EXPORT_PRICE: [0.0687, 0.03],
    }
    means = await read.means(expected, at("22:55"), at("23:05"))
    for name, values in expected.items():
        assert means.columns[name] == approx(values, rel=1e-4, nan_ok=True), name


async def test_schedules_and_decisions(read):
    _, plan = await read.schedules(Stage.DAY_AHEAD, *EVENING)
    assert (list(plan.steps.starts), plan.steps.end) == ([at("22:40"), at("23:00")], at("00:00") + DAY)
    assert (plan.net_load_kw, plan.utility_kw) == (approx([66.217, 70]), approx([-83.783, 148.125]))
    assert (plan.price_per_kwh, plan.export_price_per_kwh) == (approx([0.0687, 0.03]),) * 2
    assert (plan.battery_kw["ESS1"], plan.soc_pct["ESS1"]) == (approx([150, -78.125]), approx([25, 50]))
    assert plan.pv_limit_kw["PV1"] == approx([100, 100])
    assert (plan.objective, plan.outcome) == (approx(2.5251193), Outcome.OPTIMAL)
    assert plan.notes == (Note("ESS1 is at its planning minimum of 25 % at 23:00.", False),)
    corrections = await read.schedules(Stage.HOUR_AHEAD, *EVENING)
    assert [each.battery_kw["ESS1"][0] for each in corrections] == [0, 150, 150, 149.858, 149.858, 149.716]

    decisions = await read.decisions(*EVENING)
    assert len(decisions) == 15
    assert [(each.time, each.valid, each.basis, each.battery_kw) for each in decisions[7:11]] == [
        (at("22:55"), True, Basis.CORRECTION, {"ESS1": 149.716}),
        (at("23:00"), True, Basis.PLAN, {"ESS1": -78.125}),
        (at("23:01"), True, Basis.MANUAL, {"ESS1": -40}),
        (at("23:03"), False, Basis.ISLAND, {"ESS1": 0}),
    ]
    assert decisions[-1].reason == "Standing by: the gateway is stopping."


async def test_forecasts_and_deliveries(read):
    day = await read.forecasts(DAY_AHEAD, at("22:55"), at("23:05"))
    assert (day.columns[LOAD], day.columns[PV]) == (approx([66.217, 70]), approx([0, 0]))
    near = await read.forecasts(TWO_HOURS, at("00:35") + DAY, at("00:40") + DAY)
    assert near.columns[LOAD] == approx([65])
    [delivered] = await read.deliveries(at("23:06"))
    assert (delivered.start, delivered.step) == (at("23:00"), timedelta(hours=1))
    assert delivered.columns[LOAD] == approx([70, 65, 60])
    assert delivered.columns[PRICE] == approx([0.03, nan, -0.02], nan_ok=True)


async def test_alarms_and_the_audit_log(read):
    outage = Cause("outage", "Utility", "Grid outage: the utility breaker is open", Severity.ALARM)
    bad = Cause(SOC, "ESS1", f"{SOC} is marked bad by its device (BadDeviceFailure)", Severity.ALARM)
    assert await read.alarm_page(10, 0) == [
        Alarm(outage, at("23:03"), at("23:03")),
        Alarm(bad, at("22:47"), at("22:51"), at("22:48"), "olga", "Loose plug, réparé"),
    ]
    entries = await read.audit(10)
    assert [each.user for each in entries] == ["olga", "olga", "olga", "erin", "erin", "scada"]
    refusal = "the role operator may not write it"
    assert entries[2] == AuditEntry(at("22:40"), "olga", "test", CONTRACT, "1500.0", "10.0", refusal)


async def test_a_gateway_goes_on_where_that_one_stopped(site):
    clock = SimulatedClock(at("23:07"))
    async with (
        open_store(site.storage, simulated=True) as store,
        open_station(site, clock, store) as station,
        station.controlling(),
    ):
        commands, live = station.commands, station.live
        assert (commands.mode, commands.settings.manual_until) == (Mode.MANUAL, at("00:01") + DAY)
        assert commands.site_in_force.utility.contracted_kw == 1500
        assert commands.site_in_force.batteries[0].soc_soft_pct == (20, 75)
        assert [each.cause.key for each in station.alarms.retained] == ["outage"]
        assert live[BREAKER].quality is Quality.WAITING  # it was pushed, so it is waited for
        count = station.cycle.controller.meter.count
        assert count.peaks_kw == {"2026-03": 8.685}
        assert (count.quarter, count.imported_kwh, count.seen_s) == (1970168, approx(4.100836), 300)

        # The grid is back.
        pushed = {"Utility": 20, "ESS1": 0, "PV1": 0, "General": 0, "Critical": 20}
        for name, power_kw in pushed.items():
            await commands.write(FEED, f"{name}/MMXU1.TotW.mag.f", power_kw)
        await commands.write(FEED, SOC, 18)
        await commands.write(FEED, BREAKER, 2)
        await clock.advance(60)
        decision = station.cycle.decision
        assert decision.setpoints.battery_kw == {"ESS1": -40}
        assert decision.setpoints.connect == {"General": False}  # until the grid has proved steady
        assert decision.plan.battery_kw["ESS1"] == approx([150, -78.125])  # not planned anew


async def test_its_peak_is_what_a_flat_demand_charge_has_paid_for(site):
    paying, now = changed(site, tariff={"demand_charge_per_kw": 8}), at("23:07")
    for _ in ("upgraded", "opened again"):
        async with (
            open_store(site.storage, simulated=True) as store,
            open_station(paying, SimulatedClock(now), store) as station,
        ):
            [account] = station.cycle.controller.meter.accounts(now)
            assert (account.paid_kw(now), account.price_per_kw(now)) == (8.685, approx(8))


@pytest.mark.parametrize(
    "peaks_kw", [{}, {"2025-12": 0.0, "2026-01": 100 / 3, "2026-02": 1e-7, "2026-03": 412}]
)
async def test_the_upgrade_keeps_every_month_and_every_row(site, peaks_kw):
    def rows():
        return {line for line in connection.iterdump() if "VALUES('demand'" not in line}

    with closing(sqlite3.connect(site.storage.data_dir / "gateway.sqlite3")) as connection:
        with connection:
            update = "UPDATE state SET json = json_set(json, '$.peaks_kw', json(?)) WHERE key = 'demand'"
            connection.execute(update, [json.dumps(peaks_kw)])
        before = rows()
        async with open_store(site.storage, simulated=True) as store:
            count = await stored_count(store)
        assert (count.peaks_kw, count.seen_s) == (approx(peaks_kw, rel=1e-15), 300)
        assert before <= rows()


async def test_a_demo_goes_on_where_that_one_stopped(site, tmp_path):
    with pytest.raises(InputError, match="holds the demo's simulated data"):
        async with open_store(site.storage):
            pass
    with pytest.raises(InputError, match="holds a demo of 'Campus'"):
        async with running(tmp_path, changed(site, name="Other")):
            pass
    async with running(tmp_path, site) as rig:
        assert (rig.clock.now(), rig.value(SOC)) == (at("23:10"), approx(18.105, abs=0.01))
        assert rig.flag


async def test_an_account_still_signs_in(tmp_path):
    password, salt = secrets.token_urlsafe(), secrets.token_bytes(16)
    hashed = hashlib.scrypt(password.encode(), salt=salt, n=2**15, r=8, p=1, dklen=32, maxmem=2**26)
    template = Template((FROZEN / "users.template").read_text(encoding="utf-8"))
    (tmp_path / "users.json").write_text(template.substitute(salt=salt.hex(), hash=hashed.hex()))
    assert (await Accounts(tmp_path).sign_in("operator", password, "test")).role is Role.OPERATOR


def test_certificates_are_found_where_they_were_put(tmp_path):
    own, peer = make_identity(["ems.example"]), make_identity(["peer.example"]).certificate
    for name, data in {
        "own/certificate.der": own.certificate.public_bytes(Encoding.DER),
        "own/private_key.pem": own.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()),
        "clients/trusted/peer.der": peer.public_bytes(Encoding.DER),
        "devices/bms/trusted/peer.der": peer.public_bytes(Encoding.DER),
        "devices/meter/rejected/peer.der": peer.public_bytes(Encoding.DER),
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)
    store = CertificateStore(tmp_path)
    assert store.identity().certificate == own.certificate
    assert store.clients.trusted() == store.device("bms").trusted() == {peer}
    assert store.device("meter").rejected() == {peer}


def test_a_series_file(site):
    series = read_series(FROZEN / "series.csv", site.zone, site=site)
    assert (series.start, series.step) == (at("12:00"), timedelta(minutes=15))
    assert series.columns[column_of("General")] == approx([100.5, nan, 102], nan_ok=True)
    assert series.columns[column_of("PV1")] == approx([60, 61.25, 62])
    assert series.columns[PRICE] == approx([0.07, 0.07, -0.02])

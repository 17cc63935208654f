import asyncio
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.gateway.store.demand import stored_count
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP

SITE = """\
name = "Works"
timezone = "UTC"
strategy = "economic"
[utility]
contracted_kw = 1000
[tariff]
price_per_kwh = 0.1
[[tariff.demand_charges]]
name = "capacity"
price_per_kw = 10
ratchet = { share = 0.8, months_back = 11 }
[[loads]]
name = "Hall"
"""
ROOF = '[[pv]]\nname = "Roof"\nrated_kw = 100\n'
QUARTER = 3 * STEP
NOW = datetime.now(UTC)
START = datetime(NOW.year, NOW.month, 1, tzinfo=UTC) - timedelta(days=75)
MONTH = f"{START:%Y-%m}"


class Works:
    def __init__(self, cli, folder):
        self.cli, self.folder, self.site_file = cli, folder, folder / "site.toml"
        self.site_file.write_text(SITE)

    @property
    def storage(self):
        return load_site(self.site_file).storage

    def take(self, header, *rows, start=START, step=QUARTER):
        lines = [f"timestamp,{header}", *(f"{start + n * step},{row}" for n, row in enumerate(rows))]
        (self.folder / "meter.csv").write_text("\n".join(lines))
        return self.cli("history", "import", self.site_file, self.folder / "meter.csv")

    def remove(self, *options):
        return self.cli("history", "remove", self.site_file, *options)

    def with_store(self, action):
        async def run():
            async with open_store(self.storage) as store:
                return await action(store)

        return asyncio.run(run())

    def measure(self, start, **columns):
        async def record(store):
            store.record.means(Series(start, STEP, {k: np.array(v, float) for k, v in columns.items()}))

        self.with_store(record)

    def quarters(self, name, count):
        means = self.with_store(lambda store: store.read.means([name], START, START + count * QUARTER))
        return [None if np.isnan(kw) else kw for kw in means.columns[name][::3].tolist()]

    @property
    def peaks_kw(self):
        return self.with_store(stored_count).peaks_kw

    def sql(self, script=""):
        """Runs it, and returns all that is in the store."""
        with closing(sqlite3.connect(self.storage.data_dir / "gateway.sqlite3")) as connection:
            connection.executescript(script)
            return list(connection.iterdump())


@pytest.fixture
def works(cli, tmp_path):
    return Works(cli, tmp_path)


def test_it_prints_the_peaks_and_what_the_ratchet_has_paid_for(works):
    ran = works.take("load_kw", 100, 300, "", 200)
    assert (ran.status, works.quarters("Utility_kw", 4)) == (0, [100, 300, None, 200])
    assert "  9 added" in ran.out
    assert f"{MONTH}      300.0 kW  {START:%Y-%m-%d} 00:15" in ran.out
    assert f"Already paid for in {NOW:%Y-%m}: 240.0 kW" in ran.out
    assert "the store has nothing of the last" in ran.err


def test_a_second_run_changes_nothing(works):
    works.take("load_kw", 100.1, 300.7, 200)
    before = works.sql()
    assert "Nothing has changed" in works.take("load_kw", 100.1, 300.7, 200).out
    assert "Nothing has changed" in works.take("load_kw", 300.7, 200, start=START + QUARTER).out
    assert works.sql() == before


def test_what_the_gateway_measured_stays_and_so_do_its_gaps(works):
    works.measure(START + QUARTER, Utility_kw=[150] * 3 + [np.nan] * 3, valid=[1] * 3 + [0] * 3)
    assert "6 left as the gateway measured them" in works.take("load_kw", 100, 900, 900, 120).out
    assert works.quarters("Utility_kw", 4) == [100, 150, None, 120]
    assert (works.quarters("Hall_kw", 4), works.peaks_kw) == ([100, None, None, 120], {MONTH: 150})


def test_the_right_file_mends_a_wrong_one(works):
    works.take("load_kw", 400, 1200, 800)
    ran = works.take("load_kw", 100, 300, 200)
    assert "9 corrected" in ran.out
    assert ": 240.0 kW" in ran.out
    assert (works.quarters("Hall_kw", 3), works.peaks_kw) == ([100, 300, 200], {MONTH: 300})


def test_removing_brings_back_the_peak_that_was_displaced(works):
    works.measure(START, Utility_kw=[150] * 3, demand_of_quarter=[np.nan, np.nan, 151], valid=[1] * 3)
    works.take("load_kw", 200, 900, start=START + timedelta(days=1) - QUARTER)
    assert works.peaks_kw == {MONTH: 900}
    day = (START + timedelta(days=1)).date()
    assert "Removed 3 imported steps" in works.remove("--from", day, "--to", "9999-12-31").out
    assert works.peaks_kw == {MONTH: 200}
    assert "Removed 0 imported steps" in works.remove("--to", START.date() - timedelta(1)).out
    works.remove()
    assert works.peaks_kw == {MONTH: 151}
    assert works.with_store(lambda store: store.read.span()) == (START, START + QUARTER)


def test_a_false_peak_that_an_engineer_lowered_does_not_come_back(works):
    works.measure(START, Utility_kw=[950] * 3, valid=[1] * 3)
    works.sql(
        f"""INSERT INTO state VALUES ('peaks', '{{"month": {{"{MONTH}": [[250, null]]}}}}'),
        ('entered_peaks', '{{"month": {{"{MONTH}": 250}}}}')"""
    )
    works.take("load_kw", 950, 100, 400)
    assert works.peaks_kw == {MONTH: 400}
    works.remove()
    assert works.peaks_kw == {MONTH: 250}


def test_an_import_ages_nothing_and_can_be_mended_after_it_was_pruned(works):
    works.site_file.write_text(SITE + "[storage]\ndetail_days = 1\nhistory_days = 62\n")
    first = START + timedelta(days=1)
    works.measure(first, Utility_kw=[50], valid=[1])
    works.take("load_kw", 900, *[100] * 24 * 70, step=timedelta(hours=1))
    works.with_store(lambda store: store.prune())
    assert works.with_store(lambda store: store.read.first_mean("valid")) == first
    works.measure(START + timedelta(days=71), valid=[1, *[np.nan] * 287] * 63)
    works.with_store(lambda store: store.prune())
    assert (works.quarters("Utility_kw", 1), works.peaks_kw[MONTH]) == ([None], 900)
    works.remove()
    assert works.peaks_kw == {}


def test_nothing_from_the_future_is_taken(works):
    hour = NOW.replace(minute=0, second=0, microsecond=0)
    ran = works.take("load_kw", *[100] * 24, *[900] * 8, start=hour - timedelta(hours=2))
    assert "are not past yet" in ran.err
    assert works.with_store(lambda store: store.read.span())[1] <= datetime.now(UTC)
    assert max(works.peaks_kw.values()) == 100
    ran = works.take("load_kw", 1, 2, start=hour + timedelta(days=1))
    assert (ran.status, "Check their dates" in ran.err) == (2, True)


def test_a_failure_half_way_leaves_the_store_as_it_was(works):
    works.take("load_kw", 100, 300)
    before = works.sql(
        "CREATE TRIGGER full BEFORE INSERT ON state WHEN NEW.key = 'peaks'"
        " BEGIN SELECT RAISE(FAIL, 'full'); END"
    )
    ran = works.take("load_kw", 200, 400, 500)
    assert (ran.status, "Nothing has changed" in ran.err) == (2, True)
    assert works.sql() == before


def test_it_is_refused_while_a_gateway_runs(works):
    ran = works.with_store(lambda _: asyncio.to_thread(works.take, "load_kw", 100, 300))
    assert (ran.status, works.peaks_kw) == (2, {})
    assert "in use by a running gateway. Stop it" in ran.err


@pytest.mark.parametrize(
    ("header", "rows", "said"),
    [
        ("load_kw", (100_000, 300_000), "300000 kW at"),
        ("utility_kw", (-100, -300), "mostly negative"),
        ("price_per_kwh", (0.1, 0.2), "nothing to import"),
    ],
)
def test_a_file_that_cannot_be_right_makes_no_store(works, header, rows, said):
    ran = works.take(header, *rows)
    assert (ran.status, said in ran.err, works.storage.data_dir.exists()) == (2, True, False)
    assert "nothing to remove" in works.remove().err


@pytest.mark.parametrize(
    ("pv", "header", "row", "utility_hall_roof", "said"),
    [
        ("", "utility_kw", "70", [70, 70, None], "the load is taken to be utility_kw"),
        ("", "Utility (Wh)", "17500", [70, 70, None], "in Wh in each interval"),
        (ROOF, "load_kw,pv_kw", "100,30", [70, 100, 30], ""),
        (ROOF, "utility_kw,pv_kw", "-10,30", [-10, 20, 30], "utility_kw plus the PV"),
        (ROOF, "utility_kw,load_kw,pv_kw", "50,100,30", [50, 100, 30], ""),
        (ROOF, "utility_kw", "70", [70, None, None], "learn nothing of the load and PV"),
        (ROOF, "load_kw", "100", [None, 100, None], "no peaks are known"),
    ],
)
def test_it_uses_what_the_columns_tell(works, pv, header, row, utility_hall_roof, said):
    works.site_file.write_text(SITE + pv)
    assert said in works.take(header, row, row).err
    assert [works.quarters(f"{name}_kw", 1)[0] for name in ("Utility", "Hall", "Roof")] == utility_hall_roof


def test_a_step_needs_most_of_its_minutes_and_hours_hide_peaks(works):
    works.take("load_kw", 900, "", "", "", 900, 10, 20, "", 30, 40, 900, step=timedelta(minutes=1))
    assert works.with_store(lambda store: store.read.span()) == (START + STEP, START + 2 * STEP)
    assert works.peaks_kw == {MONTH: approx(25 / 3)}
    assert "hide the peaks of 15 minutes" in works.take("load_kw", 1, 2, step=timedelta(hours=1)).err


@pytest.mark.slow
def test_two_measured_years_go_in_whole(works, reference_data):
    works.site_file.write_text(SITE.replace("UTC", "America/Los_Angeles") + ROOF.replace("100", "330"))
    file = reference_data / "sites" / "ucsd_library.csv"
    assert "210,240 added" in works.cli("history", "import", works.site_file, file).out
    expected = {}
    for line in file.read_text().splitlines()[1:]:
        stamp, load_kw, pv_kw = line.split(",")
        if load_kw and pv_kw:
            expected[stamp[:7]] = max(expected.get(stamp[:7], 0), float(load_kw) - float(pv_kw))
    assert works.peaks_kw == approx(expected)


def test_a_charge_that_was_added_since_counts_the_earlier_import_too(works):
    works.take("load_kw", 100, 300, 200, 200)
    works.site_file.write_text(SITE.replace("price_per_kw = 10", "price_per_kw = 10\nwindow_min = 60"))
    assert f"{MONTH}      200.0 kW" in works.take("load_kw", 50, 50, start=START + 4 * QUARTER).out
    works.remove()
    assert not any(works.with_store(stored_count).peaks.values())

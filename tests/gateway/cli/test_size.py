import json
import socket
import sys
from contextlib import ExitStack

import pytest
from pytest import approx

from microgrid_gateway.gateway.parallel import cluster, cores
from tests.conftest import SITES

LIBRARY = (SITES / "library_tou.toml").read_text()
NO_PV = LIBRARY.replace('[[pv]]\nname = "PV1"\nrated_kw = 330\n', "")
NO_BATTERY = LIBRARY[: LIBRARY.index("[[batteries]]")] + LIBRARY[LIBRARY.index("[[pv]]") :]
NEITHER = LIBRARY[: LIBRARY.index("[[batteries]]")] + LIBRARY[LIBRARY.index("[[loads]]") :]


@pytest.fixture
def size(cli, tmp_path):
    """Runs `size` on one day of 400 kW, with sun from 10:00 to 14:00."""

    def run(*options, site=LIBRARY, pv_kw=330):
        rows = [f"2019-04-01T{h:02}:00-07:00,400,{pv_kw if 10 <= h < 14 else 0}" for h in range(24)]
        (tmp_path / "day.csv").write_text("\n".join(["timestamp,load_kw,pv_kw", *rows]))
        (tmp_path / "site.toml").write_text(site)
        return cli("size", tmp_path / "site.toml", tmp_path / "day.csv", *options)

    return run


@pytest.fixture
def in_process(monkeypatch):
    """Spares a test the start of worker processes."""
    monkeypatch.setattr(cores, "on_cores", lambda work, items, _: {item: work(item) for item in items})


@pytest.fixture
def dask():
    """Starts a cluster of so many workers on loopback, and gives its address."""
    distributed = pytest.importorskip("distributed")
    with ExitStack() as running:

        def start(workers):
            local = distributed.LocalCluster(
                n_workers=workers,
                processes=False,
                threads_per_worker=1,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            return running.enter_context(local).scheduler_address

        yield start


def words(text):
    return " ".join(text.split())


def test_cores_and_a_cluster_give_the_same_grid_with_no_other_flags(size, dask):
    local, remote = size("--json"), size("--json", "--cluster", dask(2))
    assert (local.status, remote.status) == (0, 0)
    assert remote.out == local.out
    result = json.loads(local.out)
    assert (result["operation"], result["from"], result["to"]) == ("perfect_foresight", *["2019-04-01"] * 2)
    bills = {(each["pv_kw"], each["battery_kwh"]): each["bill"] for each in result["sizes"]}
    assert list(bills) == [(kw, kwh) for kw in range(0, 661, 165) for kwh in range(0, 501, 125)]
    # The load costs 642.16, each kW of PV saves 0.3531, and each kWh of battery 0.008979.
    assert bills == {(kw, kwh): approx(642.16 - 0.3531 * kw - 0.008979 * kwh, abs=1e-4) for kw, kwh in bills}


def test_the_table_names_its_method_its_baseline_and_its_doubts(size, in_process):
    ran = size("--pv-kw", "100", "--battery-kwh", "100", "--pv-price", 900, "--battery-price", 300)
    for expected in (
        "perfect foresight, so its saving is an upper bound",
        "Bill, USD PV \\ battery 0 kWh 100 kWh 0 kW 642.16 641.26 100 kW 606.85 605.95",
        # 90,000 / (365 x 35.31), 30,000 / (365 x 0.8979), and both together.
        "Payback, years PV \\ battery 0 kWh 100 kWh 0 kW - 91.5 100 kW 7.0 9.1",
        "against no PV and no battery. The saving is annualised from 1 measured day to 365",
        "The shortest payback is 7.0 years, with 100 kW of PV and no battery: 90,000 USD saves 12,888 a year",
        "Warning: The payback takes 1 measured day as typical of a whole year",
    ):
        assert expected in words(ran.out)


def test_no_saving_is_never_in_the_table_and_null_in_json(size, in_process):
    site = LIBRARY.replace("initial_soc_pct = 50", "initial_soc_pct = 50\nself_discharge_pct_per_day = 50")
    options = "--pv-kw", "0", "--battery-kwh", "100", "--battery-price", 300
    assert "0 kW - never" in words(size(*options, site=site).out)
    payback = json.loads(size(*options, "--json", site=site).out)["sizes"][1]["payback"]
    assert payback["yearly_saving"] < 0
    assert payback["years"] is None


def test_a_strategy_runs_the_real_controller_and_says_so(size, in_process):
    ran = size("--pv-kw", "0", "--battery-kwh", "100", "--strategy", "tracking")
    assert "run by the tracking strategy" in ran.out
    # The day-ahead plan keeps to 25-75 %, so it swings 50 kWh where perfect foresight swings 60.
    assert "0 kW 642.16 641.41" in words(ran.out)


def test_sizes_over_the_export_limit_are_marked(size, in_process):
    site = LIBRARY.replace("[utility]", "[utility]\nexport_limit_kw = 50")
    out = words(size("--pv-kw", "400,500", "--battery-kwh", "0", site=site).out)
    assert "400 kW 500.92 500 kW 465.61^" in out
    assert "Sizes marked ^ export more than the limit of 50 kW" in out


@pytest.mark.parametrize(
    ("site", "pv_kw", "varied", "flag", "lack"),
    [
        (NO_PV, 0, "battery", "--pv-kw", "no PV profile to scale. Add [[pv]]"),
        (LIBRARY, 0, "battery", "--pv-price", "no PV output from 2019-04-01 to 2019-04-01"),
        (NO_BATTERY, 330, "PV", "--battery-kwh", "no battery to scale. Add [[batteries]]"),
    ],
    ids=["no array", "no output", "no battery"],
)
def test_what_cannot_be_scaled_is_a_note_until_it_is_asked_for(
    size, in_process, site, pv_kw, varied, flag, lack
):
    ran = size("--json", site=site, pv_kw=pv_kw)
    assert len(json.loads(ran.out)["sizes"]) == 5
    assert f"only the {varied} is varied" in ran.err
    refused = size(flag, 100, site=site, pv_kw=pv_kw)
    assert refused.status == 2
    assert lack in refused.err


def test_a_site_with_nothing_to_scale_is_refused(size):
    ran = size(site=NEITHER, pv_kw=0)
    assert ran.status == 2
    assert "no PV profile to scale" in ran.err and "no battery to scale" in ran.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--pv-kw", "100kW"], "'100kW' is not a size"),
        (["--pv-kw", "-5"], "'-5' is not a size"),
        (["--pv-kw", "nan"], "'nan' is not a size"),
        (["--battery-kwh", "500,1,000"], "'000' is not a size"),
        (["--battery-kwh", ",".join(map(str, range(26)))], "at most 25"),
        (["--pv-price", "nan"], "a price must be above 0"),
        (["--battery-price", "-1"], "a price must be above 0"),
        (["--pv-kw", "0", "--pv-price", "900"], "nothing to price"),
        (["--from", "2019-05-01"], "day.csv: the series runs from 2019-04-01"),
        (["--to", "2019-03-01"], "day.csv: the series runs from 2019-04-01"),
        (["--report", "."], "--report names a folder"),
    ],
)
def test_a_mistake_gets_one_message(size, options, message):
    ran = size(*options)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_a_cluster_needs_the_extra(size, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = size("--cluster", "tcp://127.0.0.1:0")
    assert ran.status == 2
    assert "with its extra [cluster]" in ran.err


def test_a_scheduler_that_is_not_there_gets_one_message(size, dask, monkeypatch):
    monkeypatch.setattr(cluster, "_SCHEDULER_PATIENCE_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"nonsense://127.0.0.1:{port}", "127.0.0.1:port", ""):
            ran = size("--cluster", address)
            assert (ran.status, ran.err.count("\n")) == (2, 1)
            assert f"--cluster {address}: no Dask scheduler answers" in ran.err


def test_a_cluster_without_workers_is_not_waited_for(size, dask, monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_PATIENCE_S", 0.2)
    assert "the scheduler has no workers" in size("--cluster", dask(0)).err


def test_workers_of_another_version_are_refused(size, dask, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    assert "workers need microgrid-gateway 99" in size("--cluster", dask(1)).err

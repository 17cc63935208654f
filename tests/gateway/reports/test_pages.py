"""Both pages as the commands write them, in headless Chromium, which is set to a zone far from the site's."""

import json
import re
import shutil
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import UTC, date, datetime, timedelta

import pytest
from playwright.sync_api import sync_playwright
from pytest import approx

from microgrid_gateway.gateway.cli.series_input import load_series
from microgrid_gateway.gateway.parallel import cores
from microgrid_gateway.gateway.reports.backtest_page import backtest_page, verdict
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.backtest.loop import ForecastKind
from microgrid_gateway.optimizer.backtest.result import backtest
from microgrid_gateway.optimizer.comparison import compare
from tests.conftest import SITES

NAME = "Café </script><b id=bold>& Co"
CURRENCY = "<i id=bold>%{y}€"
# The clocks go back on 31 October, so these are 49 hours, in two months.
FIRST, LAST = date(2021, 10, 31), date(2021, 11, 1)
OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """20 kW, but 60 kW for an hour each afternoon. On 1 November, 10:00 to 12:00 is a gap."""
    folder = tmp_path_factory.mktemp("solar")
    site = (SITES / "solar_demand.toml").read_text().replace("Solar", NAME).replace("USD", CURRENCY)
    (folder / "site.toml").write_text(site, encoding="utf-8")
    rows = ["timestamp,load_kw,pv_kw"]
    for at in (datetime(2021, 10, 29, 22, tzinfo=UTC) + timedelta(hours=n) for n in range(73)):
        load_kw = "" if at.day == 1 and at.hour in (9, 10) else 60 if at.hour == 15 else 20
        rows.append(f"{at.isoformat()},{load_kw},{40 if at.hour == 12 else 0}")
    (folder / "days.csv").write_text("\n".join(rows))
    return folder / "site.toml", folder / "days.csv"


@pytest.fixture(scope="module")
def run(files):
    site = load_site(files[0])
    return site, load_series(files[1:], site), FIRST, LAST, ForecastKind.YESTERDAY


@pytest.fixture(scope="module")
def comparison(run):
    return compare(*run, lambda done, total: None)


@contextmanager
def opened(path):
    """On leaving, checks that no script failed, nothing was fetched and the site's text stayed text."""
    chromium = (
        shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("no chromium on PATH")
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE.split())
        page, errors, requests = browser.new_page(timezone_id="Asia/Tokyo"), [], []
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert page.title().startswith(NAME) and page.inner_text("h1").startswith(NAME)
        assert page.locator("h2", has_text=CURRENCY).count() == 2
        assert page.locator("#bold").count() == 0
        assert errors == []
        assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def traces(page, chart):
    return {each["name"]: each for each in page.evaluate("id => document.getElementById(id).data", chart)}


def test_a_comparison_holds_what_a_backtest_alone_gives(run, comparison):
    site, *rest = run
    alone = backtest(site.model_copy(update={"strategy": "tracking"}), *rest)
    compared = comparison.backtests["tracking"]
    assert asdict(replace(compared, trace=None)) == asdict(replace(alone, trace=None))
    assert comparison.own.site.strategy == "economic"


def test_the_bill_so_far_counts_each_months_peak(comparison):
    # Each day: 20 kW, 40 kW more for an on-peak hour, and an on-peak hour that exports 20 kW instead.
    day = 20 * (10 * 0.0487 + 8 * 0.0687 + 6 * 0.0948) + 20 * 0.0948 - 20 * 0.02 + 8 * 60
    october, november = day + 20 * 0.0487, day - 2 * 20 * 0.0948
    assert comparison.bill_so_far(comparison.without_battery) == approx([october, october + november])


@pytest.mark.parametrize(
    ("tracking", "economic", "expected"),
    [
        (-3, 50, "The economic strategy saves 50.00 $ against no battery, 25.0 % of what perfect foresight "
         "saves. The tracking strategy loses 3.00 $."),
        (20, 0, "The tracking strategy saves 20.00 $ against no battery, 10.0 % of what perfect foresight "
         "saves. The economic strategy saves nothing."),
        (-1, -2, "Neither strategy beats having no battery: tracking loses 1.00 $, and economic "
         "loses 2.00 $."),
    ],
)  # fmt: skip
def test_the_verdict_names_the_better_strategy_and_admits_a_loss(comparison, tracking, economic, expected):
    bare = comparison.without_battery.bill

    def less(saving):
        return replace(bare, wear_cost=bare.wear_cost - saving)

    backtests = {
        name: replace(
            comparison.backtests[name], bill=less(saved), bill_perfect_foresight=less(200), refill_cost=0.0
        )
        for name, saved in (("tracking", tracking), ("economic", economic))
    }
    assert verdict(replace(comparison, backtests=backtests)).replace(CURRENCY, "$") == expected


def test_the_backtests_page_shows_savings_gaps_and_the_sites_clock(comparison, tmp_path):
    (tmp_path / "page.html").write_text(backtest_page(comparison), encoding="utf-8")
    with opened(tmp_path / "page.html") as page:
        assert page.inner_text(".answer") == verdict(comparison)
        assert {name: line["y"][-1] for name, line in traces(page, "savings").items()} == {
            "Tracking": approx(comparison.backtests["tracking"].saving, abs=0.006),
            "Economic": approx(comparison.backtests["economic"].saving, abs=0.006),
            "Perfect foresight": approx(comparison.own.perfect_saving, abs=0.006),
        }
        assert traces(page, "peaks")["No battery"]["y"] == [60, 60]

        page.select_option("#span", "1")
        page.fill("#day", "2021-10-31")
        hovers = traces(page, "utility")["No battery"]["hovertext"]
        assert [text[:20] for text in hovers[12:49:12]] == [f"Sun 2021-10-31 0{h}:00" for h in (1, 2, 2, 3)]

        page.locator("#savings").click(position={"x": 800, "y": 100})
        assert page.input_value("#day") == "2021-11-01"
        page.click("#earlier")
        assert page.input_value("#day") == "2021-10-31"

        page.get_by_text("2021-11-01 10:00 to 2021-11-01 12:00").click()
        for line in traces(page, "utility").values():
            assert [step for step, kw in enumerate(line["y"]) if kw is None] == list(range(120, 144))
        assert page.locator("#utility .shapelayer path").count() == 1
        assert page.is_disabled("#later")


def test_the_report_option_writes_the_page_and_leaves_the_json_alone(cli, files, tmp_path):
    # Without a battery there is nothing to solve.
    site = re.sub(r"\[\[batteries\]\].*?\n\n", "", files[0].read_text("utf-8"), flags=re.DOTALL)
    (tmp_path / "site.toml").write_text(site, encoding="utf-8")
    command = (
        "backtest",
        tmp_path / "site.toml",
        files[1],
        "--from",
        LAST,
        "--to",
        LAST,
        "--forecast",
        "perfect",
    )
    ran = cli(*command, "--strategy", "tracking", "--json", "--report", tmp_path / "page.html")
    assert json.loads(ran.out)["strategy"] == "tracking"
    assert "The site has no battery" in (tmp_path / "page.html").read_text("utf-8")
    assert "would overwrite this input" in cli(*command, "--report", files[1]).err
    assert "the same file" in cli(*command, "--report", tmp_path / "a", "--trace", tmp_path / "a").err


def test_the_heat_maps_show_the_figures_of_the_json(cli, files, tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "on_cores", lambda work, items, _: {item: work(item) for item in items})
    options = "--pv-kw", "160", "--battery-kwh", "50,100", "--battery-price", 300
    ran = cli("size", *files, *options, "--json", "--report", tmp_path / "page.html")
    sizes = json.loads(ran.out)["sizes"]
    with opened(tmp_path / "page.html") as page:
        labels = page.locator("#bill .heatmap-label text")
        labels.first.wait_for()
        assert labels.all_text_contents() == [f"{each['bill']:,.2f}" for each in sizes]
        merits = page.evaluate("document.getElementById('bill').data[0].z")
        assert (merits[0][0], merits[1][2]) == (0, 1)
        assert page.locator("#payback .heatmap-label text").all_text_contents() == [
            f"{each['payback']['years']:.1f}" for each in sizes if each["battery_kwh"]
        ]
        assert "typical of a whole year" in page.inner_text(".caution")

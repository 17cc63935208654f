"""The manual's tariffs give the bills that it says they do."""

import json
import re
import tomllib
from datetime import date, timedelta
from math import prod
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from microgrid_gateway.optimizer.steps import midnight

PAGE = (Path(__file__).parents[1] / "docs" / "tariffs.md").read_text("utf-8")
SITE = 'name = "Works"\nstrategy = "economic"\nutility.contracted_kw = 500\nloads = [{ name = "Hall" }]\n'
QUARTER = timedelta(minutes=15)


def section(title):
    return PAGE.partition(f"# {title}\n")[2].partition("\n##")[0]


@pytest.fixture
def april(cli, tmp_path):
    def bill(title, *options):
        example = re.search(r"```toml\n(.*?)```", section(title), re.DOTALL)[1]
        zone = ZoneInfo(tomllib.loads(example)["timezone"])
        start, end = (midnight(date(2026, month, 1), zone) for month in (4, 5))
        header, price = (",price_per_kwh", ",0.08") if "spot" in title else ("", "")
        times = ((start + row * QUARTER).astimezone(zone) for row in range((end - start) // QUARTER))
        rows = [f"{at.isoformat()},{200 if (at.day, at.hour) == (15, 17) else 100}{price}" for at in times]
        site, series = tmp_path / "site.toml", tmp_path / "meter.csv"
        site.write_text(SITE + example, "utf-8")
        series.write_text("\n".join([f"timestamp,load_kw{header}", *rows]))
        return cli("bill", site, series, "--from", "2026-04-01", "--to", "2026-04-30", *options).out

    return bill


@pytest.mark.parametrize(
    "title", ["Korea", "Germany", "California", "Sweden", "Australia", "A spot contract"]
)
def test_an_example_has_the_bill_that_is_worked_out_below_it(april, title):
    terms, total = re.search(r": (.*) = \*\*(.*)\*\*", section(title).replace(",", "")).groups()
    products = (prod(map(float, term.split("\N{MULTIPLICATION SIGN}"))) for term in terms.split("+"))
    assert sum(products) == approx(float(total))
    assert json.loads(april(title, "--json"))["total"] == approx(float(total), abs=0.005)


def test_the_printed_bill_is_the_one_shown(april):
    assert f"--to 2026-04-30\n{april('California')}```" in section("Checking against an invoice")

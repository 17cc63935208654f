"""The metrics, the alert rules and the dashboard, judged by a real Prometheus."""

import asyncio
import json
import math
import re
import shutil
import socket
import subprocess
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from string import Template

import aiohttp
import pytest
import yaml

from microgrid_gateway.information_model.demand_charge import DemandCharge
from tests.integration.rig import campus, running

ROOT = Path(__file__).parents[2]
RULES = ROOT / "docker/prometheus"
DASHBOARD = json.loads((ROOT / "docker/grafana/dashboards/microgrid.json").read_text())
SITE = 'Hall "A" \\ <b>\n2'
CHARGE = DemandCharge(name=SITE, price_per_kw=15)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed"),
]


def promtool(*arguments, **options):
    ran = subprocess.run(["promtool", *arguments], cwd=RULES, capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def alert_rules():
    return yaml.safe_load((RULES / "alerts.yml").read_text())["groups"][0]["rules"]


def test_every_alert_fires_for_its_trouble_and_not_otherwise():
    promtool("check", "config", "--syntax-only", "prometheus.yml")
    promtool("test", "rules", "alerts_test.yml")
    tested = yaml.safe_load((RULES / "alerts_test.yml").read_text())["tests"]
    assert [test["name"] for test in tested] == [rule["alert"] for rule in alert_rules()]


@asynccontextmanager
async def prometheus(folder, target, http):
    """Yields a function that waits until a query has data, and returns it."""
    scrape = {
        "job_name": "microgrid-gateway",
        "scrape_interval": "250ms",
        "static_configs": [{"targets": [target]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [scrape]}))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    server = await asyncio.create_subprocess_exec(
        "prometheus",
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/tsdb",
        f"--web.listen-address={address}",
        "--log.level=error",
    )

    async def query(expression, tries=1):
        for _ in range(tries):
            with suppress(aiohttp.ClientError):
                async with http.get(f"http://{address}/api/v1/query", params={"query": expression}) as answer:
                    if result := (await answer.json()).get("data", {}).get("result"):
                        return result
            await asyncio.sleep(0.2)
        raise AssertionError(f"no data for {expression}")

    try:
        yield query
    finally:
        server.kill()
        await server.wait()


async def test_every_query_of_the_dashboard_has_data_from_the_demo(tmp_path):
    async with (
        running(
            tmp_path,
            campus(name=SITE, strategy="economic", tariff={"demand_charges": (CHARGE,)}),
            at="2026-03-10 23:30",
        ) as rig,
        aiohttp.ClientSession() as http,
    ):
        instance = rig.gateway.http_url.removeprefix("http://")
        async with prometheus(tmp_path, instance, http) as query:
            [site] = await query("microgrid_site_info", tries=300)
            assert site["metric"]["site"] == SITE
            await rig.advance(1500)  # to 23:55, when tomorrow is planned
            await query('microgrid_solves_total{stage="day_ahead"} == 2', tries=300)

            values = {"instance": instance, "site": json.dumps(SITE)[1:-1]}
            for variable in DASHBOARD["templating"]["list"]:
                selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                assert label in (await query(Template(selector).substitute(values)))[0]["metric"]
            for target in (target for panel in DASHBOARD["panels"] for target in panel["targets"]):
                result = await query(Template(target["expr"]).substitute(values))
                assert all(math.isfinite(float(row["value"][1])) for row in result), target["expr"]
                assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= result[0]["metric"].keys()
            for name in {
                name for rule in alert_rules() for name in re.findall(r"microgrid_\w+", rule["expr"])
            }:
                await query(name)

        async with http.get(f"{rig.gateway.http_url}/metrics") as answer:
            text = await answer.text()
    promtool("check", "metrics", input=text)
    documented = (ROOT / "docs/monitoring.md").read_text()
    assert [
        name for name in re.findall(r"# TYPE (microgrid_\w+)", text) if f"`{name}" not in documented
    ] == []

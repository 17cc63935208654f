"""The site file is edited under a running gateway."""

import asyncio
import os
import threading
from contextlib import asynccontextmanager

import pytest
from pytest import approx

from microgrid_gateway.gateway.site_changes import needing_restart
from microgrid_gateway.gateway.site_watch import SiteSource, watching_site
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site_file import load_site
from tests.integration.rig import ENGINEER, changed

from .bench import SLOW_CYCLE, hmi_at, idle_hmi_at
from .test_charges import agreed

SITE = """
name = "Works"
timezone = "Europe/Berlin"
strategy = "economic"
utility = { contracted_kw = 400 }
loads = [{ name = "Hall" }]

[[batteries]]
name = "ESS1"
capacity_kwh = 250
max_charge_kw = 125
max_discharge_kw = 125
charge_efficiency = 0.9
discharge_efficiency = 0.9

[tariff]
price_per_kwh = 0.1

[[tariff.demand_charges]]
name = "all day"
price_per_kw = 2
"""
DEARER = SITE.replace("0.1", "0.3")
HOURLY = """
[[tariff.demand_charges]]
name = "hourly"
price_per_kw = 5
window_min = 60
ratchet = { share = 0.8 }
"""
RESTART = "The site file has changed. A restart is needed for: "


@pytest.fixture
def path(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


@asynccontextmanager
async def watched(path, opened=idle_hmi_at, before_loading=lambda: None):
    async with opened(path.parent / "data", changed(load_site(path), control=SLOW_CYCLE)) as hmi:
        replaced = {
            k: getattr(hmi.station.site, k) for k in ("control", "storage", "opcua", "http", "devices")
        }

        def load(path):
            before_loading()
            return changed(load_site(path), **replaced)

        async with watching_site(hmi.station, SiteSource(path, load)):
            yield hmi


async def settled(hmi):
    """Two looks at the file. Returns the price in force, and the warnings."""
    await hmi.station.clock.advance(4)
    warnings = [cause.message for causes in hmi.station.cycle.other_troubles for cause in causes()]
    return hmi.station.commands.site_in_force.tariff.price_per_kwh, warnings


async def shown_alarms(hmi):
    return [each["message"] for each in (await hmi.read("now"))["alarms"] if not each["cleared"]]


async def test_a_new_tariff_reaches_the_plan_the_pages_the_metrics_and_the_nodes(path):
    async with watched(path, hmi_at) as hmi:
        rig, commands, cycle_s = hmi.rig, hmi.station.commands, hmi.station.site.control.cycle_s
        await hmi.store("2026-02-10 12:00", 12, Utility_kw=[450] * 3 + [350] * 9)
        await commands.write(ENGINEER, refs.CONTRACT, 390)
        await rig.advance(900)
        peak_kw, plans = (await agreed(hmi))["all day"]["peak_kw"], rig.value(refs.PLANS_MADE)
        assert await shown_alarms(hmi) == []

        path.write_text(DEARER.replace("kw = 2\n", "kw = 3\n") + HOURLY)
        await rig.advance(cycle_s)
        charges = await agreed(hmi)
        assert (charges["all day"]["peak_kw"], charges["all day"]["price_per_kw"]) == (peak_kw, 3)
        # February's hour had 375 kW. This hour has had one quarter so far.
        assert (charges["hourly"]["billed_kw"], charges["hourly"]["peak_kw"]) == approx((300, peak_kw / 4))
        assert rig.flag and rig.value(refs.PLANS_MADE) == plans + 1
        assert set(rig.value("EMS/DPMC1.PlnPrcs.val")) == {0.3}
        assert [band["price_per_kwh"] for band in (await hmi.read("schedule"))["bands"]][-1] == 0.3
        assert commands.site_in_force.utility.contracted_kw == 390
        assert await shown_alarms(hmi) == [RESTART + 'the OPC UA node of the demand charge "hourly"']
        entry = (await hmi.audit())[0]
        assert (entry["target"], entry["old"], entry["new"]) == (
            "tariff",
            "price_per_kwh = 0.1; demand_charges = [all day]",
            "price_per_kwh = 0.3; demand_charges = [all day, hourly]",
        )

        await commands.write(ENGINEER, refs.CONTRACT, 380)
        await rig.advance(cycle_s)
        assert hmi.station.cycle.controller.site.tariff.price_per_kwh == 0.3

        path.write_text(SITE)
        await rig.advance(3 * cycle_s)
        assert (list(await agreed(hmi)), await shown_alarms(hmi)) == (["all day"], [])


async def test_a_file_that_cannot_be_used_changes_nothing_until_it_is_mended(path):
    async with watched(path) as hmi:
        for spoil, mistake in (
            (lambda: path.write_text(DEARER + "window_min = 7"), "line 22"),
            (lambda: path.write_text(DEARER + 'hours = ["08:'), "is not valid TOML"),
            (lambda: path.write_text(""), "the file is empty"),
            (lambda: path.write_bytes(b"\0" * 9 + DEARER.encode()), "not a text file"),
            (path.unlink, "there is no such file"),
            (path.mkdir, "this is a folder"),
        ):
            spoil()
            price, [warning] = await settled(hmi)
            assert price == 0.1 and mistake in warning
        assert await hmi.audit() == []
        path.rmdir()
        path.write_text(DEARER)
        assert await settled(hmi) == (0.3, [])


async def test_a_file_that_is_still_being_written_is_not_taken_though_it_is_valid(path):
    path.write_text(SITE + HOURLY)
    rewrites = []
    async with watched(path, before_loading=lambda: rewrites and path.write_text(rewrites.pop())) as hmi:
        for blank_lines in range(3):
            path.write_text(SITE + "\n" * blank_lines)
            await hmi.station.clock.advance(2)
        rewrites.append(DEARER)  # between the look and the reading
        await hmi.station.clock.advance(2)
        assert not rewrites and await hmi.audit() == []
        path.write_text(DEARER + HOURLY)
        assert await settled(hmi) == (0.3, [])
        assert [entry["new"] for entry in await hmi.audit()] == ["price_per_kwh = 0.3"]


async def test_a_replaced_file_and_a_moved_link_are_followed(path):
    def twin(name, text):
        """With the size and the time of the site file."""
        (file := path.with_name(name)).write_text(text)
        os.utime(file, ns=(0, path.stat().st_mtime_ns))
        return file

    async with watched(path) as hmi:
        assert await settled(hmi) == (0.1, [])
        twin("saved", DEARER).replace(path)
        assert await settled(hmi) == (0.3, [])
        for price in (0.4, 0.5):
            path.with_name("link").symlink_to(target := twin(f"v{price}", SITE.replace("0.1", str(price))))
            path.with_name("link").replace(path)
            assert await settled(hmi) == (price, [])
        target.write_text(DEARER.replace("400", "500"))
        assert await settled(hmi) == (0.3, [RESTART + "utility.contracted_kw"])
        assert hmi.station.commands.site_in_force.utility.contracted_kw == 400


async def test_cycles_go_on_while_the_disk_hangs(path):
    hangs, answers = threading.Event(), threading.Event()
    async with watched(path, hmi_at, lambda: (hangs.set(), answers.wait(30))) as hmi:
        path.write_text(DEARER)
        looking, cycle = asyncio.create_task(settled(hmi)), hmi.station.cycle
        assert await asyncio.to_thread(hangs.wait, 30)
        count = cycle.count
        await cycle.tick()
        assert cycle.count == count + 1 and not looking.done()
        answers.set()
        assert await looking == (0.3, [])


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("0.1", "0.2 # dearer", []),
        ("= 250", "= 300", ["batteries[ESS1].capacity_kwh"]),
        ('"Hall" }', '"Hall" }, { name = "Shop" }', ["loads"]),
        ("[tariff]", "[http]\nport = 1\n[tariff]", ["http.port"]),
        ("[tariff]", '[tariff]\ncurrency = "EUR"', ["tariff.currency (for the units in OPC UA)"]),
        ("[tariff]", '[tariff]\nholidays = "DE"', ["tariff.holidays (for the load forecast)"]),
        ("all day", "renamed", ['the OPC UA node of the demand charge "renamed"']),
    ],
)
def test_what_needs_a_restart_is_named(path, old, new, named):
    started = load_site(path)
    path.write_text(SITE.replace(old, new))
    assert needing_restart(started, load_site(path)) == named

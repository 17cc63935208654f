"""What the Now page is told, and what the operator's commands do."""

from dataclasses import replace

from pytest import approx

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.alarms import Cause
from microgrid_gateway.gateway.web.present import line_flow_kw, present
from microgrid_gateway.gateway.web.pulse import Pulse
from microgrid_gateway.information_model.assets import Inverter, Line
from microgrid_gateway.information_model.points.sample import Quality
from tests.integration.rig import changed

from .bench import works


async def test_commands_pass_the_same_roles_checks_and_audit_as_any_other_write(hmi):
    await hmi.sign_in(Role.VIEWER)
    assert (await hmi.post("setpoint", battery="ESS1", kw=-40)).status == 403
    await hmi.sign_in()
    beyond = await hmi.post("setpoint", battery="ESS1", kw=251)
    assert (beyond.status, "outside -125 to 250 kW" in beyond.text) == (422, True)
    assert (await hmi.post("setpoint", battery="ESS1", kw=-40)).status == 200
    await hmi.rig.advance(120)
    now = await hmi.read("now")
    assert (now["mode"], now["manual_until"]) == ("manual", "2026-03-10 11:00:00 KST")
    assert now["batteries"][0]["kw"] == approx(-40, abs=0.1)

    writes = [
        (e["user"], e["new"], e["refusal"]) for e in await hmi.audit() if e["target"].startswith("ESS1/")
    ]
    assert writes == [
        ("operator", "-40.0", None),
        ("operator", "251.0", beyond.text.removeprefix("Refused: ").removesuffix(".")),
        ("viewer", "-40.0", "the role viewer may not write it"),
    ]

    assert (await hmi.post("mode", mode="observe")).status == 200
    assert (await hmi.post("setpoint", battery="ESS1", kw=10)).status == 409


async def test_a_doubtful_value_is_withheld_and_only_the_alarm_that_was_seen_is_acknowledged(hmi):
    await hmi.sign_in()
    fault = hmi.rig.inject("uncertain", "PV1/MMXU1.TotW.mag.f")
    await hmi.rig.advance(120)
    now = await hmi.read("now")
    assert (now["pv"][0]["kw"], now["pv"][0]["doubt"], now["flag"]) == (None, "uncertain", False)
    [first] = now["alarms"]

    hmi.rig.mend(fault)
    await hmi.rig.advance(300)
    hmi.rig.inject("bad", "PV1/MMXU1.TotW.mag.f")
    await hmi.rig.advance(120)
    assert (await hmi.post("acknowledge", key=first["key"], raised=first["raised"])).status == 409
    [second] = (await hmi.read("now"))["alarms"]
    assert (
        await hmi.post("acknowledge", key=second["key"], raised=second["raised"], comment="seen")
    ).status == 200
    history = (await hmi.read("alarms"))["entries"]
    assert [(alarm["acknowledged_by"], alarm["comment"]) for alarm in history] == [
        ("operator", "seen"),
        (None, ""),
    ]


async def test_a_device_that_is_out_of_reach_is_not_called_disconnected(hmi):
    hmi.rig.inject("absent")
    await hmi.rig.advance(60)
    assert hmi.station.live["Utility/MMXU1.TotW.mag.f"].quality is Quality.DISCONNECTED
    utility = (await hmi.read("now"))["utility"]
    assert (utility["kw"], utility["doubt"], utility["breaker"]) == (None, "comms lost", "unknown")


async def test_a_rehearsal_against_the_virtual_plant_is_marked_as_simulated(hmi):
    as_run = replace(hmi.station, simulation=None)
    assert present(as_run)["simulation"] == "the device plant"
    assert present(replace(as_run, site=changed(as_run.site, devices=())))["simulation"] is None


async def test_alarms_raised_together_are_paged_without_loss(idle):
    idle.station.alarms.update(Cause(f"key {n}", "EMS", f"Trouble {n}") for n in range(60))
    await idle.station.store.writer.commit()
    pages = [await idle.read(f"alarms?page={page}") for page in (0, 1)]
    assert [(len(page["entries"]), page["more"]) for page in pages] == [(50, True), (10, False)]
    assert len({alarm["key"] for page in pages for alarm in page["entries"]}) == 60


async def test_a_stall_shows_on_either_clock(hmi):
    real_s = 0
    pulse = Pulse(hmi.station, lambda: real_s)
    for _ in range(3):  # a demo that runs a 60 s cycle in each real second
        real_s += 1
        await hmi.rig.advance(60)
    real_s += 15
    assert pulse.stalled_s is None
    real_s += 1  # the simulated clock stands still, as it does while a cycle hangs
    assert pulse.stalled_s == 16

    await hmi.rig.advance(60)
    assert pulse.stalled_s is None
    hmi.rig.clock.skip(181)
    assert (await hmi.read("now"))["stalled_s"] == 181
    assert (await hmi.ask("/healthz")).status == 503


def test_a_line_carries_what_lies_beyond_it():
    site = works()
    to_workshop, from_depot = site.lines
    power_kw = {"Presses": 60, "South": -15, "Roof": 100}
    assert line_flow_kw(site, to_workshop, power_kw) == 75
    assert line_flow_kw(site, from_depot, power_kw) == 100
    assert line_flow_kw(site, to_workshop, power_kw | {"South": None}) is None
    ring = works(lines=(*site.lines, Line(between=("workshop", "depot"))))
    assert line_flow_kw(ring, to_workshop, power_kw) is None


def test_an_inverter_carries_its_own_assets_and_passes_them_on_to_the_line():
    site = works(inverters=(Inverter(name="Hybrid1", rated_kw=40, assets=("South",)),))
    to_workshop, _, hybrid = site.branches
    power_kw = {"Presses": 60, "South": -15}
    assert (line_flow_kw(site, hybrid, power_kw), line_flow_kw(site, to_workshop, power_kw)) == (-15, 75)

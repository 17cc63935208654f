"""What the pages and the metrics are told of an array that sleeps, and of prices that are guessed."""

from pytest import approx

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.information_model.points import references as refs
from tests.integration.rig import FEED, campus

from .bench import SLOW_CYCLE, hmi_at

CARRY_ON = SLOW_CYCLE | {"on_fault": "carry_on"}
NINE = 21 * 12  # the step at 21:00


async def test_an_array_that_sleeps_has_no_reading_and_leaves_no_gap_in_the_net_load(tmp_path):
    async with hmi_at(tmp_path, campus(control=CARRY_ON), at="2026-03-10 21:00") as hmi:
        hmi.rig.inject("asleep", "PV1")
        await hmi.rig.advance(600)
        day, forecasts = await hmi.read("schedule"), await hmi.read("forecasts")
        assert forecasts["pv"]["actual"][NINE + 1] is None
        assert day["net_load_kw"]["actual"][NINE + 1] == approx(forecasts["load"]["actual"][NINE + 1])

        metrics = await hmi.rig.metrics()
        assert f"microgrid_measurement_age_seconds{{{refs.POWER.format('PV1')}}}" not in metrics
        assert metrics["microgrid_alarms_active{warning}"] == metrics["microgrid_degraded{reading,PV1}"] == 0
        assert metrics["microgrid_device_asleep{plant}"] == 0  # it has the other meters too
        [link] = hmi.station.cycle.devices.links
        link.inputs = [refs.POWER.format("PV1")]
        assert (await hmi.rig.metrics())["microgrid_device_asleep{plant}"] == 1


async def test_a_guessed_price_is_never_given_as_the_price(tmp_path):
    site = campus(control=CARRY_ON, tariff={"periods": ()})
    async with hmi_at(tmp_path, site, at="2026-03-10 21:00") as hmi:
        await hmi.rig.advance(300)
        assert (await hmi.read("now"))["price_is_guessed"]
        prices = "time,price_per_kwh\n2026-03-10 21:00,0.2\n2026-03-10 22:00,0.3\n"
        await hmi.station.commands.write(FEED, refs.FEED, prices)
        await hmi.rig.advance(300)

        now, bands = await hmi.read("now"), (await hmi.read("schedule"))["bands"]
        assert (now["price_per_kwh"], now["price_is_guessed"]) == (0.2, False)
        assert [(each["from"], each["price_per_kwh"], "guessed_per_kwh" in each) for each in bands] == [
            (0, None, False),
            (NINE, 0.2, False),
            (NINE + 12, 0.3, False),
            (NINE + 24, None, True),
        ]


async def test_service_is_for_an_operator_and_the_peak_for_an_engineer(idle):
    await idle.sign_in(Role.VIEWER)
    assert (await idle.post("service", battery="ESS1", in_service=False)).status == 403
    await idle.sign_in()
    assert (await idle.post("peak", kw=100)).status == 403
    assert (await idle.post("service", battery="PV1", in_service=False)).status == 404
    assert (await idle.post("service", battery="ESS1", in_service=False)).status == 200
    await idle.sign_in(Role.ENGINEER)
    assert (await idle.post("peak", kw=-1)).status == 422
    assert (await idle.post("peak", kw=100)).status == 200
    assert (await idle.read("analysis"))["total"]["peak_kw"] == 100  # before any step is stored

    accepted = [
        (e["user"], e["target"]) for e in await idle.audit() if "/" in e["target"] and not e["refusal"]
    ]
    assert accepted == [
        ("engineer", refs.MONTH_PEAK_SETTING),
        ("operator", refs.SERVICE_COMMAND.format("ESS1")),
    ]

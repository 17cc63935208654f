import math

from pytest import approx

from microgrid_gateway.optimizer.plant import BatteryModel, Plant


def model(library, **keys):
    return BatteryModel(library.batteries[0].model_copy(update=keys))


def test_each_direction_loses_its_own_share(library):
    battery = model(library, charge_efficiency=0.9)
    battery.step(-100, 1800)  # 50 kWh in, 45 stored
    assert battery.soc_pct == approx(50 + 18)
    battery.step(100, 1800)  # 50 kWh out, 62.5 drawn
    assert battery.soc_pct == approx(68 - 25)


def test_power_stops_at_the_ratings_and_when_empty(library):
    battery = model(library)
    assert [battery.step(-200, 1), battery.step(300, 1)] == [-125, 250]
    assert model(library).step(250, 3600) == approx(100)  # all of 125 kWh, at 80 %


def test_a_ramp_takes_its_time(library):
    battery = model(library, ramp_kw_per_s=10)
    assert [battery.step(100, 5) for _ in range(3)] == approx([25, 75, 100])
    assert battery.step(0, 20) == approx(25)
    assert battery.step(0, 1) == 0


def test_self_discharge_is_the_same_in_any_steps(library):
    battery = model(library, self_discharge_pct_per_day=2)
    for _ in range(288):
        battery.step(0, 300)
    assert battery.soc_pct == approx(49)


def test_the_meters_balance_and_a_gap_stays_a_gap(library):
    plant = Plant(library)
    power_kw = plant.step(60, {"Building": 400, "PV1": 150}, {"ESS1": -50}, {"PV1": 100})
    assert power_kw == {"Building": 400, "PV1": 100, "ESS1": -50, "Utility": 350}
    assert math.isnan(plant.step(60, {"Building": 400, "PV1": math.nan}, {}, {"PV1": 100})["Utility"])


def test_off_the_grid_the_battery_balances_as_far_as_it_can(library):
    def island(load_kw, pv_kw):
        return Plant(library).step(60, {"Building": load_kw, "PV1": pv_kw}, {"ESS1": 7}, {}, on_grid=False)

    assert island(100, 30) == {"Building": 100, "PV1": 30, "ESS1": 70, "Utility": 0}
    assert island(400, 30) == approx({"Building": 280, "PV1": 30, "ESS1": 250, "Utility": 0})
    assert island(10, 300) == approx({"Building": 10, "PV1": 135, "ESS1": -125, "Utility": 0})

"""Modbus devices in site files, profiles, `check`, `commission` and a running station."""

import asyncio
import re
import struct
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from microgrid_gateway.gateway.clock import SystemClock
from microgrid_gateway.gateway.commissioning.procedure import Person, commission
from microgrid_gateway.gateway.commissioning.recorder import Pace
from microgrid_gateway.gateway.field.devices import Field
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.gateway.simulator.direct import DirectPlant
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.points.table import mapped_devices, point_table, required_inputs
from microgrid_gateway.information_model.profile import load_profile, shipped_profiles
from microgrid_gateway.information_model.site_file import load_site
from tests.conftest import SITES
from tests.gateway.commissioning.yard import Yard
from tests.gateway.field.modbus.unit import HEARTBEAT, REVERT, SETPOINT, Unit, device, over_tcp
from tests.integration.rig import changed

MANUAL = (Path(__file__).parents[4] / "docs/modbus.md").read_text(encoding="utf-8")
METER = '[[devices]]\nname = "Meter"\nendpoint = "modbus://127.0.0.1:1"\n'
SDM630 = f'{METER}profile = "eastron-sdm630"\n'
ONE_POINT = '[devices.points]\n"Utility/MMXU1.TotW.mag.f" = { node = "input:0:int16" }\n'


def site_file(folder, devices):
    (path := folder / "site.toml").write_text(f"{(SITES / 'library_tou.toml').read_text()}\n{devices}")
    return path


def words(address, layout, *numbers):
    data = struct.pack(">" + layout, *numbers)
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), address))


# Each meter shows 12.5 kW, with the registers and units that its source gives.
METERS = {
    "abb-b-series": Unit(holding=words(0x5B14, "i", 1_250_000) | words(0x5000, "Q", 420)),
    "carlo-gavazzi-em340": Unit(input={0x28: 125_000 & 0xFFFF, 0x29: 125_000 >> 16, 0x34: 42, 0x35: 0}),
    "eastron-sdm630": Unit(input=words(0x34, "f", 12_500) | words(0x48, "f", 4.2)),
    "janitza-b-series": Unit(holding=words(19026, "f", 12_500)),
    "schneider-iem3000": Unit(holding=words(3059, "f", 12.5) | words(3203, "q", 4200)),
}


@pytest.mark.parametrize("name", shipped_profiles())
async def test_check_reads_a_meter_through_a_shipped_profile(cli, tmp_path, name):
    async with over_tcp({7: METERS[name]}) as server:
        keys = f'unit = 7\ntimeout_s = 20\nprofile = "{name}"\nasset = "Utility"\n'
        path = site_file(tmp_path, METER.replace("modbus://127.0.0.1:1", server.endpoint) + keys)
        ran = await asyncio.to_thread(cli, "check", path, "--connect")
    assert re.search(r"ok +Utility/MMXU1.TotW.mag.f +12.5 kW", ran.out)
    assert re.search(r"ok +Utility/MMTR1.SupWh.actVal +4200 Wh", ran.out) or "janitza" in name
    assert re.search(r"BAD +Utility/MMXU1.Hz.mag.f .*illegal data address", ran.out)
    assert "has not met the real device" in ran.out and not load_profile(name).tested_on_device
    assert f"| `{name}` |" in MANUAL and not METERS[name].writes


async def test_check_finds_a_register_too_small_for_the_battery(cli, tmp_path):
    unit = Unit(holding={0: 0})
    async with over_tcp({1: unit}) as server:
        keys = (
            f'timeout_s = 20\n[devices.points]\n"{SETPOINT}" = {{ node = "holding:0:int16", scale = 0.001 }}'
        )
        path = site_file(tmp_path, METER.replace("modbus://127.0.0.1:1", server.endpoint) + keys)
        ran = await asyncio.to_thread(cli, "check", path, "--connect")
    assert ran.status and "250000 does not fit int16" in ran.out and not unit.writes


def test_the_manuals_examples_are_valid(cli, tmp_path):
    first, battery, profile = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "acme.toml").write_text(profile)
    for devices in (first, METER + battery, f'{METER}profile = "acme.toml"\nasset = "Building"'):
        ran = cli("check", site_file(tmp_path, devices))
        assert (ran.status, ran.err) == (0, "")


def test_a_profile_is_turned_round_and_gives_way_to_the_site_file(tmp_path):
    keys = 'asset = "PV1"\nreversed = true\nmodbus.pause_s = 0.1\n'
    keys += 'points."PV1/MMXU1.Hz.mag.f".node = "input:9:int16"'
    site = load_site(site_file(tmp_path, SDM630 + keys))
    [meter] = mapped_devices(site, point_table(site))
    assert (meter.modbus.max_registers, meter.modbus.pause_s) == (80, 0.1)
    assert (meter.points["PV1/MMXU1.TotW.mag.f"].sign, meter.points["PV1/MMXU1.A.phsA.cVal.mag.f"].sign) == (
        -1,
        1,
    )
    assert meter.points["PV1/MMTR1.SupWh.actVal"].node == "input:74:float32"
    assert meter.points["PV1/MMXU1.Hz.mag.f"].node == "input:9:int16"


def serial(name, query):
    return f'[[devices]]\nname = "{name}"\nendpoint = "modbus-rtu:///dev/ttyS9{query}"\n'


@pytest.mark.parametrize(
    ("devices", "advice"),
    [
        (SDM630, 'asset = "Utility"'),
        (f'{SDM630}asset = "Grid"', "Choose from Utility, ESS1, PV1, Building"),
        (f'{METER}profile = "sdm"\nasset = "PV1"', "or one of abb-b-series"),
        (f'{METER}profile = "absent.toml"\nasset = "PV1"', "absent.toml: there is no such file"),
        (f'{METER}profile = "typo.toml"\nasset = "PV1"', "The nearest is 'MMXU1.TotW.mag.f'"),
        (f'{METER}security = "encrypted"\n{ONE_POINT}', "Modbus has no encryption"),
        (METER.replace(":1", ":1/3") + ONE_POINT, "give the unit id apart"),
        (METER.replace("modbus:", "opc.tcp:") + f"unit = 2\n{ONE_POINT}", "only a Modbus endpoint has unit"),
        (METER + ONE_POINT.replace("input:0:int16", "30001"), "'30001' is no Modbus node"),
        (f"{serial('A', '')}unit = 0\n{ONE_POINT}", "would command every device"),
        (serial("A", "?baudrate=9600") + ONE_POINT, "is not a serial line"),
        (
            serial("A", "") + ONE_POINT + serial("B", "?parity=E") + ONE_POINT.replace("Utility", "PV1"),
            "A uses /dev/ttyS9 with another baud",
        ),
    ],
)
def test_a_mistake_is_explained(cli, tmp_path, devices, advice):
    (tmp_path / "typo.toml").write_text(
        'model = "m"\nsource = "s"\npoints."MMXU1.TotW".node = "input:0:int16"'
    )
    ran = cli("check", site_file(tmp_path, devices))
    assert ran.status and advice in " ".join(ran.err.split())


SPLIT = {
    "node": "holding:0:uint16",
    "charge_node": "holding:1:uint16",
    "percent_of_kw": 250,
    "scale": 0.01,
    "modes": [{"node": "coil:0", "value": 1}],
}


@asynccontextmanager
async def awkward_plant(yard, setpoint=SPLIT):
    """The virtual plant behind a battery that must be enabled, and takes hundredths of a percent each way."""
    direct, inputs = DirectPlant(yard.plant), required_inputs(yard.site)
    unit = Unit(holding=dict.fromkeys(range(4), 0), coil={0: 0, 1: 0})

    async def step():
        await direct.step()
        unit.input |= words(0, "f" * len(inputs), *(direct.samples[ref].value for ref in inputs))

    def obey():
        if unit.functions[-1] > 4:
            address = unit.writes[-1][0]
            if unit.functions[-1] == 6 and address == 2:
                yard.plant.write(REVERT, unit.holding[2])
            elif address < 2:
                yard.plant.write(SETPOINT, unit.coil[0] * (unit.holding[0] - unit.holding[1]) * 250 / 10_000)

    unit.after_request = obey
    points = {ref: f"input:{2 * n}:float32" for n, ref in enumerate(inputs)}
    points |= {SETPOINT: setpoint, REVERT: "holding:2:uint16", HEARTBEAT: "holding:3:uint16"}
    await step()
    async with over_tcp({1: unit}) as server, yard.clock.every(1, step):
        yield changed(yard.site, devices=(device(server.endpoint, points),)), unit


async def commissioned(yard, setpoint):
    async with awkward_plant(yard, setpoint) as (site, _):
        pace = Pace(yard.clock, lambda: yard.clock.advance(1), yard.stop)
        return await commission(site, pace, Person(yard.said.append, yard.consents))


@pytest.mark.slow
async def test_commission_finds_swapped_registers_and_its_line_mends_them(tmp_path):
    yard = Yard(tmp_path)
    assert not await commissioned(yard, SPLIT | {"node": SPLIT["charge_node"], "charge_node": SPLIT["node"]})
    assert yard.bindings == [{SETPOINT: SPLIT}] and yard.rests
    assert await commissioned(mended := Yard(tmp_path), SPLIT), mended.text


@pytest.mark.parametrize("mode", ["observe", "automatic"])
async def test_a_station_writes_only_when_it_is_in_control(tmp_path, mode):
    yard = Yard(tmp_path, control={"mode": mode})
    async with (
        awkward_plant(yard) as (site, unit),
        open_store(site.storage, simulated=True) as store,
        open_station(site, yard.clock, store) as station,
        station.controlling(),
    ):
        await yard.clock.advance(30)
        assert station.live.number("Utility/MMXU1.TotW.mag.f") is not None
    assert (bool(unit.writes), unit.coil[0]) == (mode == "automatic",) * 2
    assert yard.plant.commands[SETPOINT] == 0


async def test_the_cycle_does_not_wait_for_a_loads_meter_that_hangs(library):
    ref, unit, clock = "Building/MMXU1.TotW.mag.f", Unit(input={0: 80}), SystemClock()
    live = LivePoints(point_table(library), clock)
    async with over_tcp({1: unit}) as server:
        meter = device(server.endpoint, {ref: "input:0:int16"})
        field = Field(library, [meter], live.table, Measurements(library, live, clock, [ref]), clock)
        async with field.connected():
            unit.input[0], unit.held = 90, asyncio.Event()
            await field.read()
            await field.read()
            assert (live.number(ref), field.links[0].fault) == (80, None)
            unit.held.set()
            async with asyncio.timeout(20):
                while live.number(ref) != 90:
                    await asyncio.sleep(0.005)
    assert len(unit.reads) == 2

"""`scan`, over a real socket."""

import json
import random
import socket
import tomllib

import pytest

from microgrid_gateway.gateway.field.sunspec.scan import scan_device
from tests.conftest import SITES

from .device import (
    HANG_UP,
    IN_PERCENT,
    SILENT,
    array,
    battery_124,
    battery_704,
    chain,
    common,
    meter,
    model,
    serving,
)

DUMPS = [
    "fimer_pvs_inverter_103",
    "fronius_symo_float_113",
    "outback_battery_inverter_701_704_713",
    "sma_sunny_boy_night_101",
    "veris_e51c2_meter_203",
]


@pytest.fixture
def scan(cli):
    def run(device, *options):
        ran = cli("scan", device.endpoint, "--json", *options)
        assert (ran.status, ran.err, device.writes) == (0, "", [])
        return json.loads(ran.out)

    return run


def points(found):
    return {each["id"]: each["points"] for each in found["models"]}


def mapping(found):
    return tomllib.loads(found["site_file"])["devices"][0]["points"]


def load_dump(reference_data, name, base=40000):
    dump = json.loads((reference_data / "sunspec" / f"{name}.json").read_text())
    blocks = dump["holding_registers"].items()
    shift = base - dump["base"]
    return dump, {at: word for start, words in blocks for at, word in enumerate(words, int(start) + shift)}


@pytest.mark.parametrize(("base", "most"), [(40000, 125), (0, 40)])
@pytest.mark.parametrize("name", DUMPS)
def test_a_real_device_decodes_to_its_expected_values(scan, reference_data, name, base, most):
    dump, registers = load_dump(reference_data, name, base)
    with serving(registers, most=most) as device:
        found = scan(device)
    assert [(each["id"], each["length"]) for each in found["models"]] == [
        (model_id, length) for model_id, _, length in dump["models_id_address_length"]
    ]
    for model_id, expected in dump["expected"].items():
        assert {point: points(found)[int(model_id)][point] for point in expected} == expected


def flattened(group, prefix=""):
    for name, point in group.points.items():
        if point.pdef["type"] != "pad":
            yield prefix + name, point
    for name, inner in group.groups.items():
        if isinstance(inner, list):
            for number, each in enumerate(inner, start=1):
                yield from flattened(each, f"{prefix}{name}[{number}].")
        else:
            yield from flattened(inner, f"{prefix}{name}.")


@pytest.mark.parametrize("name", DUMPS)
def test_every_point_of_a_real_device_agrees_with_pysunspec2(scan, reference_data, name):
    with serving(load_dump(reference_data, name)[1]) as device:
        ours, peer = points(scan(device)), device.peer()
    theirs = {
        (each.model_id, path): point
        for each in peer.model_list
        if each.model_def
        for path, point in flattened(each)
    }
    assert len(theirs) > 70
    for (model_id, path), point in theirs.items():
        try:
            value = point.cvalue
        except Exception:  # it raises for a value whose scale factor is not implemented
            value = None
        if point.pdef["type"] == "eui48" and value == "00:00:00:00:00:00":
            value = None
        expected = pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
        assert ours[model_id][path] == expected, (model_id, path)


@pytest.mark.parametrize("base", [0, 1, 39999, 40001, 50000])
@pytest.mark.parametrize("lacking", [2, 4, HANG_UP])
def test_the_map_is_found_wherever_it_usually_is(scan, base, lacking):
    with serving(chain(common(), meter(), base=base), lacking=lacking) as device:
        found = scan(device)
    assert (found["base"], points(found)[203]["W"]) == (base, -12340)
    assert f"sunspec_base = {base}" in found["site_file"]


async def test_a_device_may_say_nothing_of_registers_that_it_lacks():
    with serving(chain(common(), meter(), base=0), lacking=SILENT) as device:
        found = await scan_device(device.endpoint, 1, None, timeout_s=1.5)
    assert found.blocks[1]["W"] == -12340


def test_another_base_and_unit_can_be_given(cli, scan):
    with serving(chain(common(), meter(), base=1234), unit=126) as device:
        assert points(scan(device, "--unit", 126, "--base", 1234))[203]["W"] == -12340
        assert "no SunSpec map at 40000, 0, 50000" in cli("scan", device.endpoint, "--unit", 126).err
        wrong_unit = cli("scan", device.endpoint)
    assert (wrong_unit.status, wrong_unit.out) == (2, "")
    assert "--unit" in wrong_unit.err


@pytest.mark.parametrize("end", [(0xFFFF, 0), (0xFFFF,), (), (0,) * 50, (64001, 60_000)])
def test_reported_lengths_are_followed(scan, end):
    unknown, empty = [64999, 300, *[0xFFFF] * 300], [120, 0]
    short, long = model(103, 15, W=5, W_SF=2, Hz=5000, Hz_SF=-2), model(203, 140, W=7, W_SF=0)
    with serving(chain(model(1, 65), unknown, empty, short, long, end=end)) as device:
        found = scan(device)
    values = points(found)
    assert list(values) == [1, 64999, 120, 103, 203]
    # The short model ends between Hz and its scale factor.
    assert (values[103]["W"], values[103]["Hz"], values[103]["St"], values[203]["W"]) == (500, None, None, 7)
    assert (values[64999], values[120]["WRtg"]) == ({}, None)
    assert bool(found["notes"]) == (end[:1] != (0xFFFF,))


def test_a_refused_register_loses_only_its_own_point(scan):
    registers = chain(common(), meter(Hz=5000, Hz_SF=-2))
    del registers[40070 + 16]
    with serving(registers) as device:
        values = points(scan(device))[203]
    assert (values["Hz"], values["W"], values["TotWhImp"]) == (None, -12340, 700_000)


@pytest.mark.parametrize("factor", [-32768, 11, 400])
def test_a_value_without_a_usable_scale_factor_is_null(scan, factor):
    with serving(chain(meter(W_SF=factor))) as device:
        assert points(scan(device))[203]["W"] is None


def test_noise_in_any_model_still_gives_json_and_text(cli, scan):
    dice = random.Random(1)
    ids = [1, 11, 113, 124, 160, 213, 701, 704, 705, 707, 713, 714, 802, 803, 63001]
    for _ in range(4):
        lengths = {each: dice.randrange(200) for each in ids}
        noise = [[each, n, *dice.choices([0, 3, 0x1B5B, 0x7F80, 0xFFFE], k=n)] for each, n in lengths.items()]
        with serving(chain(*noise)) as device:
            found, text = scan(device), cli("scan", device.endpoint).out
        assert list(points(found)) == ids
        json.dumps(found, allow_nan=False)
        assert text.replace("\n", "").isprintable()


def test_the_text_shows_values_with_units_and_states(cli):
    with serving(array()) as device:
        lines = [" ".join(line.split()) for line in cli("scan", device.endpoint).out.splitlines()]
    assert {"Mn Acme", "W 42,000 W", "St 4 (MPPT)", 'preset = "sunspec"'} <= set(lines)


@pytest.mark.parametrize(
    ("registers", "shown"),
    [
        (
            chain(common(), meter()),
            ["Utility/MMXU1.TotW.mag.f -12.34 kW", "Utility/MMTR1.SupWh.actVal 700000 Wh"],
        ),
        (chain(common("SolarEdge "), meter()), ["Utility/MMXU1.TotW.mag.f 12.34 kW"]),
        (array(), ["PV1/MMXU1.TotW.mag.f 42 kW"]),
        (battery_704(), ["ESS1/MMXU1.TotW.mag.f -30 kW", "ESS1/DSTO1.DEROpSt.stVal running"]),
        (battery_124(kw=250), ["ESS1/DSTO1.UseSocPct.mag.f 61.5 %", "ESS1/DWGC1.WSpt.mxVal.f 0 kW"]),
    ],
)
def test_the_printed_lines_work_in_a_site_file(cli, tmp_path, registers, shown):
    site_file = tmp_path / "site.toml"
    with serving({at + 10_000: word for at, word in registers.items()}) as device:
        lines = cli("scan", device.endpoint).out.partition("For the site file:")[2]
        site_file.write_text((SITES / "library_tou.toml").read_text() + lines)
        checked = cli("check", site_file, "--connect")
    assert (checked.status, checked.err, device.writes) == (0, "", [])
    assert {f"ok {each}" for each in shown} <= {" ".join(line.split()) for line in checked.out.splitlines()}


def test_what_is_unsafe_is_not_mapped_unasked(scan):
    with serving(battery_704(**IN_PERCENT)) as no_timer, serving(battery_124(model(160))) as hybrid:
        assert "ESS1/DWGC1.WSpt.mxVal.f" not in mapping(scan(no_timer))
        assert "ESS1/MMXU1.TotW.mag.f" not in mapping(scan(hybrid))


def test_a_meter_that_is_listed_but_not_fitted_is_not_mapped(scan):
    with serving(battery_124(meter(W=0, Hz=0, Hz_SF=-2))) as device:
        assert "Utility/MMXU1.TotW.mag.f" not in mapping(scan(device))


def test_an_inverter_that_lists_storage_without_a_battery_is_an_array(scan, reference_data):
    with serving(load_dump(reference_data, "sma_sunny_boy_night_101")[1]) as device:
        found = scan(device)
    assert list(mapping(found)) == ["PV1/MMXU1.TotW.mag.f", "PV1/MMTR1.SupWh.actVal"]
    assert "asleep" in found["notes"][0]


def test_a_mistake_is_one_message(cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        refused = cli("scan", f"modbus://127.0.0.1:{closed.getsockname()[1]}")
    assert (refused.status, refused.out) == (2, "")
    assert "connection refused" in refused.err
    assert "modbus://" in cli("scan", "127.0.0.1").err
    assert "secret" not in cli("scan", "modbus://me:secret@127.0.0.1:0").err


def test_an_empty_model_124_is_no_battery(scan):
    with serving(battery_124()) as device:
        device.set("124.WChaMax", 0)
        device.set("124.ChaState", 0)
        assert list(mapping(scan(device))) == ["PV1/MMXU1.TotW.mag.f"]


def test_check_finds_a_setpoint_that_cannot_fit(cli, tmp_path):
    site_file = tmp_path / "site.toml"
    with serving(battery_124()) as device:
        device.set("124.WChaMax", 500)
        lines = cli("scan", device.endpoint).out.partition("For the site file:")[2]
        site_file.write_text((SITES / "library_tou.toml").read_text() + lines)
        checked = cli("check", site_file, "--connect")
    assert (bool(checked.status), device.writes) == (True, [])
    assert "is beyond the device's 5000 W" in checked.out

"""Methods, and what an engineer or a SCADA changes over OPC UA."""

from asyncua import ua
from pytest import approx

from microgrid_gateway.information_model.assets import Meter

from .rig import campus, running
from .secure import signed_in
from .subscriber import call

SETPOINT, MODE = "ESS1/DWGC1.WSpt", "EMS/DPMC1.OpMod"
OPERATE = f"{SETPOINT}.Operate"


async def test_operate_commands_the_battery_and_the_mode(rig):
    async with signed_in(rig, "operator") as operator:
        await operator.node(SETPOINT).call_method(f"{operator.namespace}:Operate", -60.0)
        assert await operator.values(f"{SETPOINT}.mxVal.f", f"{MODE}.stVal") == [-60, 2]
        await rig.advance(20)  # past the ramp
        assert rig.battery_kw == approx(-60)
        assert await call(operator, MODE, "type:ENC.Operate", 1) == "Good"
        assert (await operator.values(f"{MODE}.stVal.ValueAsText"))[0].Text == "automatic"


async def test_a_bad_call_changes_nothing_and_is_audited(rig):
    refusals = [
        ("BadArgumentsMissing", SETPOINT, OPERATE),
        ("BadTooManyArguments", SETPOINT, OPERATE, 1.0, 2.0),
        ("BadInvalidArgument BadTypeMismatch", SETPOINT, OPERATE, "10"),
        ("BadInvalidArgument BadTypeMismatch", SETPOINT, OPERATE, [10.0]),
        ("BadInvalidArgument BadTypeMismatch", SETPOINT, OPERATE, None),
        ("BadInvalidArgument BadOutOfRange", SETPOINT, OPERATE, 251.0),
        ("BadInvalidArgument BadOutOfRange", SETPOINT, OPERATE, float("nan")),
        ("BadMethodInvalid", MODE, OPERATE, 2),
        ("BadMethodInvalid", "type:APC", "type:APC.Operate", 10.0),
        ("BadMethodInvalid", "PV1/DWMX1.WMaxSpt", "type:APC.Operate", 10.0),
        ("BadMethodInvalid", SETPOINT, f"{SETPOINT}.Oper.ctlVal.f", 10.0),
        ("BadMethodInvalid", ua.ObjectIds.Server, ua.ObjectIds.Server_RequestServerStateChange),
    ]
    async with signed_in(rig, "operator") as operator, rig.outsider() as visitor:
        assert [await call(operator, *asked) for _, *asked in refusals] == [code for code, *_ in refusals]
        assert await call(visitor, SETPOINT, OPERATE, 10.0) == "BadUserAccessDenied"
        await rig.station.store.writer.commit()
        audit = await rig.station.store.read.audit(100)
    assert [each.user for each in audit if each.refusal] == ["(anonymous)"] + ["olga"] * len(refusals)
    assert rig.station.commands.mode == "automatic"


async def audited(rig, target):
    """Oldest first: who, the old and new value, and whether it was accepted."""
    await rig.station.store.writer.commit()
    entries = reversed(await rig.station.store.read.audit(100))
    return [(each.user, each.old, each.new, not each.refusal) for each in entries if each.target == target]


async def test_an_operator_takes_a_battery_out_of_service_and_returns_it(rig):
    service = "ESS1/DWGC1.InSvc"
    command = f"{service}.Oper.ctlVal"
    states = f"{service}.stVal", "ESS1/DWGC1.InUse.stVal", "EMS/DPMC1.Dgrd.stVal", "EMS/DPMC1.DgrdRsn.stVal"
    async with signed_in(rig, "operator") as operator, signed_in(rig, "viewer") as viewer:
        assert await viewer.write(command, False) == "BadUserAccessDenied"
        assert await operator.write(command, 0) == "BadTypeMismatch"
        assert await viewer.values(*states) == [True, True, False, ""]

        assert await operator.write(command, False) == "Good"
        assert await viewer.values(*states) == [False, False, True, "ESS1 is out of service"]
        assert await call(operator, SETPOINT, OPERATE, 10.0) == "BadInvalidState"
        await rig.advance(20)
        assert rig.battery_kw == 0

        assert await call(operator, service, f"{service}.Operate", True) == "Good"
        assert await viewer.values(*states) == [True, True, False, ""]
    assert await audited(rig, command) == [
        ("vera", "True", "False", False),
        ("olga", "True", "0", False),
        ("olga", "True", "False", True),
        ("olga", "False", "True", True),
    ]


async def test_only_an_engineer_sets_the_months_peak(rig):
    setting, peak = "Utility/DPCC1.MthPkSet.setMag.f", "EMS/DPMC1.MthPkW.mag.f"
    async with signed_in(rig, "engineer") as engineer, signed_in(rig, "operator") as operator:
        assert await engineer.write(setting, 300) == "Good"
        assert await operator.write(setting, 200.0) == "BadUserAccessDenied"
        refused = [await engineer.write(setting, value) for value in ("200", True, -1.0)]
        assert refused == ["BadTypeMismatch", "BadTypeMismatch", "BadOutOfRange"]
        assert await operator.values(setting, peak) == [300, 300]
        assert await engineer.write(setting, 120.5) == "Good"
        assert await operator.values(setting, peak) == [120.5, 120.5]
    audit = await audited(rig, setting)
    assert [entry for entry in audit if entry[-1]] == [
        ("erin", None, "300.0", True),
        ("erin", "300.0", "120.5", True),
    ]
    assert [user for user, *_, accepted in audit if not accepted] == ["olga", "erin", "erin", "erin"]


async def test_an_engineers_limits_make_a_new_plan_and_outlast_a_restart(tmp_path):
    changes = {
        "ESS1/DSTO1.DschWMax.setMag.f": 5.0,
        "ESS1/DWGC1.SocUseMinPct.setMag.f": 35.0,
        "Utility/DPCC1.AreaEpsWMax.setMag.f": 1500.0,
    }
    plan = "EMS/DPMC1.PlnCnt.stVal", "ESS1/FSCH1.Ws.val", "ESS1/FSCH1.Socs.val"
    async with running(tmp_path) as rig, signed_in(rig, "engineer") as engineer:
        made, powers_kw, socs_pct = await engineer.values(*plan)
        assert (made, max(powers_kw), min(socs_pct)) == (1, approx(50 / 6), approx(25))
        for count, (ref, value) in enumerate(changes.items(), start=2):
            assert await engineer.write(ref, value) == "Good"
            await rig.advance(10)
            made, powers_kw, socs_pct = await engineer.values(*plan)
            assert made == count
            assert max(powers_kw) <= 5 + 1e-6
        assert min(socs_pct) == approx(40)  # the soft minimum, and the reserve margin of 5

    async with running(tmp_path) as rig, rig.outsider() as scada:
        assert await scada.values(*changes) == list(changes.values())
        assert rig.station.commands.site_in_force.utility.contracted_kw == 1500
        await rig.advance(120)
        assert rig.flag and rig.battery_kw <= 5 + 1e-6


async def test_a_load_is_the_sum_of_77_sub_meters(tmp_path):
    meters = tuple(Meter(name=f"Panel {n}", extras=("frequency", "harmonics")) for n in range(1, 78))
    powers, total = [f"General/MMXU{n}.TotW.mag.f" for n in range(2, 79)], "General/MMXU1.TotW.mag.f"
    async with running(tmp_path, campus(loads={"meters": meters})) as rig, signed_in(rig, "feed") as scada:
        *each_kw, total_kw = await scada.values(*powers, total)
        assert total_kw == approx(sum(each_kw)) == approx(rig.plant.power_kw["General"])
        assert rig.flag and total_kw > 0
        assert (await scada.node(powers[-1]).read_description()).Text.startswith("Panel 77")

        distortion = "General/MHAI78.ThdA.phsC.cVal.mag.f"
        assert await scada.write_all({distortion: 4.5, total: 1.0}) == ["Good", "BadNotWritable"]
        assert await scada.values(distortion) == [4.5]

        # The sum of 76 would look like a plausible load.
        rig.inject("bad", powers[40])
        await rig.advance(10)
        assert (await scada.read(total))[0].StatusCode.name == "BadDeviceFailure"
        assert not rig.flag

"""What the independent server cannot do, against the server of the driver's own library.

The IED is the gateway's own ICD, so these also show that the export can be served and operated.
"""

from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest

from microgrid_gateway.gateway.field.driver import Reading
from microgrid_gateway.information_model.connections import Binding, Device
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.scl.attributes import list_attributes
from microgrid_gateway.information_model.scl.export import icd

pytest.importorskip("open61850")

from open61850.data import BitStringData, IntData, StructureData
from open61850.server import IedModel, MmsServer
from open61850.server.control import IN_EXECUTION

from microgrid_gateway.gateway.field.mms_driver import MmsDriver

from .ied import until

SETPOINT, VOLTAGE = "ESS1/DWGC1.WSpt.Oper.ctlVal.f", "ESS1/MMXU1.PhV.phsB.cVal.mag.f"
DENIED, POSITION_REACHED, BLOCKED_BY_MODE = 3, 5, 8
REPORTING = """
<DataSet name="Volts"><FCDA ldInst="ESS1" lnClass="MMXU" lnInst="1" doName="PhV" fc="MX"/></DataSet>
<ReportControl name="urcb" datSet="Volts" confRev="1"><OptFields/><RptEnabled max="2"/></ReportControl>
<ReportControl name="brcb" datSet="Volts" confRev="1" buffered="true">
  <TrgOps dchg="true"/><OptFields/><RptEnabled max="1"/>
</ReportControl>
"""


@pytest.fixture(scope="module")
def ied_file(library, tmp_path_factory):
    before, device, after = icd(library).decode().partition('ldName="ESS1"')
    path = tmp_path_factory.mktemp("ied") / "site.icd"
    path.write_text(before + device + after.replace("<DOI", f"{REPORTING}<DOI", 1))
    return path


@asynccontextmanager
async def serving(path, nodes, timeout_s=20, reports=None, **options):
    with MmsServer(IedModel.from_scl(path), host="127.0.0.1", port=0, **options) as server:
        server.start()
        points = {node: Binding(node=node) for node in nodes}
        endpoint = f"mms://127.0.0.1:{server.port}"
        driver = MmsDriver(
            Device(name="ied", endpoint=endpoint, points=points, timeout_s=timeout_s, reports=reports)
        )
        try:
            await driver.connect()
            yield server, driver
        finally:
            await driver.close()


async def test_a_report_of_a_whole_object_carries_its_own_quality_and_time(ied_file):
    reported, stamp = [], datetime(2026, 3, 10, 1, 2, 3, tzinfo=UTC)
    async with serving(ied_file, [VOLTAGE]) as (server, driver):
        await driver.subscribe([VOLTAGE], lambda _, reading: reported.append(reading))
        server.read_hooks.insert(0, lambda *_: DENIED)  # so only the report can bring the value
        with server.model.batch():
            server.model.set("ESS1/MMXU1.PhV.phsA.cVal.mag.f[MX]", 229.0)
            server.model.set(f"{VOLTAGE}[MX]", 231.0)
            server.model.set("ESS1/MMXU1.PhV.phsB.t[MX]", stamp)
            server.model.set("ESS1/MMXU1.PhV.phsB.q[MX]", BitStringData(b"\xc0\x00", 3))
        await until(lambda: reported)
        assert await driver.read([VOLTAGE]) == [Reading(None, Quality.BAD, detail="object-access-denied")]
    assert reported == [Reading(231, Quality.UNCERTAIN, stamp, "questionable")]


async def test_a_named_buffered_block_reports_but_not_its_past(ied_file):
    reported = []
    async with serving(ied_file, [VOLTAGE], reports=["ESS1/LLN0.brcb01"]) as (server, driver):
        server.model.set(f"{VOLTAGE}[MX]", 180.0)
        await driver.subscribe([VOLTAGE], lambda _, reading: reported.append(reading.value))
        server.model.set(f"{VOLTAGE}[MX]", 231.0)
        await until(lambda: 231 in reported)
    assert reported == [231]


@pytest.mark.parametrize(
    ("checked", "carried_out", "refusal"),
    [
        (BLOCKED_BY_MODE, None, "operate: blocked-by-mode"),
        (None, BLOCKED_BY_MODE, "termination: blocked-by-mode"),
        (POSITION_REACHED, None, None),
        (None, IN_EXECUTION, None),  # a slow one is left to the read-back
    ],
)
async def test_the_devices_cause_is_the_reason_for_a_refusal(ied_file, checked, carried_out, refusal):
    async with serving(ied_file, [SETPOINT], timeout_s=2) as (server, driver):
        server.model.set("ESS1/DWGC1.WSpt.ctlModel[CF]", 3)
        server.controls.set_check("ESS1/DWGC1.WSpt", lambda _: checked)
        server.controls.set_handler("ESS1/DWGC1.WSpt", lambda _: carried_out)
        assert (await driver.write({SETPOINT: 10})).get(SETPOINT) == refusal


async def test_a_block_whose_triggers_are_fixed_is_used_as_it_is(ied_file):
    reported = []
    async with serving(ied_file, [VOLTAGE], reports=["ESS1/LLN0.brcb01"]) as (server, driver):
        server.write_hooks.insert(0, lambda _, name, __: DENIED if name.item.endswith("TrgOps") else None)
        await driver.subscribe([VOLTAGE], lambda _, reading: reported.append(reading.value))
        server.model.set(f"{VOLTAGE}[MX]", 231.0)
        await until(lambda: reported)
    assert reported == [231]


async def test_a_command_takes_the_shape_of_a_control_with_integers_and_an_activation_time(
    ied_file, tmp_path
):
    text = ied_file.read_text().replace('name="f" bType="FLOAT32"', 'name="i" bType="INT32"')
    timed = '<BDA name="operTm" bType="Timestamp"/><BDA name="origin"'
    (path := tmp_path / "integers.icd").write_text(text.replace('<BDA name="origin"', timed))
    node, commands = "ESS1/DWGC1.WSpt.Oper.ctlVal.i", []
    async with serving(path, [node]) as (server, driver):
        server.controls.set_handler("ESS1/DWGC1.WSpt", lambda _: None)
        server.write_hooks.insert(0, lambda _, __, oper: commands.append(oper.members))
        assert await driver.write({node: -62_499.7}) == {}
    value, activation, *_ = commands[0]
    assert value == StructureData([IntData(-62_500)])
    assert activation.value.year == 1970  # which means at once


async def test_every_value_that_scl_points_lists_for_a_real_rtu_can_be_read_as_listed(reference_data):
    path = reference_data / "scl" / "Pampus.icd"
    listed = list_attributes(path).attributes
    nodes = [each.reference for each in listed if each.type in ("FLOAT32", "INT32", "BOOLEAN", "Enum")]
    async with serving(path, nodes, max_pdu_size=4000) as (_, driver):
        readings = await driver.read(nodes)
    assert len(nodes) > 400
    assert [
        (n, r.detail) for n, r in zip(nodes, readings, strict=True) if r.quality is not Quality.GOOD
    ] == []

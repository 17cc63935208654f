import re

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.assets import Load, Meter
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.point import Kind, Origin
from microgrid_gateway.information_model.points.table import mapped_devices, point_table, power_meters
from tests.information_model.full_site import with_everything

# From the namespace files of 7-4 (2007B5) and 7-420 (2019A4): what is mandatory, outright or given the
# model's other choices. Every node but LPHD also has Beh.
_DER = "NamPlt:LPL DEROpSt:ENS DERTyp:ENG PhsConnTyp:ENG OutEcpRef:ORG"
_RATED = "WMaxRtg:ASG VMaxRtg:ASG WMax:ASG WRmp:ASG VMax:ASG"
_FUNCTION = "NamPlt:LPL RmpRteUse:SPG InEcpRef:ORG"
MANDATORY = {
    "LLN0": "NamPlt:LPL Mod:ENC Health:ENS",
    "LPHD": "PhyNam:DPL PhyHealth:ENS Proxy:SPS",
    "DSTO": f"{_DER} ChaWMax:ASG EqSto:ORG EffWh:MV",
    "DGEN": f"{_DER} {_RATED} GnOpSt:ENS OpTmsRs:INS",
    "DLOD": f"{_DER} {_RATED} WOvPFRtg:ASG WUnPFRtg:ASG VMinRtg:ASG",
    "DWGC": f"{_FUNCTION} ReqW:MV WSpt:APC",
    "DWMX": f"{_FUNCTION} WMaxSpt:APC",
    "DPCC": "NamPlt:LPL ElcRefId:VSG VRef:ASG RefFrm:SPG AreaEpsEcpId:VSG AreaEpsWMax:ASG",
    "DPMC": "NamPlt:LPL DERRef:ORG OutEcpRef:ORG",
    "XCBR": "Pos:DPC Loc:SPS OpCnt:INS BlkOpn:SPC BlkCls:SPC",
    "CSWI": "Pos:DPC",
    "MMXU": "",
    "MMTR": "",
    "GGIO": "",
    "MHAI": "Hz:MV",
    "FSCH": "SchdSt:ENS NxtStrTm:TCS SchdEnaErr:ENS EnaReq:SPC DsaReq:SPC NumEntr:ING SchdIntv:ING "
    "SchdReuse:SPG ValASG001:ASG",
    "FSCC": "ActSchdRef:ORS CtlEnt:ORG Schd01:ORG",
}


@pytest.fixture(scope="module")
def site(library):
    return with_everything(library)


@pytest.fixture(scope="module")
def table(site):
    return point_table(site)


def test_every_logical_node_has_its_mandatory_data_objects(table):
    nodes = {}
    for point in table.values():
        nodes.setdefault((point.device, point.node), set()).add(f"{point.data_object}:{point.cdc}")
    assert {node[:4] for _, node in nodes} == set(MANDATORY)
    for (device, node), objects in nodes.items():
        needed = MANDATORY[node[:4]].split() + ([] if node == "LPHD1" else ["Beh:ENS"])
        assert set(needed) - objects == set(), (device, node)
        assert {(device, "LLN0"), (device, "LPHD1")} <= set(nodes)


def test_every_quantity_has_a_unit_and_every_state_a_name(table):
    for point in table.values():
        assert point.unit or point.kind not in (Kind.FLOAT, Kind.FLOATS, Kind.COUNTER), point.ref
        assert point.enumeration or point.cdc not in ("ENS", "ENC", "ENG", "DPC"), point.ref
        assert point.limits or not (point.right and point.kind is Kind.FLOAT), point.ref
        assert re.fullmatch("[A-Z][A-Za-z0-9]{0,11}", point.data_object), point.ref


def test_only_the_site_file_gives_values_and_each_is_one_that_its_point_accepts(table):
    for point in (point for point in table.values() if point.value is not None):
        assert point.origin is Origin.SITE
        assert point.accept(point.value) == point.value


def test_what_the_site_file_does_not_say_is_not_made_up(table):
    for ref in ("Ward/DLOD1.WMaxRtg", "PV1/DGEN1.VMaxRtg", "PV1/DGEN1.WRmp", "Utility/DPCC1.VRef"):
        assert table[f"{ref}.setMag.f"].value is None
    chemistry = table["ESS1/DSTO1.DERTyp.setVal"]
    assert chemistry.enumeration.members[chemistry.value] == "Not applicable or not known"


def test_the_ratings_are_the_site_files(table):
    # 80 % each way is 64 % for the round trip.
    names = ("WhRtg", "ChaWMaxRtg", "DschWMaxRtg", "UseWhMinPct", "UseWhMaxPct", "RntEffPct")
    values = [table[f"ESS1/DSTO1.{name}.setMag.f"].value for name in names]
    assert values == pytest.approx([250, 125, 250, 10, 90, 64])
    assert table["ESS1/DWGC1.WSpt.Oper.ctlVal.f"].limits == (-125, 250)


def test_the_public_node_ids_exist(table):
    meters = [f"{name}/MMXU1.TotW.mag.f" for name in ("ESS1", "PV1", "Hall", "Utility")]
    battery = ["DSTO1.UseSocPct.mag.f", "DWGC1.WSpt.mxVal.f", "DWGC1.WSpt.Oper.ctlVal.f"]
    assert not any(table[ref].private for ref in (*meters, *(f"ESS1/{each}" for each in battery)))
    assert table["EMS/DPMC1.SchdVld.stVal"].private


def test_every_reference_leads_somewhere(table):
    for name, template in vars(refs).items():
        if name.isupper():
            owners = "ESS1", "PV1", "Hall", "Utility/GGIO2"
            assert any(template.format(owner, 2) in table for owner in owners), name
    for point in table.values():
        if point.cdc == "ORG" and point.value:
            assert any(ref.startswith(f"{point.value}.") for ref in table), point.ref


def test_the_revision_changes_with_the_model_and_not_with_a_port(site, table):
    def revision(**update):
        return point_table(site.model_copy(update=update))["EMS/LLN0.NamPlt.configRev"].value

    assert revision(http=site.http.model_copy(update={"port": 1})) == revision() != revision(pv=())
    dearer, fewer = (site.tariff.model_copy(update={"demand_charge_per_kw": price}) for price in (11, 0))
    assert revision(tariff=dearer) == revision() != revision(tariff=fewer)


def test_a_load_is_the_sum_of_its_sub_meters(site, table):
    assert power_meters(site)["Hall"] == ["Hall/MMXU2.TotW.mag.f", "Hall/MMXU3.TotW.mag.f"]
    assert table["Hall/MMXU1.TotW.mag.f"].origin is Origin.GATEWAY

    def objects(node):
        return {p.data_object for p in table.values() if (p.device, p.node) == ("Hall", node)} - {"Beh"}

    assert objects("MMXU2") == {"TotW", "TotVAr", "TotVA", "TotPF", "PhV", "A"}
    assert objects("MMXU3") == objects("MMXU2") | {"Hz"}
    assert (objects("MHAI2"), objects("MHAI3")) == (set(), {"Hz", "ThdPhV", "ThdA", "HCfA"})
    assert table["Hall/MMXU3.A.phsB.cVal.mag.f"].description == "Labs: current, phase B"


def test_the_papers_77_meters_each_get_a_node(library):
    campus = Load(name="Campus", meters=tuple(Meter(name=f"Panel {n}") for n in range(77)))
    site = library.model_copy(update={"loads": (campus,)})
    assert len(set(power_meters(site)["Campus"]) & set(point_table(site))) == 77


def test_a_loads_peak_and_a_meters_offset_are_plausible_but_watts_and_the_wrong_sign_are_not(table):
    rated_100_kw = table["Hall/MMXU2.TotW.mag.f"]
    assert [rated_100_kw.accept(kw) for kw in (250, -2)] == [250, -2]
    for wrong in (40_000, -40):
        with pytest.raises(ValueError, match="outside -5 to 300 kW"):
            rated_100_kw.accept(wrong)


@pytest.mark.parametrize(("step_min", "entries"), [(60, 25), (15, 100)])
def test_the_plan_has_room_for_the_day_on_which_clocks_go_back(site, step_min, entries):
    scheduling = site.scheduling.model_copy(update={"day_ahead_step_min": step_min})
    table = point_table(site.model_copy(update={"scheduling": scheduling}))
    assert sum(ref.startswith("ESS1/FSCH1.ValASG") for ref in table) == entries


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([{"ESS1/DSTO1.SocPct.mag.f": {}}], "The nearest is 'ESS1/DSTO1.UseSocPct.mag.f'"),
        ([{"ESS1/DWGC1.WSpt.Oper.ctlVal.f": {}}], "The nearest is 'ESS1/DWGC1.WSpt.mxVal.f'"),
        ([{"Hall/MMXU1.TotW.mag.f": {}}], "is no measurement or setpoint"),
        ([{"PV1/MMXU1.TotW.mag.f": {"readback": "i=2"}}], "remove its readback"),
        ([{"PV1/MMXU1.TotW.mag.f": {}}] * 2, r"devices\[D1\].points: D0 already supplies"),
        (
            [{"ESS1/DWGC1.WSpt.mxVal.f": {}, "ESS1/DWGC1.RvrtTms.setVal": {}}],
            "would both be written to 'i=1'",
        ),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(site, table, points, message):
    devices = [
        Device(
            name=f"D{number}",
            endpoint="opc.tcp://127.0.0.1:4840",
            points={ref: {"node": "i=1", **keys} for ref, keys in each.items()},
        )
        for number, each in enumerate(points)
    ]
    with pytest.raises(InputError, match=message):
        mapped_devices(site.model_copy(update={"devices": devices}), table)

import pytest
from lxml import etree

from microgrid_gateway.information_model.assets import Load, Meter
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.scl.attributes import list_attributes
from microgrid_gateway.information_model.scl.export import icd
from tests.information_model.full_site import with_everything

# From the namespace file of 7-3 (2007B5).
MANDATORY = {
    **dict.fromkeys(("SPS", "INS", "ENS", "VSS", "ORS", "TCS"), "stVal q t"),
    **dict.fromkeys(("SPC", "DPC", "ENC"), "stVal q t ctlModel"),
    **dict.fromkeys(("SPG", "ING", "ENG", "VSG"), "setVal"),
    "MV": "mag q t",
    "CMV": "cVal q t",
    "WYE": "phsA phsB phsC",
    "BCR": "actVal q t pulsQty",
    "APC": "mxVal q t ctlModel",
    "ASG": "setMag",
    "ORG": "setSrcRef",
    "TSG": "setTm",
    "LPL": "vendor swRev",
    "DPL": "vendor",
}


@pytest.fixture(scope="module")
def site(library):
    return with_everything(library)


@pytest.fixture(scope="module")
def exported(site, tmp_path_factory):
    path = tmp_path_factory.mktemp("scl") / "site.icd"
    path.write_bytes(icd(site))
    return path


@pytest.fixture(scope="module")
def listed(exported):
    listing = list_attributes(exported)
    assert listing.warnings == []
    return {each.reference: each for each in listing.attributes}


def test_it_satisfies_the_schema_whatever_the_users_text(site, reference_data):
    schema = etree.XMLSchema(etree.parse(reference_data / "scl/schema/SCL.xsd"))
    load = Load(name="L" * 32, meters=(Meter(name='<b>"R&D"\x07\n도서관'),))
    awkward = site.model_copy(
        update={"name": "Zürich\x00 </SCL>", "loads": (load,), "batteries": (), "pv": ()}
    )
    for each in (site, awkward):
        schema.assertValid(etree.fromstring(icd(each)))


def test_each_data_class_has_its_mandatory_attributes(exported):
    types = etree.parse(exported).findall(".//{*}DOType")
    assert {each.get("cdc") for each in types} == set(MANDATORY)
    for each in types:
        assert set(MANDATORY[each.get("cdc")].split()) <= {child.get("name") for child in each}


def test_every_point_is_there_under_its_node_id_with_its_unit(site, listed):
    units = {"kvar": "kVAr", "%": "", "1": "", "%/s": "percent/s", f"{site.tariff.currency}/kW": ""}
    for ref, point in point_table(site).items():
        if point.cdc:
            symbol = point.unit.symbol if point.unit else ""
            assert (listed[ref].fc, listed[ref].unit) == (point.fc, units.get(symbol, symbol)), ref
            assert (f"{point.device}/{point.node}.{point.data_object}.dataNs" in listed) == point.private


def test_it_holds_the_site_files_values_and_no_others(listed):
    expected = {
        "ESS1/DSTO1.WhRtg.setMag.f": "250",
        "ESS1/DWGC1.WSpt.minVal.f": "-125",
        "ESS1/DWGC1.WSpt.ctlModel": "direct-with-normal-security",
        "ESS1/DSTO1.NamPlt.lnNs": "IEC 61850-7-420:2019A",
        "ESS1/LLN0.NamPlt.ldNs": "IEC 61850-7-4:2007B",
        "PV1/DGEN1.DERTyp.setVal": "PV",
        "PV1/DGEN1.VMax.setMag.f": "",
        "Utility/XCBR1.Pos.ctlModel": "status-only",
        "Utility/GGIO1.DmdNam.setVal": "demand",
        "Utility/GGIO2.DmdNam.setVal": "Peak hours",
        "Ward/DLOD1.Crit.setVal": "true",
    }
    assert {ref: listed[ref].value for ref in expected} == expected


def test_open61850_loads_it(exported):
    model = pytest.importorskip("open61850.server").IedModel.from_scl(exported)
    assert model.get("ESS1/DSTO1.WhRtg.setMag.f[SP]").value == 250
    assert [each.value for each in model.get("Utility/MMXU1.TotW.units[CF]").members] == [38, 3]


def test_the_iec61850_package_loads_it(exported):
    iec61850 = pytest.importorskip("iec61850")
    assert "LN class=DWGC inst=1" in iec61850.load_scl(exported).summary("TEMPLATE")
    iec61850.IedServer.from_scl(exported, ied_name="TEMPLATE")

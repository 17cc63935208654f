import socket

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.scl import attributes, document
from microgrid_gateway.information_model.scl.attributes import Attribute, list_attributes
from microgrid_gateway.information_model.scl.reference import Reference

SCL = """<?xml version="1.0" encoding="UTF-8"?>
<SCL xmlns="http://www.iec.ch/61850/2003/SCL">
<IED name="PCS"><AccessPoint name="A"><Server><LDevice inst="Bat">
  <LN prefix="Ac" lnClass="DWGC" inst="1" lnType="N" desc="Süd">
    <DOI name="WSpt" desc="Setpoint">
      <SDI name="units"><DAI name="multiplier"><Val>6</Val></DAI></SDI>
    </DOI>
  </LN>
</LDevice></Server></AccessPoint></IED>
<DataTypeTemplates>
  <LNodeType id="N" lnClass="DWGC"><DO name="WSpt" type="C"/></LNodeType>
  <DOType id="C" cdc="APC">
    <DA name="mxVal" fc="MX" bType="Struct" type="V"/><DA name="q" fc="MX" bType="Quality"/>
    <DA name="subVal" fc="SV" bType="Struct" type="V"/>
    <DA name="Oper" fc="CO" bType="Struct" type="O"/><DA name="SBOw" fc="CO" bType="Struct" type="O"/>
    <DA name="units" fc="CF" bType="Struct" type="U"/>
  </DOType>
  <DAType id="V"><BDA name="f" bType="FLOAT32"/></DAType>
  <DAType id="O"><BDA name="ctlVal" bType="Struct" type="V"/><BDA name="ctlNum" bType="INT8U"/></DAType>
  <DAType id="U">
    <BDA name="SIUnit" bType="Enum" type="S"><Val>W</Val></BDA>
    <BDA name="multiplier" bType="Enum" type="M"><Val>k</Val></BDA>
  </DAType>
  <EnumType id="M"><EnumVal ord="3">k</EnumVal><EnumVal ord="6">M</EnumVal></EnumType>
</DataTypeTemplates>
</SCL>
"""
EXPECTED = [
    Attribute("PCSBat/AcDWGC1.WSpt.mxVal.f", "MX", "APC", "FLOAT32", "MW", "", "Süd: Setpoint"),
    Attribute("PCSBat/AcDWGC1.WSpt.Oper.ctlVal.f", "CO", "APC", "FLOAT32", "MW", "", "Süd: Setpoint"),
]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "ied.cid"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list_attributes(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        SCL,
        SCL.encode("utf-8-sig"),
        SCL.encode("utf-16"),
        SCL.replace("UTF-8", "windows-1252").encode("cp1252"),
        "\r\n" + SCL.replace("\n", "\r\n"),
        SCL.replace(' xmlns="http://www.iec.ch/61850/2003/SCL"', ""),
        SCL.replace("<DOI", "<!-- note --><?tool x?><Private><DOI name='Other'/></Private><DOI"),
    ],
    ids=["plain", "mark", "utf-16", "code page", "blank line", "no namespace", "vendor's extras"],
)
def test_a_control_is_listed_at_its_status_and_its_command_however_the_file_was_saved(read, content):
    listing = read(content)
    assert (listing.attributes, listing.warnings) == (EXPECTED, [])


def test_a_template_says_that_its_name_is_not_the_devices(read):
    assert "line 3: the IED is a template" in read(SCL.replace('"PCS"', '"TEMPLATE"')).warnings[0]


@pytest.mark.parametrize(("kind", "warning"), [("Lost", "'Lost' is missing"), ("O", "'O' nests without end")])
def test_a_flawed_type_costs_only_its_own_attributes(read, kind, warning):
    listing = read(SCL.replace('"ctlVal" bType="Struct" type="V"', f'"ctlVal" bType="Struct" type="{kind}"'))
    assert listing.attributes == EXPECTED[:1]
    assert f"line 19: the type {warning}" in listing.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not well-formed XML"),
        (SCL.replace("</LN>", ""), "line 9: this is not well-formed XML"),
        ("<html/>", "its root is <html>"),
        ("<SCL><Substation/></SCL>", "no IED in it has any data"),
        (SCL.replace('lnType="N"', 'lnType="X"'), "line 4: the type 'X' is missing"),
        (SCL.encode("cp1252"), "line 4: the byte 0xFC is not UTF-8"),
        (SCL.replace("UTF-8", "zip").encode("cp1252"), "is not UTF-8"),
        (b"PK\x03\x04\x00\x00\xff\xfe" * 9, "not a text file"),
    ],
    ids=range(8),
)
def test_what_is_no_scl_gets_one_message(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_entities_are_refused(read, tmp_path):
    (private := tmp_path / "private.txt").write_text("private")
    doctype = f'<!DOCTYPE SCL [<!ENTITY x SYSTEM "{private.as_uri()}">]>\n<SCL '
    with pytest.raises(InputError, match="declares entities"):
        read(SCL.replace("<SCL ", doctype).replace("<Val>W", "<Val>&x;"))


def test_an_external_dtd_is_not_fetched(read):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        doctype = f'<!DOCTYPE SCL SYSTEM "http://127.0.0.1:{server.getsockname()[1]}/scl.dtd">\n<SCL '
        assert read(SCL.replace("<SCL ", doctype)).attributes == EXPECTED
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.scd").open("wb") as file:
        file.truncate(document.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 50 MB"):
        list_attributes(path)


def test_types_that_multiply_are_refused(read, monkeypatch):
    # Nine levels of ten members are a billion attributes.
    monkeypatch.setattr(attributes, "MAX_ELEMENTS", 1000)
    members = "".join(f'<BDA name="m{n}" bType="Struct" type="NEXT"/>' for n in range(10))
    levels = "".join(
        f'<DAType id="{"V" * n}">{members.replace("NEXT", "V" * (n + 1))}</DAType>' for n in range(1, 10)
    )
    with pytest.raises(InputError, match="too large to list"):
        read(SCL.replace('<DAType id="V">', f'{levels}<DAType id="{"V" * 10}">'))


@pytest.mark.parametrize(
    "name", ["Pampus.icd", "Simple_substation_v0.14.icd", "der_scheduler.cid", "valid2007B4.scd"]
)
def test_a_real_file_lists_the_measurements_states_and_settings_that_open61850_finds(reference_data, name):
    scl, server = pytest.importorskip("open61850.scl"), pytest.importorskip("open61850.server")
    path, theirs = reference_data / "scl" / name, set()
    for ied in scl.load_ieds(path):
        model = server.IedModel.from_scl(path, ied.name)
        for domain in ied.domains:
            items = set(model.names(domain))
            for item in items - {each.rpartition("$")[0] for each in items}:
                node, fc, *rest = [*item.split("$"), ""]
                if fc in ("MX", "ST", "SP") and rest[-2] not in ("q", "t") and rest[0] != "SGCB":
                    theirs.add((f"{domain}/{'.'.join([node, *rest[:-1]])}", fc))
    ours = list_attributes(path).attributes
    assert {(each.reference, each.fc) for each in ours if each.fc in ("MX", "ST", "SP")} == theirs
    assert all(Reference.parse(each.reference) for each in ours)

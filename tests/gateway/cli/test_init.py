import re

import pytest
from cryptography import x509

from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.information_model.site_file import load_site
from tests.integration.rig import running


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def site_file(cli, tmp_path):
    assert cli("init", tmp_path / "new/site", "--host", "ems.example", "--host", "192.0.2.7").status == 0
    return tmp_path / "new/site/site.toml"


def test_the_certificate_suits_real_clients_and_its_key_is_private(site_file):
    store = CertificateStore(site_file.with_name("certs"))
    own = store.identity()
    assert store.key_path.stat().st_mode & 0o777 == 0o600
    assert {"ems.example", "192.0.2.7", "localhost", "127.0.0.1"} < set(own.hosts)
    assert own.application_uri.startswith("urn:")
    extension = own.certificate.extensions.get_extension_for_class
    usage = extension(x509.KeyUsage).value
    assert usage.digital_signature and usage.content_commitment and usage.key_cert_sign
    assert usage.key_encipherment and usage.data_encipherment
    assert len(extension(x509.ExtendedKeyUsage).value) == 2
    assert not extension(x509.BasicConstraints).value.ca


async def test_the_site_observes_the_virtual_plant_as_it_stands(site_file, tmp_path):
    site = load_site(site_file)
    assert (site.devices[0].endpoint, site.devices[0].preset) == ("opc.tcp://127.0.0.1:4841", "simulator")
    assert not site.opcua.anonymous_read
    async with running(tmp_path / "data", site) as rig:
        assert (rig.station.commands.mode, rig.alarms) == ("observe", [])
        assert rig.value("EMS/DPMC1.PlnCnt.stVal") == 1


def test_all_that_the_comments_suggest_is_valid(cli, site_file, monkeypatch):
    monkeypatch.setenv("INVERTER_PASSWORD", "anything")
    text = re.sub(r"(?ms)^\[\[devices\]\].*?\n\n", "", site_file.read_text())
    site_file.write_text(re.sub(r'(?m)^# (\[|"|\w+ = )', r"\1", text))
    ran = cli("check", site_file)
    assert ran.status == 0
    assert ran.out.splitlines()[4:] == [
        "  Devices: inverter",
        f"There are no users. Run: microgrid-gateway users add {site_file} NAME --role ROLE",
    ]


def test_check_recommends_carrying_on_until_the_file_has_chosen(cli, site_file):
    assert load_site(site_file).control.carries_on
    text = site_file.read_text()
    site_file.write_text(text.replace('"carry_on"', '"stand_by"'))
    assert "carry_on" not in cli("check", site_file).out
    site_file.write_text(re.sub(r"(?m)^on_fault.*", "", text))
    assert 'write on_fault = "carry_on"' in cli("check", site_file).out


def test_nothing_is_overwritten(cli, site_file):
    before = contents(site_file.parent)
    ran = cli("init", site_file.parent)
    assert (ran.status, contents(site_file.parent)) == (2, before)
    assert f"certs create {site_file}" in ran.err
    site_file.unlink()
    assert "Kept the certificate" in cli("init", site_file.parent).out
    assert contents(site_file.parent) == before
    assert "is a file" in cli("init", site_file).err


def test_a_wrong_host_leaves_nothing_behind(cli, tmp_path):
    assert "is no host name" in cli("init", tmp_path / "site", "--host", "opc.tcp://ems:4840").err
    assert not (tmp_path / "site").exists()


@pytest.mark.parametrize("key", ['endpoint = "opc.tcp://ems:hunter2@plc.example"', 'password = "hunter2"'])
def test_a_password_in_the_site_file_is_refused_and_not_repeated(cli, site_file, key):
    site_file.write_text(site_file.read_text().replace('endpoint = "opc.tcp://127.0.0.1:4841"', key))
    ran = cli("check", site_file)
    assert ran.status == 2
    assert "password_" in ran.err
    assert "hunter2" not in ran.err


def test_check_names_each_weakness(cli, site_file):
    text = site_file.read_text().replace("port = 4840", "port = 4840\nanonymous_read = true")
    text = text.replace('127.0.0.1:4841"', 'plc.example:4841"\nsecurity = "none"')
    text += '[[devices]]\nname = "meter"\nendpoint = "opc.tcp://meter.example:4840"\n'
    text += 'username = "ems"\npassword_file = "meter.txt"\n'
    text += 'points = { "Utility/MMXU1.Hz.mag.f" = { node = "ns=2;s=Hz" } }\n'
    site_file.write_text(text.replace('host = "127.0.0.1"', 'host = "192.0.2.9"'))
    site_file.with_name("meter.txt").write_text("anything")
    site_file.with_name("meter.txt").chmod(0o644)
    store = CertificateStore(site_file.with_name("certs"))
    store.renew([], days=10)
    store.key_path.chmod(0o644)
    out = cli("check", site_file).out
    for words in (
        "read the gateway's key",
        "read the password for meter",
        "without TLS",
        "not name 192.0.2.9",
        "expires on",
        "anonymous_read",
        "plant is not encrypted",
    ):
        assert words in out

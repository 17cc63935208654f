import shutil

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import der, thumbprint
from microgrid_gateway.gateway.security.identity import make_identity
from tests.integration.secure import identity

DEVICE = '\n[[devices]]\nname = "plant"\nendpoint = "opc.tcp://127.0.0.1:4841"\npreset = "simulator"\n'


@pytest.fixture
def site_file(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(CAMPUS.read_text() + DEVICE)
    return path


@pytest.fixture
def certs(cli, site_file):
    return lambda command, *arguments: cli("certs", command, site_file, *arguments)


@pytest.fixture
def store(tmp_path):
    return CertificateStore(tmp_path / "certs")


def test_run_without_a_certificate_says_what_to_run_and_touches_nothing(cli, site_file, tmp_path):
    ran = cli("run", site_file, "--opcua-port", 0, "--http-port", 0)
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert ran.err.endswith(f"microgrid-gateway certs create {site_file}\n")
    assert list(tmp_path.iterdir()) == [site_file]


def test_only_renew_replaces_a_certificate_and_it_keeps_the_old_one_and_its_names(certs, store):
    assert certs("create", "--host", "ems.example").status == 0
    old = store.identity()
    assert "certs renew" in certs("create").err
    assert certs("renew", "--host", "192.0.2.7").status == 0
    new = store.identity()
    assert new.key.public_key() != old.key.public_key()
    assert (new.application_uri, new.hosts) == (old.application_uri, [*old.hosts, "192.0.2.7"])
    (retired,) = store.folder.glob("retired/*/private_key.pem")
    assert (retired.read_bytes(), retired.stat().st_mode & 0o777) == (old.key_pem, 0o600)


def test_a_key_that_does_not_fit_is_named_and_renew_mends_it(certs, store):
    store.adopt(identity("gateway"))
    for key, cause in ((identity().key_pem, "is not the key of"), (b"junk", "no RSA key")):
        store.key_path.write_bytes(key)
        message = certs("list").err
        assert cause in message and "certs renew" in message
    assert (certs("renew").status, certs("list").status) == (0, 0)


def test_a_rejected_certificate_is_trusted_for_what_it_was_shown_as(certs, store):
    client, device = identity().certificate, identity("stranger").certificate
    store.clients.admits(client)
    store.device("plant").admits(device)
    assert f"rejected  device plant  {thumbprint(device)}" in certs("list").out

    as_a_dialog_shows_it = bytes.fromhex(thumbprint(client)).hex(":").upper()
    assert certs("trust", as_a_dialog_shows_it).out.endswith("as client.\n")
    assert certs("trust", thumbprint(device)[:16]).out.endswith("as device plant.\n")
    assert (store.clients.trusted(), store.device("plant").trusted()) == ({client}, {device})
    assert "\nrejected" not in certs("list").out


@pytest.mark.parametrize("encoding", ["der", "ascii", "utf-8-sig", "utf-16"])
def test_a_file_is_trusted_and_revoking_takes_every_copy(certs, store, tmp_path, encoding):
    certificate, path = identity().certificate, tmp_path / "client.crt"
    pem = certificate.public_bytes(Encoding.PEM).decode().replace("\n", "\r\n")
    path.write_bytes(der(certificate) if encoding == "der" else pem.encode(encoding))
    assert (certs("trust", path).status, certs("trust", path, "--device", "plant").status) == (0, 0)
    shutil.copy(path, store.clients.folder / "trusted")
    assert certs("revoke", thumbprint(certificate)).out.count("Revoked") == 2
    assert (store.clients.trusted(), store.device("plant").trusted()) == (set(), set())
    assert store.clients.rejected() == {certificate}


def test_mistakes_change_nothing(certs, store, site_file, tmp_path):
    expired, fine = tmp_path / "expired.der", tmp_path / "fine.der"
    expired.write_bytes(der(make_identity([], days=-0.5).certificate))
    fine.write_bytes(der(identity().certificate))
    for arguments, cause in (
        (("trust", "abcd1234"), "at least 16 digits"),
        (("trust", "0" * 40), "no certificates fit"),
        (("trust", site_file), "this is no certificate"),
        (("trust", tmp_path / "absent.der"), "no such file"),
        (("trust", expired), "expired on"),
        (("trust", fine, "--device", "../.."), "has no device"),
        (("revoke", fine), "nothing to revoke"),
    ):
        ran = certs(*arguments)
        assert (ran.status, cause in ran.err) == (2, True)
    assert not store.folder.exists()

import shutil
import sqlite3
from contextlib import closing

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import der, thumbprint
from microgrid_gateway.gateway.security.identity import make_identity
from tests.integration.pki import Authority, pem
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
    store.clients.judge(client)
    store.device("plant").judge(device)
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


@pytest.fixture
def given(certs, tmp_path):
    """Runs a command on a file that holds certificates or revocation lists."""

    def run(command, *signed, options=()):
        (tmp_path / "given.pem").write_bytes(pem(*signed))
        return certs(command, tmp_path / "given.pem", *options)

    return run


def test_an_authority_from_its_start_to_its_end(certs, given, store, tmp_path):
    root = Authority("Plant Root")
    line = Authority("Line CA", root)
    scada, other = line.issue(), line.issue()

    def objections():
        return [
            found and found.words
            for each in (scada, other)
            for found in [store.clients.judge(each.certificate)]
        ]

    assert "Plant Root has no current revocation list" in given("trust-authority", root.certificate).out
    assert "Line CA has no current revocation list" in given("add-issuer", line.certificate).out
    assert "no current" not in given("add-crl", root.crl().signed, line.crl().signed).out
    assert objections() == [None, None]
    statuses = [row.split()[0] for row in certs("list").out.splitlines()[1:-1]]
    assert statuses == ["authority", "issued", "issued", "issuer", "crl", "crl"]

    assert certs("revoke", thumbprint(scada.certificate)).status == 0
    assert objections() == ["was revoked at the gateway", None]
    assert certs("trust", thumbprint(scada.certificate)).status == 0
    assert "1 revoked" in given("add-crl", line.crl(other, issued=-0.5).signed).out
    assert objections() == [None, "was revoked by its authority"]
    assert "would be refused anyway" in certs("trust", thumbprint(other.certificate)).err
    assert "is older than the one here" in given("add-crl", line.crl().signed).err
    assert len(store.revocation_lists.held()) == 2

    assert certs("revoke", thumbprint(root.certificate)).out.endswith("as authority for client.\n")
    assert store.clients.judge(line.issue().certificate).words == "is not trusted"
    assert certs("revoke", thumbprint(line.certificate)).out.endswith("as issuer.\n")
    with closing(sqlite3.connect(tmp_path / "data/gateway.sqlite3")) as log:
        assert [target for (target,) in log.execute("SELECT target FROM audit ORDER BY id")] == [
            "certificate of authority for client",
            "certificate of issuer",
            "revocation list of Plant Root",
            "revocation list of Line CA",
            *["certificate of client"] * 2,
            "revocation list of Line CA",
            "certificate of authority for client",
            "certificate of issuer",
        ]


def test_mistakes_with_authorities_change_nothing(given, store):
    root = Authority("Plant Root")
    given("trust-authority", root.certificate, options=("--device", "plant"))
    before = sorted(store.folder.rglob("*"))
    assert (store.device("plant").authorities.held(), store.clients.authorities.held()) == (
        {root.certificate},
        set(),
    )
    for arguments, cause in (
        (("trust-authority", identity().certificate), "is no authority"),
        (("trust-authority", root.certificate, Authority("Other").certificate), "holds 2 certificates"),
        (("trust-authority", Authority("Old", days=-1).certificate), "expired on"),
        (("add-issuer", root.certificate, root.issue().certificate), "SCADA is no authority"),
        (("add-issuer", root.crl().signed), "this is no certificate"),
        (("add-crl", root.certificate), "this is no revocation list"),
        (
            ("add-crl", root.crl().signed, Authority("Plant Root").crl().signed),
            "is not signed by an authority",
        ),
        (("add-crl", root.crl(issued=-2, days=-1).signed), "expired on"),
        (("add-crl", root.crl(more=[x509.DeltaCRLIndicator(1)]).signed), "complete list"),
    ):
        ran = given(*arguments)
        assert (ran.status, cause in ran.err) == (2, True)
    assert sorted(store.folder.rglob("*")) == before

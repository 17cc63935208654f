"""Certificates from a plant's own authorities."""

import shutil

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from microgrid_gateway.gateway.security.authorities import UNTRUSTED, Claim
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import der
from microgrid_gateway.gateway.security.review import of_revocation_lists
from tests.integration.pki import Authority, plant_pki

URI = "urn:test:scada"


@pytest.fixture
def store(tmp_path):
    return CertificateStore(tmp_path)


def verdict(store, peer, host=None, uri=URI):
    objection = store.clients.judge(peer.certificate, Claim(uri, host))
    return objection.words if objection else "accepted"


def test_only_a_trusted_authority_gives_trust(store):
    root = Authority("Plant Root")
    scada = root.issue()
    root.publish(store)
    store.clients.trust(root.certificate)
    store.issuers.add(root.certificate)
    store.device("inverter").authorities.add(root.certificate)
    assert verdict(store, scada) == UNTRUSTED.words
    store.clients.authorities.add(root.certificate)
    assert verdict(store, scada) == "accepted"
    assert (store.clients.issued(), store.clients.rejected()) == ({scada.certificate}, set())
    assert verdict(store, Authority("Plant Root").issue()) == UNTRUSTED.words


def test_trusting_an_intermediate_does_not_trust_its_siblings(store):
    root, line = plant_pki(store, store.device("inverter"))
    office = Authority("Office CA", root)
    office.publish(store)
    store.issuers.add(office.certificate)
    store.clients.authorities.add(line.certificate)
    assert [verdict(store, each.issue()) for each in (line, office, root)] == [
        "accepted",
        *[UNTRUSTED.words] * 2,
    ]
    root.publish(store, line)
    assert verdict(store, line.issue()) == "comes from the authority Line CA, which was revoked"


@pytest.mark.parametrize(
    ("intermediate", "cause"),
    [
        ({"days": -1}, "Line CA, which expired on"),
        ({"ca": False}, "no valid chain"),
        ({"more": [x509.KeyUsage(True, *[False] * 5, True, False, False)]}, "no valid chain"),
        ({"more": [x509.NameConstraints([x509.DNSName("office.example")], None)]}, "no valid chain"),
        ({"more": [x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.1"), b"\5\0")]}, "no valid chain"),
    ],
)
def test_an_intermediate_must_be_entitled_to_issue_it(store, intermediate, cause):
    _, line = plant_pki(store, store.clients, **intermediate)
    assert cause in verdict(store, line.issue(hosts=["scada.plant.example"]))


def test_a_chain_keeps_to_its_path_length(store):
    _, line = plant_pki(store, store.clients, path_length=0)
    below = Authority("Cell CA", line)
    store.issuers.add(below.certificate)
    below.publish(store)
    assert verdict(store, line.issue()) == "accepted"
    assert "no valid chain" in verdict(store, below.issue())


@pytest.mark.parametrize("level", [0, 1])
def test_each_authority_needs_a_current_and_complete_list_of_its_own(store, level):
    both = plant_pki(store, store.clients)
    lacking, name, scada = both[level], ("Plant Root", "Line CA")[level], both[1].issue()
    assert list(of_revocation_lists(store, "site.toml")) == []
    for useless in (
        lacking.crl(issued=-2, days=-1),
        lacking.crl(more=[x509.DeltaCRLIndicator(1)]),
        Authority(name).crl(),
    ):
        store.revocation_lists.replace(lacking.certificate, useless)
        assert verdict(store, scada) == f"cannot be checked, as {name} has no current revocation list here"
        (warning,) = of_revocation_lists(store, "site.toml")
        assert warning.startswith(f"{name} has no current")
    lacking.publish(store, days=2)
    assert verdict(store, scada) == "accepted"
    assert f"list of {name} expires on" in next(of_revocation_lists(store, "site.toml"))
    assert sorted(key[:2] for key in store.expiries()) == [
        (owner, each) for owner in ("authority", "revocation list") for each in ("Line CA", "Plant Root")
    ]


def test_one_that_is_trusted_by_itself_needs_no_list_but_is_revoked_by_one(store):
    _, line = plant_pki(store, store.clients)
    scada = line.issue()
    store.clients.trust(scada.certificate)
    shutil.rmtree(store.revocation_lists.folder)
    Authority("Line CA").publish(store, scada)  # another authority of that name, with the same serial number
    assert verdict(store, scada, uri="urn:other") == "accepted"
    line.publish(store, scada)
    assert verdict(store, scada) == "was revoked by its authority"
    store.issuers.remove(line.certificate)
    assert verdict(store, scada) == "was revoked by its authority"


def test_a_certificate_must_bear_out_who_the_peer_says_it_is(store):
    _, line = plant_pki(store, store.clients)
    device = line.issue(hosts=["Inverter.example", "2001:db8::1"], purposes=[ExtendedKeyUsageOID.SERVER_AUTH])
    for host in ("inverter.example", "2001:DB8:0::1"):
        assert verdict(store, device, host) == "accepted"
    assert verdict(store, device, "meter.example") == "does not name the host meter.example"
    assert verdict(store, device) == "was not issued for use by a client"
    assert verdict(store, line) == "was not issued for use by a client"
    assert verdict(store, line.issue(), uri="urn:\x1b") == "does not name the application URI urn:?"


async def test_a_client_signs_in_on_its_authority_s_word_until_that_revokes_it(secured):
    store = secured.certificates
    root, line = plant_pki(store, store.clients)
    scada = line.issue()

    misnamed = secured.client(own=scada)
    misnamed.application_uri = "urn:test:other"
    with pytest.raises(ua.uaerrors.BadCertificateUriInvalid):
        await misnamed.connect()

    client = secured.client(own=scada)
    client.security_policy.host_certificate_chain = [der(line.certificate), der(root.certificate)]
    async with client, secured.client(own=line.issue()) as colleague:
        line.publish(store, scada)
        await secured.disconnected(client)
        assert await colleague.get_namespace_array()
    (ended,) = await secured.audit("session")
    assert ended.refusal == "ended, as its certificate was revoked by its authority"
    with pytest.raises(ua.uaerrors.BadSecurityChecksFailed):
        await secured.client(own=scada).connect()

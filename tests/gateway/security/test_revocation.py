"""Which revocation lists are taken, and for which certificates they count."""

from pathlib import Path

import pytest
from cryptography import x509

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.review import of_revocation_lists
from tests.integration.pki import Authority

A, B = (x509.UniformResourceIdentifier(f"http://ca.example/{name}.crl") for name in "ab")
UNCHECKED = "cannot be checked, as Root has no current revocation list here"
MINUTE = 1 / 1440


@pytest.fixture
def root():
    return Authority("Root")


@pytest.fixture
def store(tmp_path, root):
    store = CertificateStore(tmp_path)
    store.clients.authorities.add(root.certificate)
    return store


def add(store, crl):
    store.revocation_lists.replace(store.author_of(crl, Path("root.crl")), crl)


def verdict(store, peer):
    objection = store.clients.read().objection(peer.certificate)
    return objection.words if objection else "accepted"


def published_at(url, **scope):
    flags = ("only_contains_user_certs", "only_contains_ca_certs", "only_contains_attribute_certs")
    whole = dict.fromkeys((*flags, "indirect_crl"), False) | {"only_some_reasons": None}
    return [x509.IssuingDistributionPoint([url], None, **whole | scope)]


def naming(url, root, reasons=None):
    point = x509.DistributionPoint([url], None, reasons, None)
    return Authority("Peer", root, ca=False, more=[x509.CRLDistributionPoints([point])])


def test_a_list_from_the_future_is_refused(store, root):
    with pytest.raises(InputError, match="yet to come"):
        add(store, root.crl(issued=10 * MINUTE))
    add(store, root.crl(issued=2 * MINUTE))
    assert verdict(store, root.issue()) == "accepted"


def test_one_from_the_future_that_is_here_already_blocks_no_other(store, root):
    peer = root.issue()
    root.publish(store, issued=365, days=400)
    add(store, root.crl(peer))
    assert verdict(store, peer) == "was revoked by its authority"


def test_numbers_count_before_dates(store, root):
    add(store, root.crl(issued=-2, more=[x509.CRLNumber(2)]))
    add(store, root.crl(issued=-3, more=[x509.CRLNumber(3)]))
    for older in (root.crl(issued=-1, more=[x509.CRLNumber(1)]), root.crl(issued=-4)):
        with pytest.raises(InputError, match="older than"):
            add(store, older)
    add(store, root.crl(issued=-1))


def test_a_list_with_a_url_is_for_certificates_that_name_it_or_none(store, root):
    add(store, root.crl(more=published_at(A)))
    in_part = naming(A, root, frozenset([x509.ReasonFlags.key_compromise]))
    peers = (root.issue(), naming(A, root), naming(B, root), in_part)
    assert [verdict(store, each) for each in peers] == ["accepted", "accepted", UNCHECKED, UNCHECKED]


def test_a_list_does_not_replace_that_of_another_url(store, root):
    peer = root.issue()
    add(store, root.crl(peer, days=2, more=published_at(A)))
    for issued in (-3, -0.5):
        add(store, root.crl(issued=issued, more=published_at(B)))
    assert verdict(store, peer) == "was revoked by its authority"
    assert len(store.revocation_lists.held()) == len(store.revocation_lists_in_use()) == 2
    assert "expires on" in next(of_revocation_lists(store, "site.toml"))


@pytest.mark.parametrize(
    "scope",
    [
        {"only_contains_user_certs": True},
        {"only_contains_ca_certs": True},
        {"only_contains_attribute_certs": True},
        {"indirect_crl": True},
        {"only_some_reasons": frozenset([x509.ReasonFlags.key_compromise])},
    ],
)
def test_a_list_with_a_narrower_scope_is_refused(store, root, scope):
    with pytest.raises(InputError, match="partial"):
        add(store, root.crl(more=published_at(A, **scope)))

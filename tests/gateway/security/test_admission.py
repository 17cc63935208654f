"""Who gets a session. Each refusal here is one that asyncua's own server would not make."""

import os
import shutil
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto import uacrypto
from asyncua.ua import uaerrors

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.security import identity as identities
from microgrid_gateway.gateway.security import trust
from microgrid_gateway.gateway.security.authorities import UNTRUSTED
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import der, thumbprint
from microgrid_gateway.gateway.security.identity import make_identity
from tests.integration.rig import Rig, running
from tests.integration.secure import PASSWORD, Insider, client_for, identity, signed_in

SETPOINT = "ESS1/DWGC1.WSpt.Oper.ctlVal.f"
SIGN_AND_ENCRYPT = ua.MessageSecurityMode.SignAndEncrypt


async def refusal(client):
    with pytest.raises(ua.UaStatusCodeError) as refused:
        await client.connect()
    return type(refused.value).__name__


async def test_only_encrypted_endpoints_with_a_password_are_offered_and_each_works(secured):
    current = (
        policies.SecurityPolicyBasic256Sha256,
        policies.SecurityPolicyAes128Sha256RsaOaep,
        policies.SecurityPolicyAes256Sha256RsaPss,
    )
    endpoints = await client_for(secured.url).connect_and_get_server_endpoints()
    assert [(each.SecurityPolicyUri, each.SecurityMode) for each in endpoints] == [
        (policy.URI, SIGN_AND_ENCRYPT) for policy in current
    ]
    tokens = {token.TokenType for each in endpoints for token in each.UserIdentityTokens}
    assert tokens == {ua.UserTokenType.UserName}
    assert {each.Server.ApplicationUri for each in endpoints} == {"urn:test:gateway"}
    for policy in current:
        async with secured.client(policy=policy) as client:
            await client.open_secure_channel(renew=True)
            assert (await client.get_namespace_array())[1] == "urn:test:gateway"
    entry = (await secured.audit("sign-in"))[0]
    assert (entry.user, entry.via, entry.refusal) == ("olga", "OPC UA 127.0.0.1", None)
    assert thumbprint(identity().certificate) in entry.new


async def test_a_client_that_ignores_the_endpoints_gets_no_unencrypted_session(secured):
    assert await refusal(client_for(secured.url, "olga")) == "BadSecurityModeRejected"
    assert (await secured.audit("sign-in"))[0].refusal == "it must sign and encrypt"


async def test_signing_alone_and_outdated_policies_are_refused(secured):
    signing = secured.client()
    signing.security_policy.Mode = ua.MessageSecurityMode.Sign
    for client in (signing, secured.client(policy=policies.SecurityPolicyBasic128Rsa15)):
        assert await refusal(client) == "BadSecurityChecksFailed"


async def test_nobody_gets_in_without_a_name_and_its_password(secured):
    with_certificate = secured.client(None)
    with_certificate.user_certificate = identity().certificate
    with_certificate.user_private_key = identity().key
    assert await refusal(with_certificate) == "BadIdentityTokenRejected"
    assert await refusal(secured.client(None)) == "BadIdentityTokenRejected"
    assert await refusal(secured.client("admin", "admin")) == "BadUserAccessDenied"
    assert await refusal(secured.client("olga", "")) == "BadUserAccessDenied"
    assert [(each.user, each.refusal) for each in await secured.audit()][2:] == [
        ("admin", "wrong name or password"),
        ("olga", "wrong name or password"),
    ]


async def test_failed_sign_ins_are_limited_across_connections_and_thinned_in_the_log(secured):
    for password in [*["wrong"] * 5, PASSWORD]:
        assert await refusal(secured.client("olga", password)) == "BadUserAccessDenied"
    assert [each.refusal for each in await secured.audit()] == [
        *["wrong name or password"] * 3,
        "too many failed sign-ins from this address",
    ]


async def test_a_new_client_is_rejected_then_trusted_then_revoked_without_a_restart(secured):
    clients, new = secured.certificates.clients, identity("stranger")
    shutil.rmtree(clients.folder)  # an empty list trusts nobody
    assert await refusal(secured.client(own=new)) == "BadCertificateUntrusted"
    assert clients.rejected() == {new.certificate}
    assert f"certs trust SITE {thumbprint(new.certificate)}" in (await secured.audit())[0].refusal

    clients.trust(new.certificate)
    async with secured.client(own=new) as client:
        assert clients.rejected() == set()
        clients.revoke(new.certificate)
        await secured.disconnected(client)
    assert (await secured.audit("session"))[0].refusal == "ended, as its certificate is no longer trusted"
    assert await refusal(secured.client(own=new)) == "BadCertificateUntrusted"


async def test_the_certificate_that_counts_is_the_one_whose_key_the_client_holds(serve):
    async with serve(anonymous_read=True) as secured:
        trusted, other = der(identity().certificate), identity("stranger")

        named_in_session = secured.client(own=other)
        create = named_in_session.uaclient.create_session

        async def create_as_trusted(params):
            params.ClientCertificate = trusted
            return await create(params)

        named_in_session.uaclient.create_session = create_as_trusted
        assert await refusal(named_in_session) == "BadCertificateUntrusted"

        without_key = secured.client(own=identities.Identity(identity().certificate, other.key))
        assert await refusal(without_key) == "BadSecurityChecksFailed"

        secured.certificates.device("inverter").trust(other.certificate)
        assert await refusal(secured.client(own=other)) == "BadCertificateUntrusted"


async def test_a_trusted_certificate_must_be_strong_and_valid_on_real_time(secured, monkeypatch):
    # The gateway's clock is years from any day on which this can run.
    secured.station.clock.step(-20 * 365 * 86_400)
    async with secured.client():
        pass
    expired = make_identity([], days=-0.5)
    monkeypatch.setattr(identities, "_KEY_BITS", 1024)
    weak = make_identity([])
    for own, status in ((expired, "BadCertificateTimeInvalid"), (weak, "BadCertificateInvalid")):
        secured.certificates.clients.trust(own.certificate)
        assert await refusal(secured.client(own=own)) == status


def test_the_rejected_folder_keeps_the_newest(tmp_path, monkeypatch):
    monkeypatch.setattr(trust, "MOST_REJECTED", 2)
    clients = CertificateStore(tmp_path).clients
    first, second, third = (identity(name).certificate for name in ("client", "gateway", "stranger"))
    for second_of_day, certificate in enumerate((first, second, third)):
        assert clients.judge(certificate) == UNTRUSTED
        os.utime(clients.folder / "rejected" / f"{thumbprint(certificate)}.der", (0, second_of_day))
    assert clients.rejected() == {second, third}


async def test_a_changed_account_ends_its_sessions_and_no_others(secured):
    async with signed_in(secured, "operator") as olga, signed_in(secured, "engineer") as erin:
        secured.accounts.change("olga", role=Role.VIEWER)
        await secured.disconnected(olga.client)
        assert await erin.write(SETPOINT, 5.0) == "Good"


async def test_a_removed_user_cannot_command_even_before_the_next_round_of_checks(serve, monkeypatch):
    monkeypatch.setattr("microgrid_gateway.gateway.opcua.overrides.guarded_listener.ROUND_EVERY_S", 60)
    async with serve() as secured, signed_in(secured, "operator") as olga:
        secured.accounts.remove("olga")
        with pytest.raises(uaerrors.BadSecurityChecksFailed):
            await olga.write(SETPOINT, 5.0)
        assert secured.station.commands.mode == "automatic"


async def test_a_renewed_certificate_is_served_and_open_sessions_go_on(secured):
    async with secured.client() as before:
        new = secured.certificates.renew([]).certificate
        for _ in range(500):
            endpoints = await client_for(secured.url).connect_and_get_server_endpoints()
            if endpoints[0].ServerCertificate == der(new):
                break
        async with secured.client() as after:
            assert await after.get_namespace_array() == await before.get_namespace_array()


async def test_expiry_is_a_metric(secured):
    expiries = {key: value for key, value in (await Rig.metrics(secured)).items() if "certificate" in key}
    own = identity("gateway").certificate
    assert len(expiries) == 2
    (seconds,) = (value for key, value in expiries.items() if key.endswith(f",gateway,{thumbprint(own)}}}"))
    assert datetime.fromtimestamp(seconds, UTC) == own.not_valid_after_utc


async def test_anonymous_reading_is_only_reading_and_takes_no_password(serve):
    async with serve(anonymous_read=True) as secured:
        async with client_for(secured.url) as client:
            anyone = Insider(client, 2)
            assert await anyone.values("ESS1/DSTO1.ChaWMax.setMag.f") == [125]
            assert await anyone.write(SETPOINT, 5.0) == "BadUserAccessDenied"
        plain = (await client_for(secured.url).connect_and_get_server_endpoints())[0]
        assert [each.TokenType for each in plain.UserIdentityTokens] == [ua.UserTokenType.Anonymous]
        assert await refusal(client_for(secured.url, "olga")) == "BadIdentityTokenRejected"


async def test_in_the_demo_the_password_is_enough_but_never_in_clear_or_replayed(tmp_path):
    async with running(tmp_path) as rig:
        url, password = rig.gateway.opcua_url, rig.demo.password
        own = uacrypto.x509_from_der((tmp_path / "demo-certs/own/certificate.der").read_bytes())
        for client in (
            client_for(url, "operator", password),
            client_for(url, "operator", password, identity("stranger"), own),
        ):
            async with client:
                assert await Insider(client, 2).write(SETPOINT, 20.0) == "Good"

        def sending(data, algorithm):
            client = client_for(url, "operator", password)
            client._encrypt_password = lambda *_: (data, algorithm)
            return client

        def for_another_session(policy):
            packed = ua.ua_binary.Primitives.Bytes.pack(password.encode() + bytes(32))
            return sending(*policies.encrypt_asymmetric(own.public_key(), packed, policy.URI))

        assert await refusal(sending(password.encode(), None)) == "BadIdentityTokenRejected"
        replayed = for_another_session(policies.SecurityPolicyBasic256Sha256)
        assert await refusal(replayed) == "BadIdentityTokenInvalid"
        outdated = client_for(url, "operator", password)
        encrypt = outdated._encrypt_password
        outdated._encrypt_password = lambda text, _: encrypt(text, policies.SecurityPolicyBasic128Rsa15.URI)
        assert await refusal(outdated) == "BadIdentityTokenInvalid"

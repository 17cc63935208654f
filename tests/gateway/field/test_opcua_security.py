"""The driver against a stock asyncua server that stands for a secured inverter."""

from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import pytest
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.ua import uaerrors
from pydantic import ValidationError

from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.gateway.field.opcua_driver import OpcUaDriver
from microgrid_gateway.gateway.field.opcua_security import is_encrypted
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import der, thumbprint
from microgrid_gateway.gateway.security.identity import Identity, make_identity
from microgrid_gateway.information_model.connections import Device
from tests.integration.pki import plant_pki
from tests.integration.rig import campus
from tests.integration.secure import PASSWORD, identity

NODE = "ns=1;s=Setpoint"
POINTS = {"ESS1/DWGC1.WSpt.mxVal.f": {"node": NODE}}
POLICY = ua.SecurityPolicyType
SIGN_IN = {"username": "ems", "password_env": "INVERTER_PASSWORD"}


@dataclass
class Inverter:
    url: str = ""
    trusts_gateway: bool = True
    sign_ins: list = field(default_factory=list)

    def get_user(self, _server, username=None, password=None, certificate=None):
        self.sign_ins.append((username, password, certificate))
        return User(UserRole.User) if (username, password) == ("ems", PASSWORD) else None

    async def validate(self, _certificate, _application):
        if not self.trusts_gateway:
            raise uaerrors.BadCertificateUntrusted


@asynccontextmanager
async def inverter(policy=POLICY.Basic256Sha256_SignAndEncrypt, own=None):
    own, state = own or identity("stranger"), Inverter()
    server = Server(user_manager=state)
    await server.init()
    await server.set_application_uri(own.application_uri)
    server.disable_clock()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([policy])
    server.iserver.certificate, server.iserver.private_key = own.certificate, own.key
    server.set_certificate_validator(state.validate)
    await (await server.nodes.objects.add_variable(NODE, "1:Setpoint", 0.0)).set_writable()
    async with server:
        state.url = f"opc.tcp://127.0.0.1:{server.bserver.port}"
        yield state


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("INVERTER_PASSWORD", PASSWORD)
    store = CertificateStore(tmp_path)
    store.adopt(identity("gateway"))
    store.device("inverter").trust(identity("stranger").certificate)
    return store


@asynccontextmanager
async def connected(store, device, name="inverter", **keys):
    mapped = Device(name=name, endpoint=device.url, points=POINTS, timeout_s=20, **keys)
    driver = OpcUaDriver(campus(opcua={"certs_dir": store.folder}), mapped)
    try:
        await driver.connect()
        yield driver
    finally:
        await driver.close()


async def complaint(store, device, **keys):
    with pytest.raises(DeviceError) as refused:
        async with connected(store, device, **keys):
            pass
    return str(refused.value)


async def test_a_device_gets_no_password_until_trusted_and_is_dropped_once_revoked(store):
    theirs, trust = identity("stranger").certificate, store.device("inverter2")
    # Being trusted as a client, and as another device, does not count.
    store.clients.trust(theirs)
    async with inverter() as device:
        words = await complaint(store, device, name="inverter2", **SIGN_IN)
        assert words.endswith(f"certs trust SITE {thumbprint(theirs)} --device inverter2")
        assert (trust.rejected(), device.sign_ins) == ({theirs}, [])

        trust.trust(theirs)
        async with connected(store, device, name="inverter2", **SIGN_IN) as driver:
            assert await driver.write({NODE: 12.5}) == {}
            assert (await driver.read([NODE]))[0].value == 12.5
            assert device.sign_ins == [("ems", PASSWORD, der(identity("gateway").certificate))]
            trust.revoke(theirs)
            with pytest.raises(DeviceError, match="not trusted"):
                await driver.read([NODE])


async def test_an_authority_vouches_for_a_device_only_at_its_own_host_and_until_revoked(store):
    _, line = plant_pki(store, store.device("inverter"))
    async with inverter(own=line.issue(hosts=["meter.example"])) as device:
        assert (await complaint(store, device, **SIGN_IN)).endswith("does not name the host 127.0.0.1")
        assert device.sign_ins == []
    own = line.issue(hosts=["127.0.0.1"])
    async with inverter(own=own) as device, connected(store, device, **SIGN_IN) as driver:
        assert (await driver.read([NODE]))[0].value == 0
        line.publish(store, own)
        with pytest.raises(DeviceError, match="revoked by its authority"):
            await driver.read([NODE])


async def test_a_device_that_shows_the_trusted_certificate_without_its_key_gets_no_password(store):
    async with inverter(own=Identity(identity("stranger").certificate, identity().key)) as device:
        mapped = Device(name="inverter", endpoint=device.url, points=POINTS, timeout_s=0.3, **SIGN_IN)
        driver = OpcUaDriver(campus(opcua={"certs_dir": store.folder}), mapped)
        with pytest.raises(TimeoutError):
            await driver.connect()
        await driver.close()
        assert device.sign_ins == []


@pytest.mark.parametrize("policy", ["NoSecurity", "Basic256Sha256_Sign", "Basic128Rsa15_SignAndEncrypt"])
async def test_it_never_settles_for_less_than_current_encryption(store, policy):
    async with inverter(POLICY[policy]) as device:
        assert "offers no current encryption" in await complaint(store, device, **SIGN_IN)
        assert device.sign_ins == []


async def test_each_obstacle_is_put_in_words(store, monkeypatch):
    async with inverter(POLICY.Aes256Sha256RsaPss_SignAndEncrypt) as device:
        assert 'Write security = "encrypted"' in await complaint(store, device)
        assert "it wants a sign-in" in await complaint(store, device, security="encrypted")
        monkeypatch.setenv("INVERTER_PASSWORD", "wrong")
        assert await complaint(store, device, **SIGN_IN) == "it refuses the user ems or the password"
        device.trusts_gateway = False
        assert f"Make it trust {store.certificate_path}" in await complaint(store, device, **SIGN_IN)
        monkeypatch.delenv("INVERTER_PASSWORD")
        assert "password_env names is not set" in await complaint(store, device, **SIGN_IN)
        assert "certs create" in await complaint(CertificateStore(store.folder / "none"), device, **SIGN_IN)
    expired = make_identity([], days=-0.5)
    store.device("inverter").trust(expired.certificate)
    async with inverter(own=expired) as device:
        assert "its certificate expired on" in await complaint(store, device, security="encrypted")


async def test_a_password_file_may_come_from_any_editor(store):
    path = store.folder / "password.txt"
    async with inverter(POLICY.Aes128Sha256RsaOaep_SignAndEncrypt) as device:
        for encoding in ("utf-8-sig", "utf-16"):
            path.write_bytes(f"{PASSWORD}\r\n".encode(encoding))
            async with connected(store, device, username="ems", password_file=path):
                pass
        assert [password for _, password, _ in device.sign_ins] == [PASSWORD] * 2
        path.write_text("ems\nsecret\n")
        assert "on one line" in await complaint(store, device, username="ems", password_file=path)


@pytest.mark.parametrize(
    ("host", "keys", "encrypted"),
    [
        ("127.0.0.1", {}, False),
        ("[::1]", {}, False),
        ("localhost", SIGN_IN, True),
        ("192.0.2.1", {}, True),
        ("localhost.example", {}, True),
        ("192.0.2.1", {"security": "none"}, False),
    ],
)
def test_only_loopback_or_the_site_file_does_without_encryption(host, keys, encrypted):
    assert (
        is_encrypted(Device(name="a", endpoint=f"opc.tcp://{host}:4840", points=POINTS, **keys)) is encrypted
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({**SIGN_IN, "security": "none"}, "only on an encrypted connection"),
        ({"username": "ems"}, "one of password_file and password_env"),
        ({"password_env": "A"}, "needs username"),
        ({**SIGN_IN, "password_file": "a"}, "one of password_file and password_env"),
        ({**SIGN_IN, "endpoint": "mms://ied.example"}, "MMS connections have no encryption"),
    ],
)
def test_keys_that_would_expose_or_ignore_a_password_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Device(**{"name": "a", "endpoint": "opc.tcp://127.0.0.1:4840", "points": POINTS} | keys)


@pytest.mark.parametrize(
    ("scheme", "node", "encrypted"),
    [("modbus", "holding:0:int16", False), ("mqtt", "site/power", False), ("mqtts", "site/power", True)],
)
def test_of_the_other_protocols_only_mqtts_is_encrypted(scheme, node, encrypted):
    points = {"ESS1/MMXU1.TotW.mag.f": {"node": node}}
    assert is_encrypted(Device(name="a", endpoint=f"{scheme}://device.example", points=points)) is encrypted

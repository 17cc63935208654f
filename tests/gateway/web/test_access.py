"""Who may read and command, and what a request must look like."""

import asyncio
import base64
import re
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.review import review
from microgrid_gateway.gateway.web import files, listener, sessions
from microgrid_gateway.gateway.web.guard import reading_needs_sign_in
from microgrid_gateway.gateway.web.tls import tls_for
from microgrid_gateway.information_model.connections import Http
from microgrid_gateway.information_model.site_file import load_site
from tests.integration.rig import campus

VIEWS = ["now", "schedule", "forecasts", "bills", "analysis", "analysis.csv", "alarms", "audit"]


def basic(name, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


def reviewed(folder, **http):
    """What `check` and `run` say of the campus with these keys under [http]."""
    site = campus(http=http, storage={"data_dir": folder}, opcua={"certs_dir": folder})
    return "\n".join(review(site, CAMPUS))


async def test_on_loopback_anyone_reads_but_only_under_a_loopback_name(idle):
    port = idle.url.rpartition(":")[2]
    for path in ("/", "/metrics", "/hmi/static/plotly.min.js", *(f"/hmi/{view}" for view in VIEWS)):
        answer = await idle.ask(path)
        assert answer.status == 200, path
        policy = answer.headers["Content-Security-Policy"]
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )
        assert (await idle.ask(path, headers={"Host": f"rebound.example:{port}"})).status == 421, path
    for host, status in (("localhost", 200), (f"[::1]:{port}", 200), ("127.0.0.1.example", 421)):
        assert (await idle.ask("/hmi/now", headers={"Host": host})).status == status, host
    assert (await idle.ask("/healthz", headers={"Host": "gateway.example"})).status == 200


async def test_a_command_needs_the_cookie_the_token_and_our_own_origin(idle):
    assert (await idle.post("mode", mode="manual")).status == 401
    foreign = {"Origin": "http://other.example"}
    assert (await idle.post("sign-in", foreign, name="operator", password=idle.password)).status == 403

    cookie = (await idle.sign_in()).headers["Set-Cookie"]
    assert all(part in cookie for part in ("HttpOnly", "SameSite=Strict", "Max-Age=43200"))
    for headers in (
        foreign,
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": None},
        {"X-HMI-Token": None},
        {"X-HMI-Token": "guess"},
        {"X-HMI-Token": "é"},
    ):
        assert (await idle.post("mode", headers, mode="manual")).status == 403, headers
    assert (await idle.ask("/hmi/mode?mode=manual")).status == 405
    assert (await idle.read("now"))["mode"] == "automatic"

    assert (await idle.post("mode", mode="manual")).status == 200
    assert (await idle.post("sign-out")).status == 200
    old_cookie = {"Cookie": cookie.partition(";")[0]}
    assert (await idle.post("mode", old_cookie, mode="automatic")).status == 401
    assert (await idle.read("now"))["mode"] == "manual"


@pytest.mark.parametrize("protected", [False, True])
async def test_a_command_that_is_turned_away_at_the_door_is_audited_too(idle, protected):
    async with idle.reconfigured(sign_in_to_read=protected) as visitor:
        answers = [await visitor.post("setpoint", battery="ESS1", kw=5)]
        await visitor.sign_in()
        answers += [
            await visitor.post("mode", {"Origin": "http://other.example"}, mode="manual"),
            await visitor.post("mode", {"X-HMI-Token": "guess"}, mode="manual"),
            await visitor.post("mode", mode="turbo"),
        ]
        assert (await visitor.post("nothing")).status == 404
        entries = [each for each in reversed(await visitor.audit()) if each["target"] != "sign-in"]
    assert [(each["user"], each["new"]) for each in entries] == [
        ("(anonymous)", "/hmi/setpoint"),
        *[("operator", "/hmi/mode")] * 3,
    ]
    assert [each["refusal"] for each in entries] == [answer.text for answer in answers]


async def test_bad_requests_get_a_clear_4xx(idle):
    await idle.sign_in()
    for query, words in {
        "schedule?day=2026-02-30": "YYYY-MM-DD",
        "schedule?day=9999-12-31": "years 1971 to 2999",
        "forecasts?day=2026-W11-2": "YYYY-MM-DD",
        "analysis?month=2026-13": "YYYY-MM",
        "analysis.csv?year=0001": "YYYY",
        "analysis?month=2026-03&year=2026": "not both",
        "audit?page=-1": "whole number",
        "alarms?page=" + "9" * 30: "whole number",
    }.items():
        answer = await idle.ask(f"/hmi/{query}")
        assert (answer.status, words in answer.text) == (400, True), query
    assert (await idle.ask("/hmi/static/%2e%2e/server.py")).status == 404

    headers = {"Origin": idle.url, "X-HMI-Token": idle.token, "Content-Type": "application/json"}
    for body, status in {
        b"": 400,
        b"\xff": 400,
        b"[" * 4000: 400,
        b'{"battery": "ESS1", "kw": "5"}': 400,
        b'{"battery": "ESS1", "kw": true}': 400,
        b'{"battery": "\\ud800", "kw": 5}': 400,
        b'{"battery": "ESS1", "kw": NaN}': 422,
        b'{"battery": "ESS1", "kw": 1e999}': 422,
        b'{"battery": "PV1", "kw": 5}': 404,
        b" " * 9000: 413,
    }.items():
        assert (await idle.ask("/hmi/setpoint", "POST", data=body, headers=headers)).status == status, body[
            :40
        ]
    as_form = headers | {"Content-Type": "text/plain"}
    assert (await idle.ask("/hmi/mode", "POST", data='{"mode": "manual"}', headers=as_form)).status == 415
    assert (await idle.read("now"))["mode"] == "automatic"


async def test_idle_and_garbled_connections_cost_nothing(idle, monkeypatch, caplog):
    monkeypatch.setattr(listener, "MOST_CONNECTIONS", 3)
    sockets = []
    for _ in range(4):
        sockets.append(await asyncio.open_connection("127.0.0.1", idle.url.rpartition(":")[2]))
        assert (await idle.ask("/healthz", headers={"Connection": "close"})).status == 200
    assert await sockets[0][0].read() == b""
    sockets[-1][1].write(b"GET / HTTP/1.1\r\nContent-Length: many\r\n\r\n")
    assert b" 400 " in await sockets[-1][0].readline()
    assert [record for record in caplog.records if record.exc_info] == []
    for _, writer in sockets:
        writer.close()


async def test_wrong_passwords_are_audited_and_then_slowed(idle):
    answers = [await idle.post("sign-in", name="operator", password="wrong") for _ in range(6)]
    assert [answer.status for answer in answers] == [401] * 5 + [429]
    assert int(answers[-1].headers["Retry-After"]) > 0
    first = (await idle.audit())[-1]
    assert (first["user"], first["via"], first["refusal"]) == (
        "operator",
        "HTTP 127.0.0.1",
        "wrong name or password",
    )


@pytest.mark.parametrize(
    ("host", "needed"),
    [("127.0.0.1", False), ("::1", False), ("localhost", False), ("0.0.0.0", True), ("::", True), ("", True)],
)
def test_beyond_loopback_reading_needs_a_sign_in_and_clear_passwords_a_warning(host, needed, tmp_path):
    assert reading_needs_sign_in(Http(host=host)) is needed
    assert ("passwords cross the network in clear" in reviewed(tmp_path, host=host)) is needed


async def test_a_protected_gateway_shows_only_its_health_and_its_sign_in_page(idle):
    async with idle.reconfigured(sign_in_to_read=True) as visitor:
        paths = ["/", "/metrics", "/hmi/static/index.html", "/nowhere", *(f"/hmi/{view}" for view in VIEWS)]
        for path in paths:
            answer = await visitor.ask(path)
            assert (answer.status, "Campus" in answer.text) == (401, False), path
        assert (await visitor.ask("/readyz")).text == "The flag is 0.\n"
        for path in ("/healthz", *files.FOR_SIGN_IN):
            assert (await visitor.ask(path)).status == 200, path

        await visitor.sign_in(Role.VIEWER)
        assert (await visitor.read("now"))["site"] == "Campus"
        visitor.accounts.remove("viewer")
        assert (await visitor.ask("/hmi/now")).status == 401


async def test_prometheus_scrapes_with_basic_authentication_and_one_password_check(idle):
    class Counting(Accounts):
        checks = 0

        async def sign_in(self, *arguments):
            self.checks += 1
            return await super().sign_in(*arguments)

    accounts, good = Counting(idle.accounts.path.parent), basic("operator", idle.password)
    async with idle.reconfigured(accounts, sign_in_to_read=True) as prometheus:
        for _ in range(3):
            assert "microgrid_site_info" in (await prometheus.ask("/metrics", headers=good)).text
        assert accounts.checks == 1
        for headers in (
            basic("operator", "wrong"),
            {"Authorization": "Basic é"},
            {"Authorization": "Bearer x"},
        ):
            answer = await prometheus.ask("/metrics", headers=headers)
            assert (answer.status, answer.headers["WWW-Authenticate"][:5]) == (401, "Basic")
        # A browser would send these credentials by itself, so they open nothing else.
        assert (await prometheus.ask("/hmi/now", headers=good)).status == 401
        accounts.change("operator", role=Role.VIEWER, password="another-" + idle.password)
        assert (await prometheus.ask("/metrics", headers=good)).status == 401


async def test_sessions_expire_and_are_bounded(tmp_path, monkeypatch):
    accounts, now_s, users = Accounts(tmp_path), 0, {}
    for role in (Role.OPERATOR, Role.VIEWER):
        accounts.set(role.value, role, tmp_path.name)
        users[role] = await accounts.sign_in(role.value, tmp_path.name, "test")
    kept = sessions.Sessions(accounts, lambda: now_s)
    kept.open(users[Role.VIEWER], "wall")
    for number in range(21):
        kept.open(users[Role.OPERATOR], f"desk {number}")
    assert [bool(kept.find(secret)) for secret in ("desk 0", "desk 1", "wall")] == [False, True, True]

    monkeypatch.setattr(sessions, "MOST_IN_ALL", 21)
    kept.open(users[Role.VIEWER], "tablet")
    assert [bool(kept.find(secret)) for secret in ("desk 2", "desk 1", "tablet")] == [False, True, True]

    now_s = 12 * 3600
    assert (bool(kept.find("desk 20")), bool(kept.find("wall"))) == (False, True)
    now_s = 30 * 86_400
    assert kept.find("wall") is None


def made_pair(folder, encryption=None):
    folder.mkdir()
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=gateway")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, pair = (
        serialization.Encoding.PEM,
        {"certificate": folder / "hmi.crt", "private_key": folder / "hmi.key"},
    )
    pair["certificate"].write_bytes(certificate.public_bytes(pem))
    pair["private_key"].write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption or serialization.NoEncryption())
    )
    return pair


async def test_with_tls_the_cookie_is_secure_and_a_plain_origin_is_foreign(idle, tmp_path):
    pair = made_pair(tmp_path / "tls")
    trust = ssl.create_default_context(cafile=pair["certificate"])
    async with idle.reconfigured(**pair) as visitor:
        assert visitor.url.startswith("https://")

        async def sign_in(origin):
            body = {"name": "operator", "password": idle.password}
            return await visitor.ask("/hmi/sign-in", "POST", json=body, headers={"Origin": origin}, ssl=trust)

        assert "Secure" in (await sign_in(visitor.url)).headers["Set-Cookie"]
        assert (await sign_in(visitor.url.replace("https", "http"))).status == 403


async def test_connections_that_never_shake_hands_are_bounded_too(idle, tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "MOST_HANDSHAKES", 3)
    pair, sockets = made_pair(tmp_path / "tls"), []
    trust = ssl.create_default_context(cafile=pair["certificate"])
    async with idle.reconfigured(**pair) as visitor:
        for _ in range(3):
            sockets.append(await asyncio.open_connection("127.0.0.1", visitor.url.rpartition(":")[2]))
            assert (await visitor.ask("/healthz", headers={"Connection": "close"}, ssl=trust)).status == 200
        assert await asyncio.wait_for(sockets[0][0].read(), 10) == b""
        assert not sockets[1][0].at_eof()
        for _, writer in sockets:
            writer.close()


def test_mistakes_in_the_tls_files_are_explained(tmp_path):
    pair = made_pair(tmp_path / "one")
    locked = made_pair(tmp_path / "locked", serialization.BestAvailableEncryption(tmp_path.name.encode()))
    for keys, words in (
        (
            pair | {"private_key": tmp_path / "absent.key"},
            "absent.key: the [http] private_key cannot be read",
        ),
        (pair | {"private_key": made_pair(tmp_path / "two")["private_key"]}, "key values mismatch"),
        (pair | {"certificate": CAMPUS}, "name a PEM certificate"),
        (locked, "has a passphrase"),
    ):
        with pytest.raises(InputError, match=re.escape(words)):
            tls_for(Http(**keys))
        assert words in reviewed(tmp_path, **keys)


def test_a_tls_key_that_others_can_read_and_a_certificate_that_is_due_are_named(tmp_path):
    pair = made_pair(tmp_path / "tls")
    pair["private_key"].chmod(0o644)
    said = reviewed(tmp_path, host="0.0.0.0", **pair)
    assert "read the HMI's key" in said and "The HMI's certificate expires on" in said
    assert "in clear" not in said
    pair["private_key"].chmod(0o600)
    assert "HMI's key" not in reviewed(tmp_path, **pair)


def test_tls_files_come_in_pairs_and_start_at_the_site_file(tmp_path):
    site_file = Path(tmp_path, "site.toml")
    site_file.write_text(CAMPUS.read_text() + '[http]\ncertificate = "hmi.crt"\n')
    with pytest.raises(InputError, match="both certificate and private_key"):
        load_site(site_file)
    site_file.write_text(site_file.read_text() + 'private_key = "hmi.key"\n')
    assert load_site(site_file).http.private_key == tmp_path / "hmi.key"

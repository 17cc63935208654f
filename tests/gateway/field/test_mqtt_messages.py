"""Addresses, payloads and mappings, with no broker."""

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.mqtt.inbox import Inbox
from microgrid_gateway.gateway.field.mqtt.mapping import TopicMap
from microgrid_gateway.gateway.field.mqtt.payloads import encode
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.mqtt import Address
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality

POWER, SETPOINT, REVERT = (ref.format("ESS1") for ref in (refs.POWER, refs.SETPOINT, refs.REVERT))
ORDER = {SETPOINT: {"node": "set#kw", "readback": "state#set"}}


def device(points, **keys):
    return Device(**{"name": "bat", "endpoint": "mqtt://127.0.0.1", "points": points} | keys)


class Mailbox(Inbox):
    def __init__(self, node, ref=POWER, **mqtt):
        self.now_s = 0
        super().__init__(TopicMap(device({ref: {"node": node}}, mqtt=mqtt)), 25, lambda: self.now_s)
        self.node = node

    def after(self, payload, topic="t", retained=False):
        self.take(topic, payload, retained)
        return self.reading(self.node)


@pytest.mark.parametrize(
    ("node", "payload", "value"),
    [
        ("t", b"-12.5", -12.5),
        ("t", b"\xef\xbb\xbf +012.5\r\n\0", 12.5),
        ("t", b"ON", True),
        ("t", b"false", False),
        ("t", b"1,5", "1,5"),  # text, which no measurement accepts
        ("t#a.b[1]", b'{"a": {"b": [1, 2]}}', 2),
        ("t#$.a", b'{"a": "1e3"}', 1000),
        ("t#[0].w", b'[{"w": 3}]', 3),
        ("t#em:0.total power", b'{"em:0": {"total power": 4}}', 4),
        ('t#sml["1.8.0"]', b'{"sml": {"1.8.0": 5}}', 5),
    ],
)
def test_a_value_is_found_by_its_path(node, payload, value):
    reading = Mailbox(node).after(payload)
    assert (reading.value, reading.quality) == (value, Quality.GOOD)


@pytest.mark.parametrize(
    ("payload", "why"),
    [
        (b"", "empty"),
        (b'{"w": 1', "broken JSON"),
        (b"\xff\xfe", "not UTF-8"),
        (b"unavailable", "no JSON object"),
        (b'{"w": null}', "null"),
        (b'{"w": NaN}', "not finite"),
        (b'{"w": "1e999"}', "not finite"),
        (b'{"w": [1]}', "path to one value"),
        pytest.param(b'{"w": ' + b"9" * 400 + b"}", "too large", id="long number"),
        pytest.param(b"[" * 100_000, "broken JSON", id="deep"),
        pytest.param(b'{"w": 1' + b" " * 300_000 + b"}", "larger than 256 KiB", id="huge"),
    ],
)
def test_a_broken_message_ends_the_last_value(payload, why):
    box = Mailbox("t#w")
    box.after(b'{"w": 7}')
    reading = box.after(payload)
    assert (reading.value, reading.quality) == (None, Quality.BAD)
    assert why in reading.detail


def test_a_message_without_the_path_does_not_keep_a_value_fresh():
    box = Mailbox("t#w")
    assert "no such path" in box.after(b'{"v": 230}').detail
    box.after(b'{"w": 7}')
    box.now_s = 25
    reading = box.after(b'{"v": 230}')
    assert (reading.value, reading.quality, reading.age_s) == (7, Quality.GOOD, 25)
    box.now_s = 26
    assert box.after(b'{"v": 230}').quality is Quality.STALE


def test_a_value_from_before_the_device_went_offline_does_not_come_back():
    box = Mailbox("t", availability="lwt")
    box.after(b"7")
    assert box.after(b"Offline", "lwt").quality is Quality.BAD
    assert box.after(b'{"state": "online"}', "lwt").quality is Quality.WAITING
    assert box.after(b"8").quality is Quality.GOOD


def test_a_position_in_digits_is_closed_at_one():
    assert Mailbox("t", refs.BREAKER, booleans="1/0").after(b"1").value is True
    assert Mailbox("t", booleans="1/0").after(b"1").value is not True


@pytest.mark.parametrize(
    ("values", "booleans", "payload"),
    [
        ({"t": 12.3 / 0.001}, "true/false", "12300"),
        ({"t": -1e-9}, "true/false", "0"),
        ({"t": True}, "ON/OFF", "ON"),
        ({"t": False}, "1/0", "0"),
        ({"t#a.kw": -1.5, "t#a.s": 60.0, "t#ok": True}, "true/false", '{"a":{"kw":-1.5,"s":60},"ok":true}'),
        ({"t#state": False}, "on/off", '{"state":"off"}'),
    ],
)
def test_setpoints_are_spelled_as_the_device_wants(values, booleans, payload):
    assert encode({Address.parse(node): value for node, value in values.items()}, booleans) == payload


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        *(({"points": {POWER: {"node": node}}}, "wildcard") for node in ("a/+/b", "a/#")),
        *(({"points": {POWER: {"node": node}}}, "no JSON path") for node in ("a#b..c", "a#b[x]", "a#b[-1]")),
        ({"points": {POWER: {"node": "#b"}}}, "no topic"),
        ({"endpoint": "mqtt://broker.example", "username": "u", "password_env": "P"}, "only encrypted"),
        ({"mqtt": {"ca_file": "ca.pem"}}, "only with TLS"),
        ({"security": "encrypted"}, "endpoint decides"),
        ({"endpoint": "mqtts://127.0.0.1", "mqtt": {"certificate": "c.pem"}}, "go together"),
        ({"points": {SETPOINT: {"node": "set"}}}, "needs a readback"),
        ({"points": ORDER | {REVERT: {"node": "set"}}}, "do not fit in one message"),
        ({"points": ORDER | {REVERT: {"node": "set#kw.s"}}}, "do not fit in one message"),
        ({"points": ORDER | {REVERT: {"node": "set#s[0]"}}}, "no \\[index]"),
        ({"points": ORDER | {POWER: {"node": "set#$.kw"}}}, "only hear itself"),
        ({"mqtt": {"will": {"topic": "set", "birth": "1"}}}, "a setpoint never may be"),
        ({"mqtt": {"will": {"topic": "lwt"}, "availability": "lwt"}}, "Give each its own"),
        ({"points": {POWER: {"node": "t"}}, "mqtt": {"will": {"topic": "lwt"}}}, "no setpoint is mapped"),
    ],
)
def test_a_mistake_in_the_site_file_is_explained(keys, words):
    with pytest.raises((InputError, ValueError), match=words):
        TopicMap(device(**{"points": ORDER} | keys))

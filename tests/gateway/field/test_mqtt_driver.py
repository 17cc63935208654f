"""The driver, `check` and the whole gateway, against mosquitto."""

import asyncio
import gc
import json
import logging
import secrets
import signal
import sys
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

import pytest

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.commissioning.wiring import Wiring
from microgrid_gateway.gateway.field.driver import DeviceError, discard
from microgrid_gateway.gateway.field.drivers import driver_for
from microgrid_gateway.gateway.field.link import Link, describe
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import point_table

from .broker import Broker, aiomqtt, certify, until

pytestmark = pytest.mark.slow

POWER, SETPOINT, REVERT = (ref.format("ESS1") for ref in (refs.POWER, refs.SETPOINT, refs.REVERT))
POINTS = {
    POWER: {"node": "state#kw"},
    SETPOINT: {"node": "set", "readback": "state#set"},
    REVERT: {"node": "revert"},
    refs.FLAG: {"node": "life#valid"},
    refs.HEARTBEAT: {"node": "life#beat"},
}
STATUS = {"will": {"topic": "status", "birth": "online"}}


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path, secrets.token_hex(8))
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def connected(library, broker):
    from microgrid_gateway.gateway.field.mqtt.driver import MqttDriver

    @asynccontextmanager
    async def connect(clock=None, **keys):
        usual = {"name": "bat", "endpoint": f"mqtt://127.0.0.1:{broker.port}", "timeout_s": 20}
        driver = MqttDriver(library, Device(points=POINTS, **usual | keys), clock)
        try:
            await driver.connect()
            yield driver
        finally:
            await discard(driver, 20)

    return connect


def signed_in(broker, **keys):
    return {
        "endpoint": f"mqtts://127.0.0.1:{broker.tls_port}",
        "username": "gateway",
        "password_file": broker.folder / "password",
        "mqtt": {"ca_file": broker.folder / "broker.pem"},
    } | keys


async def power(driver):
    [reading] = await driver.read(["state#kw"])
    return reading.value, reading.quality


async def test_a_retained_value_is_never_fresh_and_a_silent_topic_goes_stale(broker, connected):
    clock = SimulatedClock(datetime.now(UTC))
    broker.publish("state", '{"kw": 1}', retain=True)
    async with connected(clock) as driver:
        assert await power(driver) == (1, Quality.STALE)
        broker.publish("state", '{"kw": 2}', retain=True)
        assert await power(driver) == (2, Quality.GOOD)
        clock.skip(26)
        assert await power(driver) == (2, Quality.STALE)
        broker.publish("state", "", retain=True)
        assert await power(driver) == (None, Quality.BAD)


@pytest.mark.parametrize("payload", [b"\xff\x00", b'{"kw": 1', b"7" * 20_000_000], ids=len)
async def test_the_connection_outlives_a_broken_or_huge_message(broker, connected, payload):
    async with connected(**signed_in(broker)) as driver:
        await asyncio.to_thread(broker.publish, "state", payload)
        assert await power(driver) == (None, Quality.BAD)
        broker.publish("state", '{"kw": 3}')
        assert await power(driver) == (3, Quality.GOOD)


async def test_setpoints_go_in_order_and_only_the_status_is_retained(broker, connected):
    async with broker.watching() as seen, connected(mqtt=STATUS) as driver:
        assert await driver.write({"life#valid": True, "set": -12.5, "life#beat": 7, "revert": 60}) == {}
        assert await driver.write({"set": float("nan")}) == {"set": "not a finite number"}
    assert seen == [
        "status online",
        "revert 60",
        "set -12.5",
        'life {"valid":true,"beat":7}',
        "status offline",
    ]
    async with broker.watching() as seen:
        pass
    assert seen == ["status offline (retained)"]


async def test_a_device_that_was_away_gets_no_old_setpoint(broker, connected):
    def device():
        return aiomqtt.Client("127.0.0.1", broker.port, identifier="away", clean_session=False)

    async with device() as client:
        await client.subscribe("set", qos=1)
    async with connected() as driver:
        await driver.write({"set": 100})
        async with device() as client:
            await driver.write({"set": 0})
            assert (await anext(client.messages)).payload == b"0"


async def test_a_listener_publishes_nothing_and_does_not_disturb_a_commander(broker, connected):
    async with broker.watching() as seen, connected(mqtt=STATUS) as commander:
        await commander.write({"set": 1})
        async with connected(mqtt=STATUS) as listener:
            await power(listener)
        await commander.write({"set": 2})
    assert seen == ["status online", "set 1", "set 2", "status offline"]
    assert broker.log.count("Will message specified") == 1


async def test_setpoints_count_as_refused_while_the_device_is_offline(broker, connected):
    broker.publish("lwt", "offline", retain=True)
    async with connected(mqtt={"availability": "lwt"}) as driver:
        assert await power(driver) == (None, Quality.BAD)
        assert "offline" in (await driver.write({"set": 0}))["set"]


async def test_a_lost_broker_is_an_error_at_once(broker, connected):
    async with connected() as driver:
        await driver.write({"set": 1})
        broker.stop()
        with pytest.raises(DeviceError, match="was lost"):
            await power(driver)
        with pytest.raises(DeviceError, match="was lost"):
            await driver.write({"set": 0})
    with pytest.raises(OSError, match="refused") as failure:
        async with connected():
            pass
    assert describe(failure.value) == "connection refused"


async def test_connections_to_a_broker_that_hangs_are_not_left_behind(broker, connected, caplog):
    async def attempt():
        async with connected(timeout_s=0.5):
            pass

    before = asyncio.all_tasks()
    async with connected(mqtt=STATUS) as driver:
        await driver.write({"set": 1})
        broker.process.send_signal(signal.SIGSTOP)
        for hanging in (power(driver), driver.write({"set": 2}), attempt()):
            with pytest.raises((TimeoutError, DeviceError)):
                await asyncio.wait_for(hanging, 0.3)
        await discard(driver, 0.05)
        broker.process.send_signal(signal.SIGCONT)
    await until(lambda: asyncio.all_tasks() <= before)
    async with broker.watching() as seen:
        await until(lambda: any("status offline" in each for each in seen))
    gc.collect()
    assert "never retrieved" not in caplog.text


async def test_a_broker_may_ask_for_the_gateways_certificate(broker, connected):
    endpoint, trust = f"mqtts://127.0.0.1:{broker.mutual_port}", {"ca_file": broker.folder / "broker.pem"}
    own = {"certificate": broker.folder / "gateway.pem", "private_key": broker.folder / "gateway.key"}
    async with connected(endpoint=endpoint, mqtt=trust | own) as driver:
        assert await driver.write({"set": 1}) == {}
    with pytest.raises(DeviceError, match=r"may want a certificate|what it asks for"):
        async with connected(endpoint=endpoint, mqtt=trust, timeout_s=1):
            pass


async def test_each_refusal_is_explained_without_the_password(broker, connected, caplog):
    caplog.set_level(logging.DEBUG)
    folder, wrong = broker.folder, secrets.token_hex(8)
    (folder / "wrong").write_text(wrong)

    async def refusal(**keys):
        with pytest.raises(DeviceError) as failure:
            async with connected(**signed_in(broker, **keys)):
                pass
        assert not any(each in f"{failure.value}{caplog.text}" for each in (wrong, broker.password))
        return str(failure.value)

    assert "refuses the user gateway or the password" in await refusal(password_file=folder / "wrong")
    assert "wants a sign-in" in await refusal(username=None, password_file=None)
    assert "not trusted" in await refusal(mqtt={})
    assert "not trusted" in await refusal(mqtt={"ca_file": folder / "gateway.pem"})
    assert "no certificate in PEM" in await refusal(mqtt={"ca_file": folder / "password"})
    assert "cannot be read" in await refusal(mqtt={"ca_file": folder / "missing"})
    assert "TLS fails" in await refusal(endpoint=f"mqtts://127.0.0.1:{broker.port}")
    plain = {"endpoint": f"mqtt://127.0.0.1:{broker.tls_port}", "mqtt": {}, "timeout_s": 0.5}
    assert "write mqtts://" in await refusal(**plain)
    broker.stop()
    certify(folder, "broker", address="127.0.0.2")
    broker.start()
    assert "mismatch" in await refusal()


def device_at(broker, **keys):
    return Device(name="bat", endpoint=f"mqtt://127.0.0.1:{broker.port}", timeout_s=20, points=POINTS, **keys)


@asynccontextmanager
async def linked(site, device, clock):
    from microgrid_gateway.gateway.field.mqtt.driver import MqttDriver

    table = point_table(site)
    measurements = Measurements(site, LivePoints(table, clock), clock, device.points)
    link = Link(device, lambda: MqttDriver(site, device, clock), table, measurements, clock, 5)
    await link.connect()
    try:
        yield link, measurements
    finally:
        await link.close()


async def test_reading_again_does_not_make_a_message_younger(broker, library):
    clock = SimulatedClock(datetime.now(UTC))
    async with linked(library, device_at(broker), clock) as (link, measurements):
        broker.publish("state", '{"kw": 2}')
        await link.read([POWER], 10)
        clock.skip(20)
        await link.read([POWER], 10)
        assert measurements.age_s(POWER) == 20


async def test_a_gateway_that_turns_to_observing_takes_its_will_back(broker, library):
    clock = SimulatedClock(datetime.now(UTC))
    async with broker.watching() as seen, linked(library, device_at(broker, mqtt=STATUS), clock) as (link, _):
        await link.write({SETPOINT: 0})
        for _ in range(2):
            await link.write({})
        broker.publish("then", "observing")
    assert seen == ["status online", "set 0", "status offline", "then observing"]


async def test_commissioning_waits_for_the_first_message(broker, library):
    site = library.model_copy(update={"devices": (device_at(broker),)})
    wiring = Wiring(site, SimulatedClock(datetime.now(UTC)), driver_for)
    reading = asyncio.create_task(wiring.read([POWER]))
    await until(lambda: "Sending SUBACK to mgw" in broker.log)
    await asyncio.wait([reading], timeout=0.3)
    broker.publish("state", '{"kw": 2, "set": 0}')
    assert await reading == ({POWER: 2}, {})
    await wiring.close()


SITE = """
name = "Shop"
timezone = "UTC"
strategy = "tracking"
utility.contracted_kw = 100
tariff = {{ currency = "USD", periods = [{{ name = "flat", price_per_kwh = 0.1 }}] }}
control = {{ mode = "{mode}", cycle_s = 1, max_age_s = 8, recovery_s = 0, max_delay_s = 2 }}
opcua.port = 0
http.port = 0
loads = [{{ name = "Shop" }}]

[[batteries]]
name = "ESS1"
capacity_kwh = 250
max_charge_kw = 50
max_discharge_kw = 50
charge_efficiency = 0.95
discharge_efficiency = 0.95

[[devices]]
name = "plant"
endpoint = "mqtts://127.0.0.1:{port}"
username = "gateway"
password_file = "password"
timeout_s = 10

[devices.mqtt]
ca_file = "broker.pem"
will = {{ topic = "battery/set", payload = '{{"w":0,"will":true}}' }}

[devices.points]
"Utility/MMXU1.TotW.mag.f" = {{ node = "meter" }}
"Shop/MMXU1.TotW.mag.f" = {{ node = "shop" }}
"ESS1/MMXU1.TotW.mag.f" = {{ node = "battery#w", scale = 0.001, sign = -1 }}
"ESS1/DSTO1.UseSocPct.mag.f" = {{ node = "battery#soc" }}
"ESS1/DWGC1.WSpt.mxVal.f" = {{ node = "battery/set#w", readback = "battery#w", scale = 0.001, sign = -1 }}
"ESS1/DWGC1.RvrtTms.setVal" = {{ node = "battery/set#revert_s" }}
"""


class Shop:
    """A load of 130 kW on a contract of 100 kW, and a battery that counts watts, charging positive."""

    def __init__(self, broker):
        self.broker, self.orders, self.silent = broker, [], False

    @property
    def battery_kw(self):
        return -self.orders[-1]["w"] / 1000 if self.orders else 0

    @asynccontextmanager
    async def running(self):
        task = asyncio.create_task(self._run())
        try:
            yield self
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def _run(self):
        for _ in range(600):
            with suppress(aiomqtt.MqttError):
                async with aiomqtt.Client("127.0.0.1", self.broker.port) as client:
                    await client.subscribe("battery/set")
                    for _ in range(3000):
                        await self._step(client)
            await asyncio.sleep(0.2)

    async def _step(self, client):
        while len(client.messages):
            self.orders.append(json.loads((await anext(client.messages)).payload))
        await client.publish("shop", 130, retain=True)
        await client.publish("battery", json.dumps({"w": -1000 * self.battery_kw, "soc": 70}), retain=True)
        if not self.silent:
            await client.publish("meter", 130 - self.battery_kw, retain=True)
        await asyncio.sleep(0.2)


@asynccontextmanager
async def command(broker, *arguments, mode="automatic"):
    """The command line as a process, with its output in ``out``."""
    site, out = broker.folder / "site.toml", broker.folder / "out"
    site.write_text(SITE.format(mode=mode, port=broker.tls_port))
    with out.open("w") as file:
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "microgrid_gateway", *arguments, site, stdout=file, stderr=file
        )
    process.out = out.read_text
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
        print(out.read_text())
    assert broker.password not in out.read_text()
    assert "Traceback" not in out.read_text()


@pytest.fixture
def shop(broker, cli):
    site = broker.folder / "site.toml"
    site.write_text(SITE.format(mode="automatic", port=broker.tls_port))
    assert cli("certs", "renew", site).status == 0
    return Shop(broker)


async def test_check_waits_for_live_values_and_publishes_nothing(broker, shop):
    broker.publish("meter", 5, retain=True)
    shop.silent = True
    async with shop.running(), command(broker, "check", "--connect") as check:
        assert await check.wait() != 0
    out = " ".join(check.out().split())
    assert "BAD Utility/MMXU1.TotW.mag.f meter is stale (only a retained message has come)" in out
    assert "ok ESS1/DSTO1.UseSocPct.mag.f 70 %" in out
    assert "1 of the points" in out
    assert "Received PUBLISH from mgw" not in broker.log


async def test_an_observer_publishes_nothing_and_leaves_no_will(broker, shop):
    async with shop.running(), command(broker, "run", mode="observe") as gateway:
        await until(lambda: broker.log.count("Received UNSUBSCRIBE from mgw") > 4)
        gateway.terminate()
        assert await gateway.wait() == 0
    assert "Received PUBLISH from mgw" not in broker.log
    assert "Will message specified" not in broker.log


async def test_the_gateway_holds_the_contract_through_silence_a_restart_and_its_own_death(broker, shop):
    async with shop.running(), command(broker, "run") as gateway:
        await until(lambda: shop.battery_kw >= 30)
        assert shop.orders[-1]["revert_s"] == 120

        shop.silent = True
        await until(lambda: shop.battery_kw == 0 and "is stale" in gateway.out())
        shop.silent = False
        await until(lambda: shop.battery_kw >= 30)

        broker.stop()
        await until(lambda: "is unreachable" in gateway.out())
        shop.orders.clear()
        broker.start()
        await until(lambda: shop.battery_kw >= 30)

        gateway.kill()
        await until(lambda: shop.orders[-1] == {"w": 0, "will": True})

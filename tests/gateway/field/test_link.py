"""Only a stop may cancel a read: a cancellation that gets out of a link ends the control cycle for good."""

import asyncio
import time
from datetime import UTC, datetime

import pytest
from asyncua.common.utils import wait_for

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.field.driver import Reading
from microgrid_gateway.gateway.field.link import Link
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site

SOC = "ESS1/DSTO1.UseSocPct.mag.f"
TIMEOUT_S = 0.05


class Driver:
    async def nothing(self, *_):
        pass

    connect = subscribe = close = before_answer = nothing

    async def read(self, nodes):
        await self.before_answer()
        return [Reading(50.0) for _ in nodes]


async def connected(driver, timeout_s):
    site, clock = load_site(CAMPUS), SimulatedClock(datetime(2026, 3, 10, tzinfo=UTC))
    live = LivePoints(point_table(site), clock)
    device = Device(
        name="bms", endpoint="opc.tcp://127.0.0.1:1", timeout_s=timeout_s, points={SOC: {"node": "i=1"}}
    )
    link = Link(device, lambda: driver, live.table, Measurements(site, live, clock, [SOC]), clock, 5)
    await link.connect()
    assert live.number(SOC) == 50
    return link, live


async def answer_at_the_deadline():
    """The event loop is busy while the answer comes and the deadline passes, and then finds both."""
    loop = asyncio.get_running_loop()
    answer = loop.create_future()
    loop.call_soon(answer.set_result, None)
    time.sleep(2 * TIMEOUT_S)
    await wait_for(answer, 20)


async def cancelled_inside_the_library():
    answer = asyncio.get_running_loop().create_future()
    answer.cancel()
    await answer


@pytest.mark.parametrize("mishap", [answer_at_the_deadline, cancelled_inside_the_library])
async def test_a_read_that_is_cut_short_is_a_lost_connection(mishap):
    driver = Driver()
    link, live = await connected(driver, TIMEOUT_S)
    driver.before_answer = mishap
    await asyncio.wait([asyncio.create_task(link.read([SOC], 10))])
    assert (link.fault, live[SOC].quality) == ("it does not answer", Quality.DISCONNECTED)


async def test_a_stop_still_cancels_a_read():
    driver = Driver()
    link, _ = await connected(driver, 20)
    driver.before_answer = asyncio.Event().wait
    reading = asyncio.create_task(link.read([SOC], 10))
    await asyncio.sleep(0)
    reading.cancel()
    await asyncio.wait([reading])
    assert (reading.cancelled(), link.fault) == (True, None)

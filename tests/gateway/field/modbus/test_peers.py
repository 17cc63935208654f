"""mbpoll, which is libmodbus, and pysunspec2 agree with the driver on what registers mean."""

import asyncio
import re
import shutil
from contextlib import asynccontextmanager
from subprocess import PIPE, STDOUT
from types import SimpleNamespace

import pytest

from tests.gateway.field.modbus.unit import SETPOINT, Unit, connected, over_serial, over_tcp, values

pytestmark = pytest.mark.slow


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@asynccontextmanager
async def tcp(unit, folder):
    async with over_tcp({3: unit}) as server:
        yield server, ["-m", "tcp", "-p", str(server.port), "127.0.0.1"]


@asynccontextmanager
async def rtu(unit, folder):
    needs("socat")
    near, far = folder / "near", folder / "far"
    socat = await asyncio.create_subprocess_exec(
        "socat", *(f"pty,raw,echo=0,link={end}" for end in (near, far))
    )
    try:
        async with asyncio.timeout(30):
            while not (near.exists() and far.exists()):
                await asyncio.sleep(0.01)
        async with over_serial({3: unit}, far):
            yield (
                SimpleNamespace(endpoint=f"modbus-rtu://{near}"),
                ["-m", "rtu", "-b", "9600", "-P", "none", near],
            )
    finally:
        socat.terminate()
        await socat.wait()


async def mbpoll(options, place, *written):
    arguments = ["-0", "-1", "-a", "3", "-o", "10", "-r", "10", *options.split(), *place, *written]
    process = await asyncio.create_subprocess_exec("mbpoll", *arguments, stdout=PIPE, stderr=STDOUT)
    said = (await process.communicate())[0].decode()
    assert process.returncode == 0, said
    return [float(signed or plain) for plain, signed in re.findall(r"\[10\]:\s+(\S+)(?: \((\S+)\))?", said)]


@pytest.mark.parametrize("line", [tcp, rtu])
@pytest.mark.parametrize(
    ("kind", "options", "ours", "theirs"),
    [
        ("int16", "-t 4", -1234, 4321),
        ("int32", "-t 4:int -B", -123456, -654321),
        ("int32 words=low_first", "-t 4:int", -123456, 654321),
        ("float32", "-t 4:float -B", -230.5, 49.75),
        ("float32 words=low_first", "-t 4:float", 230.5, -49.75),
    ],
)
async def test_mbpoll_and_the_driver_read_what_the_other_wrote(tmp_path, line, kind, options, ours, theirs):
    needs("mbpoll")
    node = f"holding:10:{kind}"
    async with line(Unit(holding={10: 0, 11: 0}), tmp_path) as (server, place):
        async with connected(server, {SETPOINT: node}, unit=3) as driver:
            assert await driver.write({node: ours}) == {}
        assert await mbpoll(options, place) == [ours]
        await mbpoll(options, place, "--", str(theirs))
        async with connected(server, [node], unit=3) as driver:
            assert await values(driver, node) == [theirs]


async def test_pysunspec2_reads_the_64_bit_values_that_the_driver_wrote():
    modbus, mb = (pytest.importorskip(f"sunspec2.{name}") for name in ("modbus.modbus", "mb"))

    def read(port):
        client = modbus.ModbusClientTCP(3, "127.0.0.1", port, timeout=20)
        return bytes(client.read(10, 4))

    async with over_tcp({3: Unit(holding=dict.fromkeys(range(10, 14), 0))}) as server:
        for kind, value, decode in (
            ("int64", -(2**40) - 5, mb.data_to_s64),
            ("float64", -0.1, mb.data_to_f64),
        ):
            async with connected(server, {SETPOINT: (node := f"holding:10:{kind}")}, unit=3) as driver:
                await driver.write({node: value})
            assert decode(await asyncio.to_thread(read, server.port)) == value

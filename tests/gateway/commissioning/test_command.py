"""The command in a process of its own, whose clock is hurried."""

import asyncio
import signal
import sys
from contextlib import asynccontextmanager, suppress
from subprocess import DEVNULL, PIPE, STDOUT

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.simulator.server import serve_plant
from tests.gateway.commissioning.yard import SETPOINT, Yard

# It announces each of its seconds, so that the plant can keep pace with it on a busy machine.
HURRIED = """
import asyncio, contextlib, datetime
from microgrid_gateway.gateway import clock
from microgrid_gateway.gateway.cli.main import main

class Hurried(clock.SimulatedClock):
    @contextlib.asynccontextmanager
    async def every(self, period_s, job):
        await asyncio.sleep(0.002)
        self.skip(period_s)
        print("tick", flush=True)
        await job()
        yield

clock.SystemClock = lambda: Hurried(datetime.datetime.now(datetime.UTC))
main()
"""


@asynccontextmanager
async def commissioning(yard, folder, stdin):
    async with serve_plant(yard.plant, yard.clock, "127.0.0.1", 0) as server:
        device = (
            f'[[devices]]\nname = "plant"\nendpoint = "{server.url}"\npreset = "simulator"\ntimeout_s = 20\n'
        )
        (site_file := folder / "site.toml").write_text(f"{CAMPUS.read_text()}\n{device}")
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-c", HURRIED, "commission", site_file, stdin=stdin, stdout=PIPE, stderr=STDOUT
        )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


async def follow(yard, process, until=lambda: False):
    """Steps the plant for each second of the command."""
    async with asyncio.timeout(120):
        while not until() and (line := (await process.stdout.readline()).decode()):
            yard.said.append(line.replace("tick", ""))
            if "tick" in line:
                await yard.clock.advance(1)


async def test_a_hang_up_ends_a_test_that_was_agreed_to_in_standby(tmp_path):
    yard = Yard(tmp_path)
    async with commissioning(yard, tmp_path, PIPE) as process:
        process.stdin.write(b"y\n")
        await follow(yard, process, until=lambda: yard.plant.commands[SETPOINT])
        process.send_signal(signal.SIGHUP)
        await follow(yard, process)
        assert await process.wait() == 1
    assert "it was interrupted" in yard.text and "It is in standby" in yard.text
    assert yard.rests


async def test_the_end_of_input_is_a_no(tmp_path):
    yard = Yard(tmp_path)
    async with commissioning(yard, tmp_path, DEVNULL) as process:
        await follow(yard, process)
        assert await process.wait() == 1
    assert "Test ESS1 now? [y/N]" in yard.text and "consent was not given" in yard.text
    assert yard.plant.writes == 0

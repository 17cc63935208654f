"""Runs the campus through simulated days of seeded random faults, commands and kills (Linux only).

The virtual plant runs here. The gateway runs in a process of its own, over real sockets, and is killed with
SIGKILL at random moments of a cycle or a command during the first half. The second half is one unbroken run,
in which memory is measured. The exit status is 1 if any promise is broken.
"""

import argparse
import asyncio
import json
import random
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from datetime import date
from pathlib import Path

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import CAMPUS, HISTORY, LOOPBACK, demo_site, seed_history
from microgrid_gateway.gateway.logs import quieten_protocol_library
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.simulator.faults import OF_BATTERY, OF_MEASUREMENT, Fault, FaultKind
from microgrid_gateway.gateway.simulator.server import serve_plant
from microgrid_gateway.gateway.simulator.synthetic import synthetic_series
from microgrid_gateway.gateway.simulator.virtual_plant import VirtualPlant
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.table import required_inputs
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.steps import midnight

CYCLE_S, CYCLES_A_DAY = 60, 1440
FIRST_DAY = date(2026, 3, 20)  # so that 30 days cross the end of a month
FAULTS_A_DAY, COMMANDS_A_DAY = 10, 8
LONGEST_ANSWER_S = 120
MOST_GROWTH = 1.05


def random_faults(site, days, chance):
    """Every kind but `stuck`: an inverter that holds its power whatever it is told is beyond any gateway."""
    kinds = [kind for kind in FaultKind if kind is not FaultKind.STUCK]
    for _ in range(FAULTS_A_DAY * days):
        kind = chance.choice(kinds)
        measurement = chance.choice([*required_inputs(site), refs.SOC.format("ESS1")])
        yield Fault(
            kind=kind,
            target=measurement if kind in OF_MEASUREMENT else "ESS1" if kind in OF_BATTERY else None,
            after_s=chance.uniform(0, days * 86_400),
            for_s=chance.uniform(60, 180 if kind is FaultKind.HANG else 1800),
            limit_kw=chance.uniform(0, 100),
        )


def random_command(chance):
    """Manual setpoints are mostly at full power, to drive the battery at its hard limits."""
    ref, value = chance.choice(
        [
            (refs.MANUAL_SETPOINT, chance.choice([-125.0, 200.0, chance.uniform(-125, 250)])),
            (refs.MANUAL_SETPOINT, chance.choice([-125.0, 200.0])),
            (refs.CONTRACT, chance.uniform(100, 300)),
            (refs.MAX_DISCHARGE, chance.uniform(200, 250)),
            (refs.SOFT_MINIMUM, chance.uniform(5, 40)),
        ]
    )
    return ref.format("ESS1"), value


class Soak:
    def __init__(self, site, plant, clock, chance, log):
        self.site, self.plant, self.clock, self.chance, self.log = site, plant, clock, chance, log
        self.process = self.seen = self.planned_for = None
        self.broken, self.counts, self.socs_pct = [], Counter(), []
        self.answer_s = 0.01

    async def start(self):
        self.process = await asyncio.create_subprocess_exec(
            sys.executable,
            Path(__file__).with_name("soak_gateway.py"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=self.log,
        )
        await self.ask({"site": self.site, "now": self.clock.now().isoformat()})

    async def ask(self, order, kill=False):
        began = time.perf_counter()
        self.process.stdin.write(json.dumps(order).encode() + b"\n")
        if kill:
            await asyncio.sleep(self.chance.uniform(0, 1.5 * self.answer_s))
            self.process.kill()
        line = await asyncio.wait_for(self.process.stdout.readline(), LONGEST_ANSWER_S)
        if answered := line.endswith(b"\n"):  # a kill can cut an answer short
            last, self.seen = self.seen, json.loads(line)
            if "site" not in order and self.seen["plan"] != last["plan"]:
                self.planned_for = self.seen["settings"]["overrides"]
        elif not kill:
            raise SystemExit(f"The gateway ended by itself:\n{Path(self.log.name).read_text()[-2000:]}")
        if "advance" in order and not kill:
            self.answer_s += 0.1 * (time.perf_counter() - began - self.answer_s)
        if kill:
            self.counts["kills in mid-work" if not answered else "kills just after an answer"] += 1
            await self.restart(order, answered)

    async def restart(self, order, answered):
        """What was in hand at the kill may or may not have happened. All that was answered for must have."""
        await self.process.wait()
        with closing(sqlite3.connect(Path(self.site["storage"]["data_dir"], "gateway.sqlite3"))) as store:
            self.expect(
                store.execute("PRAGMA integrity_check").fetchall() == [("ok",)], "the store is damaged"
            )
        for _ in range(self.chance.choice([0, 0, 1, 5])):  # sometimes it stays dead beyond the reversion time
            await self.step_plant()
        before = self.seen
        await self.start()
        after, old, new = self.seen, before["settings"], self.seen["settings"]
        in_hand = None if answered else order.get("write", [None])[0]
        for ref in old["overrides"].keys() - {in_hand}:
            self.expect(
                new["overrides"].get(ref) == old["overrides"][ref],
                f"{ref} is lost: {old}, then {new}, in {order}",
            )
        lapsed = not answered and (old["manual_until"] or "9") <= self.clock.now().isoformat()
        if in_hand != refs.MANUAL_SETPOINT.format("ESS1") and not lapsed:
            self.expect(
                new["manual_kw"] == old["manual_kw"],
                f"the manual setpoint is lost: {old}, then {new}, in {order}",
            )
        for month, peak_kw in before["peaks_kw"].items():
            self.expect(after["peaks_kw"].get(month, -1) >= peak_kw, "the month's peak is lost")
        # New settings make the old plan void, and a cycle in hand may have replaced it.
        if (
            before["plan"]
            and before["plan"][0] > self.clock.now().isoformat()
            and self.planned_for == new["overrides"]
        ):
            self.counts["plans found after a kill"] += 1
            kept = after["plan"] == before["plan"] or (after["plan"] and not answered)
            self.expect(kept, "the day's plan is lost")

    async def step_plant(self):
        before_pct = self.plant.physics.soc_pct["ESS1"]
        await self.clock.advance(CYCLE_S)
        soc_pct, power_kw = self.plant.physics.soc_pct["ESS1"], self.plant.power_kw["ESS1"]
        if not self.plant.fault(FaultKind.OUTAGE):  # in an outage the inverter decides, not the gateway
            self.expect(-125 <= power_kw <= 250, f"{power_kw} kW is beyond the ratings")
            if 10 <= before_pct <= 90:
                self.socs_pct.append(soc_pct)
                self.expect(10 <= soc_pct <= 90, f"the state of charge is {soc_pct} %")

    def expect(self, holds, otherwise):
        if not holds:
            self.broken.append(f"{self.clock.now():%m-%d %H:%M} UTC: {otherwise}")

    async def run(self, days, kills):
        """Returns the gateway's memory at the end of each quarter-day of the second half."""
        cycles, memory_mb = days * CYCLES_A_DAY, []
        doomed = set(self.chance.sample(range(cycles // 2), kills))
        await self.start()
        for cycle in range(cycles):
            # Half of the kills fall in a command, and half in a cycle.
            in_command = cycle in doomed and self.chance.random() < 0.5
            if in_command or self.chance.random() < COMMANDS_A_DAY / CYCLES_A_DAY:
                await self.ask({"write": random_command(self.chance)}, kill=in_command)
                self.counts["commands"] += 1
            await self.step_plant()
            await self.ask({"advance": CYCLE_S}, kill=cycle in doomed and not in_command)
            self.counts["cycles with the flag at 1"] += bool(self.seen["flag"])
            if cycle >= cycles // 2 and (cycle + 1) % (CYCLES_A_DAY // 4) == 0:
                memory_mb.append(self.seen["rss_mb"])
        return memory_mb


async def soak(folder, days, kills, seed, strategy):
    chance = random.Random(seed)
    site = demo_site(load_site(CAMPUS), 600, folder, 0, 0)
    CertificateStore(site.opcua.certs_dir).renew([LOOPBACK])
    clock = SimulatedClock(midnight(FIRST_DAY, site.zone))
    faults = list(random_faults(site, days, chance))
    series = synthetic_series(site, FIRST_DAY - HISTORY, HISTORY.days + days + 1)
    async with open_store(site.storage, simulated=True) as store:
        await seed_history(series, clock.now(), store)
    plant = VirtualPlant(site, series, clock, faults)
    async with serve_plant(plant, clock, LOOPBACK, 0, CYCLE_S) as server:
        keys = site.model_dump(mode="json", exclude_unset=True) | {"strategy": strategy}
        keys["devices"] = [{"name": "plant", "endpoint": server.url, "preset": "simulator", "timeout_s": 0.5}]
        keys["storage"]["detail_days"] = 3
        with (folder / "gateway.log").open("w") as log:
            run = Soak(keys, plant, clock, chance, log)
            try:
                memory_mb = await run.run(days, kills)
            finally:
                if run.process.returncode is None:
                    run.process.kill()
                await run.process.wait()

    # The first quarter of the unbroken run is left for caches to fill.
    settled_mb = memory_mb[len(memory_mb) // 4]
    run.expect(memory_mb[-1] <= MOST_GROWTH * settled_mb, "memory has grown")
    run.expect("Traceback" not in (folder / "gateway.log").read_text(), "the gateway logged a traceback")
    print(f"{days} days of the {strategy} strategy, seed {seed}: {len(faults)} faults, {kills} kills")
    for what, count in sorted(run.counts.items()):
        print(f"  {what}: {count}")
    print(f"  state of charge on the grid: {min(run.socs_pct):.2f} to {max(run.socs_pct):.2f} %")
    print(f"  memory: {settled_mb:.0f} MB, then {memory_mb[-1]:.0f} MB (x{memory_mb[-1] / settled_mb:.3f})")
    print(f"  store: {sum(path.stat().st_size for path in folder.glob('*.sqlite3*')) / 1e6:.1f} MB")
    print("\n".join(run.broken) or "No hard limit crossed, nothing acknowledged lost, memory flat.")
    return not run.broken


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--strategy", choices=["tracking", "economic"], default="tracking")
    quieten_protocol_library()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not asyncio.run(soak(Path(scratch), **vars(parser.parse_args()))))

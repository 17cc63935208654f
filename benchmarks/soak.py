"""Runs the campus, on an imperfect plant, through days of random faults, commands and kills (Linux only).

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
from itertools import cycle, islice
from pathlib import Path

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import CAMPUS, HISTORY, LOOPBACK, demo_site, seed_history
from microgrid_gateway.gateway.logs import quieten_protocol_library
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.simulator.faults import (
    OF_ARRAY,
    OF_BATTERY,
    OF_MEASUREMENT,
    PARAMETER,
    Fault,
    FaultKind,
)
from microgrid_gateway.gateway.simulator.server import serve_plant
from microgrid_gateway.gateway.simulator.synthetic import synthetic_series
from microgrid_gateway.gateway.simulator.virtual_plant import VirtualPlant
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.table import power_meters, required_inputs
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.steps import midnight

CYCLE_S, CYCLES_A_DAY = 60, 1440
FIRST_DAY = date(2026, 3, 20)  # so that 30 days cross the end of a month
FAULTS_A_DAY, COMMANDS_A_DAY = 10, 8
LONGEST_ANSWER_S = 120
MOST_GROWTH = 1.05
SOC = refs.SOC.format("ESS1")
# Under these the inverter does not do as it is told, or the charge moves by itself. No gateway can keep the
# hard limits then, so they are checked again only once the battery has had time to follow.
BEYOND_CONTROL = (FaultKind.OUTAGE, FaultKind.STUCK, FaultKind.MISWIRED, FaultKind.JUMP)


def standing_imperfections(site):
    for name, factor in zip(power_meters(site), cycle([1.02, 0.97, 1.03, 0.98]), strict=False):
        yield Fault(kind="gain", target=refs.POWER.format(name), factor=factor)
        yield Fault(kind="noise", target=refs.POWER.format(name), sigma=0.3)
        yield Fault(kind="delay", target=refs.POWER.format(name), delay_s=5)
    yield Fault(kind="slow", target="ESS1", delay_s=10)
    yield Fault(kind="steps", target=SOC, step=1)
    yield Fault(kind="asleep", target="PV1")


def random_faults(site, days, chance):
    """Each kind as often as the others. They may overlap."""
    count = max(FAULTS_A_DAY * days, len(FaultKind))
    for kind in islice(cycle(FaultKind), count):
        measurement = chance.choice([*required_inputs(site), SOC, refs.IMPORTED])
        targets = ((OF_MEASUREMENT, measurement), (OF_BATTERY, "ESS1"), (OF_ARRAY, "PV1"))
        target = next((target for of, target in targets if kind in of), None)
        parameters = {
            "factor": chance.choice([-1, 0.001, 0.5] if kind is FaultKind.MISWIRED else [0.9, 1.1, -1, 1000]),
            "sigma": chance.uniform(0, 1),
            "delay_s": chance.uniform(0, 30),
            "step": chance.choice([1, 5]),
            "value": chance.uniform(10, 90),
            "limit_kw": chance.choice([0, chance.uniform(0, 100)]),
        }
        yield Fault(
            kind=kind,
            target=target,
            after_s=chance.uniform(0, days * 86_400),
            for_s=chance.uniform(60, 180 if kind is FaultKind.HANG else 1800),
            **{key: parameters[key] for key in (PARAMETER.get(kind, "limit_kw"),)},
        )


def random_command(chance):
    """Manual setpoints are mostly at full power, to drive the battery at its hard limits."""
    ref, value = chance.choice(
        [
            (refs.MANUAL_SETPOINT, chance.choice([-125.0, 200.0, chance.uniform(-125, 250)])),
            (refs.MANUAL_SETPOINT, chance.choice([-125.0, 200.0])),
            (refs.CONTRACT, chance.uniform(100, 300)),
            (refs.MAX_DISCHARGE, chance.uniform(200, 250)),
            (refs.SERVICE_COMMAND, chance.random() < 0.8),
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
        if in_hand != refs.SERVICE_COMMAND.format("ESS1"):
            self.expect(new["out_of_service"] == old["out_of_service"], "a battery's service is lost")
        lapsed = not answered and (old["manual_until"] or "9") <= self.clock.now().isoformat()
        if (
            in_hand not in (refs.MANUAL_SETPOINT.format("ESS1"), refs.SERVICE_COMMAND.format("ESS1"))
            and not lapsed
        ):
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
        now_s = self.plant.elapsed_s
        self.expect(-125 <= power_kw <= 250, f"{power_kw} kW is beyond the ratings")
        if any(
            each.kind in BEYOND_CONTROL
            and each.after_s
            <= now_s
            < (each.after_s if each.kind is FaultKind.JUMP else each.until_s) + 2 * CYCLE_S
            for each in self.plant.faults
        ):
            self.counts["cycles beyond any gateway's control"] += 1
        elif 10 <= before_pct <= 90:
            self.socs_pct.append(soc_pct)
            if not 10 <= soc_pct <= 90:
                lately = [x for x in self.plant.faults if x.for_s and x.after_s <= now_s < x.until_s + 3600]
                self.expect(False, f"the state of charge is {soc_pct} %, after {lately}")

    def expect(self, holds, otherwise):
        if not holds:
            self.broken.append(f"{self.clock.now():%m-%d %H:%M} UTC: {otherwise}")

    async def run(self, days, kills):
        """Returns the gateway's memory at the end of each quarter-day of the second half."""
        cycles, memory_mb = days * CYCLES_A_DAY, []
        doomed = set(self.chance.sample(range(cycles // 2), kills))
        await self.start()
        for number in range(cycles):
            # Half of the kills fall in a command, and half in a cycle.
            in_command = number in doomed and self.chance.random() < 0.5
            if in_command or self.chance.random() < COMMANDS_A_DAY / CYCLES_A_DAY:
                await self.ask({"write": random_command(self.chance)}, kill=in_command)
                self.counts["commands"] += 1
            await self.step_plant()
            await self.ask({"advance": CYCLE_S}, kill=number in doomed and not in_command)
            self.counts["cycles with the flag at 1"] += bool(self.seen["flag"])
            if number >= cycles // 2 and (number + 1) % (CYCLES_A_DAY // 4) == 0:
                memory_mb.append(self.seen["rss_mb"])
        return memory_mb


async def soak(folder, days, kills, seed, strategy, on_fault):
    chance = random.Random(seed)
    site = demo_site(load_site(CAMPUS), 600, folder, 0, 0)
    site = site.model_copy(update={"control": site.control.model_copy(update={"on_fault": on_fault})})
    CertificateStore(site.opcua.certs_dir).renew([LOOPBACK])
    clock = SimulatedClock(midnight(FIRST_DAY, site.zone))
    faults = list(random_faults(site, days, chance))
    series = synthetic_series(site, FIRST_DAY - HISTORY, HISTORY.days + days + 1)
    async with open_store(site.storage, simulated=True) as store:
        await seed_history(series, clock.now(), store)
    plant = VirtualPlant(site, series, clock, [*standing_imperfections(site), *faults], seed)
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
    print(f"  memory by day: {' '.join(f'{mb:.0f}' for mb in memory_mb[3::4])}")
    print(f"  store: {sum(path.stat().st_size for path in folder.glob('*.sqlite3*')) / 1e6:.1f} MB")
    print("\n".join(run.broken) or "No hard limit crossed, nothing acknowledged lost, memory flat.")
    return not run.broken


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--strategy", choices=["tracking", "economic"], default="economic")
    parser.add_argument("--on-fault", choices=["carry_on", "stand_by"], default="carry_on")
    quieten_protocol_library()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not asyncio.run(soak(Path(scratch), **vars(parser.parse_args()))))

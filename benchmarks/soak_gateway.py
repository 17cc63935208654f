"""The gateway's side of ``soak.py``: a real gateway whose clock and commands come from standard input."""

import asyncio
import json
import os
import sys
from datetime import datetime
from pathlib import Path

from microgrid_gateway.gateway.access import Role, User
from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.commands import RefusedError
from microgrid_gateway.gateway.logs import quieten_protocol_library
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.service import run_gateway
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import Site

ENGINEER = User("soak", Role.ENGINEER)


def report(station, refused=False):
    """What a client could see now, and so what must outlast a kill."""
    controller, now = station.cycle.controller, station.clock.now()
    plan = controller.planner.plan_at(now)
    resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
    seen = {
        "refused": refused,
        "settings": station.commands.settings.to_json(),
        # To the store's own six decimals. Rounding its numbers again could tip one of them the other way.
        "plan": plan and [plan.steps.end.isoformat(), plan.utility_kw.round(6).tolist()],
        "peaks_kw": controller.meter.count.peaks_kw,
        "flag": station.live[refs.FLAG].value,
        "rss_mb": resident_pages * os.sysconf("SC_PAGE_SIZE") / 1e6,
    }
    print(json.dumps(seen), flush=True)


async def main():
    start = json.loads(sys.stdin.readline())
    site, clock = Site.model_validate(start["site"]), SimulatedClock(datetime.fromisoformat(start["now"]))
    accounts = Accounts(site.storage.data_dir)
    async with (
        open_store(site.storage, simulated=True) as store,
        run_gateway(site, clock, store, accounts, simulation="soak") as gateway,
    ):
        station = gateway.station
        report(station)
        while line := await asyncio.to_thread(sys.stdin.readline):
            order = json.loads(line)
            try:
                if "write" in order:
                    await station.commands.write(ENGINEER, *order["write"])
                else:
                    await clock.advance(order["advance"])
            except RefusedError:
                report(station, refused=True)
            else:
                report(station)


if __name__ == "__main__":
    quieten_protocol_library()
    asyncio.run(main())

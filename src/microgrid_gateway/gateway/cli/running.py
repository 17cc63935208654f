"""What the commands that run until they are stopped have in common."""

import asyncio
import atexit
import logging
import signal
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TypeVar

from microgrid_gateway.gateway.station import Station
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import UTILITY
from microgrid_gateway.optimizer.control.decision import Decision
from microgrid_gateway.optimizer.schedule import Stage

from .terminal import drop_unwritten_output

log = logging.getLogger("microgrid_gateway")

# A wrapper such as `timeout` signals both the process and its group. That echo must not cut standby short.
_ECHO_S = 2
# The terminal has gone, or on Windows Ctrl-Break was pressed. A hang-up may well come twice.
_HANG_UPS = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]

_Result = TypeVar("_Result")


def run_until_stopped(
    main: Callable[[asyncio.Event], Awaitable[_Result]], *, must_finish: bool = False
) -> _Result:
    """Ctrl-C, SIGTERM and a hang-up set the event, and ``main`` winds down.

    A later Ctrl-C or SIGTERM ends the process at once, unless it must finish.
    """

    async def guarded() -> _Result:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()

        def begin_stop(number: int) -> None:
            stop.set()
            if not must_finish and number not in _HANG_UPS:
                loop.call_later(_ECHO_S, signal.signal, number, signal.SIG_DFL)

        def on_signal(number: int, _frame: object) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(begin_stop, number)

        # Whoever starts it under nohup wants it to outlive the terminal.
        hang_ups = [number for number in _HANG_UPS if signal.getsignal(number) is not signal.SIG_IGN]
        for number in (signal.SIGINT, signal.SIGTERM, *hang_ups):
            signal.signal(number, on_signal)
            # Python puts the default handler back as it exits, and an echo then would spoil the exit status.
            atexit.register(signal.signal, number, signal.SIG_IGN)
        return await main(stop)

    try:
        return asyncio.run(guarded())
    finally:
        drop_unwritten_output()


def plant_label(series_files: Sequence[Path] | None) -> str:
    """What the virtual plant plays, so that made-up data is never taken for measured."""
    if not series_files:
        return "synthetic load and PV"
    return f"replaying {', '.join(path.name for path in series_files)}"


def log_decisions(station: Station) -> None:
    """One line for each plan and each decision."""
    site, live = station.site, station.live

    def shown(ref: str, unit: str, digits: int = 0) -> str:
        value = live.number(ref)
        return f"{'?':>5} {unit}" if value is None else f"{value:z5.{digits}f} {unit}"

    def plans(decision: Decision) -> None:
        for solve in decision.solves:
            if solve.stage is Stage.DAY_AHEAD and (plan := solve.schedule):
                start, cost = (
                    plan.steps.start.astimezone(site.zone),
                    f"{plan.energy_cost:.2f} {station.cycle.controller.site.tariff.currency}",
                )
                missed = "".join(f" {note.text}" for note in plan.notes if note.missed)
                log.info(f"Day-ahead plan from {start:%Y-%m-%d %H:%M}: energy for {cost}.{missed}")

    def decisions(decision: Decision) -> None:
        charge = " ".join(shown(refs.SOC.format(each.name), "%", 1) for each in site.batteries[:4])
        utility, out = shown(refs.POWER.format(UTILITY), "kW"), decision.setpoints
        fields = {"valid": decision.valid, "basis": out.basis, "battery_kw": out.battery_kw}
        log.info(
            f"flag {decision.valid:d} | utility {utility} | charge {charge} | {out.reason}",
            extra={"fields": fields},
        )

    station.cycle.on_work.append(plans)
    station.cycle.on_news.append(decisions)

"""A solver that fails or hangs: first the last good plan, then standby."""

import asyncio
import threading
from dataclasses import replace

import numpy as np
from pytest import approx

from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.tracking import Tracking

from .rig import OPERATOR, campus, running

SETPOINT = "ESS1/DWGC1.WSpt.mxVal.f"
MANUAL = "ESS1/DWGC1.WSpt.Oper.ctlVal.f"


class Sabotage:
    """Makes real tracking strategies whose results pass through ``spoil``."""

    def __init__(self):
        self.spoil = lambda schedule: schedule

    def __call__(sabotage, site):
        class Spoiled(Tracking):
            def plan(self, situation):
                return sabotage.spoil(super().plan(situation))

            def correct(self, situation, plan):
                return sabotage.spoil(super().correct(situation, plan))

        return Spoiled(site)


def fail(_):
    raise SolveError("out of memory")


async def test_a_failing_solver_falls_back_to_the_plan_and_then_to_standby(tmp_path):
    solver = Sabotage()
    async with running(tmp_path, at="2026-03-10 23:45", make_strategy=solver) as rig:
        sound, solver.spoil = solver.spoil, fail
        await rig.advance(300)
        assert rig.flag is True
        assert rig.value(SETPOINT) == approx(rig.value("ESS1/FSCH1.ValMV.mag.f"))
        assert rig.value("ESS1/FSCC1.ActSchdRef.stVal") == "ESS1/FSCH1"
        assert rig.alarms == ["The hour-ahead solve failed: out of memory"]

        await rig.advance(600)  # midnight, and there is no plan for the new day
        assert (rig.flag, rig.value(SETPOINT)) == (False, 0)
        assert rig.reason == "Standing by: the day-ahead solve failed: out of memory."
        assert (await rig.metrics())["microgrid_solves_total{failed,day_ahead}"] == 2

        solver.spoil = sound
        await rig.advance(360)
        assert (rig.flag, rig.alarms) == (True, [])


async def test_a_hung_solver_is_left_behind(tmp_path):
    solver, released = Sabotage(), threading.Event()
    site = campus(scheduling={"time_limit_s": 1})
    async with running(tmp_path, site, make_strategy=solver) as rig:
        sound, solver.spoil = solver.spoil, lambda _: released.wait(60)
        try:
            await rig.advance(300)
            assert rig.flag is True
            assert rig.alarms == ["The hour-ahead solve failed: the solver did not return within 3.5 s"]
            solver.spoil = sound
            await rig.advance(300)
            assert rig.value("ESS1/FSCC1.ActSchdRef.stVal") == "ESS1/FSCH2"
        finally:
            released.set()


async def test_neither_an_operator_nor_a_stop_waits_for_a_busy_solver(tmp_path):
    solver, released, busy = Sabotage(), threading.Event(), threading.Event()

    async def hang_in_a_cycle():
        busy.clear()
        solver.spoil = lambda schedule: (busy.set(), released.wait(60), schedule)[-1]
        cycles = asyncio.create_task(rig.advance(300))
        await asyncio.to_thread(busy.wait, 60)
        assert rig.plant.commands[SETPOINT] > 1
        return cycles

    async with running(tmp_path, campus(scheduling={"time_limit_s": 100}), make_strategy=solver) as rig:
        cycles, stood_by = await hang_in_a_cycle(), asyncio.Event()
        rig.station.cycle.on_news.append(lambda _: stood_by.set())
        command = asyncio.create_task(rig.station.commands.write(OPERATOR, MANUAL, -30.0))
        await stood_by.wait()
        assert (rig.plant.commands[SETPOINT], cycles.done()) == (0, False)
        released.set()
        await asyncio.gather(cycles, command)
        assert rig.plant.commands[SETPOINT] == -30

        await rig.station.commands.write(OPERATOR, "EMS/DPMC1.OpMod.Oper.ctlVal", 1)
        released.clear()
        cycles = await hang_in_a_cycle()
    assert (rig.plant.commands[SETPOINT], released.is_set()) == (0, False)
    released.set()
    await cycles


async def test_nonsense_from_the_optimizer_or_the_controller_never_reaches_the_battery(tmp_path):
    solver = Sabotage()
    async with running(tmp_path, make_strategy=solver) as rig:
        for wrong_kw, written_kw in ((-9000, -125), (np.nan, 0), (9000, 250)):
            solver.spoil = lambda s, kw=wrong_kw: replace(s, battery_kw={"ESS1": np.full(len(s.steps), kw)})
            await rig.advance(300)
            assert rig.plant.commands[SETPOINT] == written_kw
        await rig.advance(2400)
        assert 10 <= rig.plant.physics.soc_pct["ESS1"] < 10.1  # the last check alone has stopped it

        rig.plant.physics.batteries["ESS1"].soc_pct = 50
        solver.spoil = lambda schedule: replace(schedule, battery_kw={})
        await rig.advance(600)
        assert (rig.flag, rig.plant.commands[SETPOINT]) == (False, 0)
        await rig.advance(60)
        assert (rig.flag, rig.plant.commands[SETPOINT]) == (False, 0)

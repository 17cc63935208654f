"""Threads for work that must stay off the event loop, and that may never return."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime
from queue import SimpleQueue
from typing import Any, TypeVar

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.schedule import Schedule, SolveError
from microgrid_gateway.optimizer.strategy import DemandAt, Horizon, Intent, Situation, Strategy

T = TypeVar("T")

# A hung solver may be burning a core, so no more are started beside this many.
_MOST_ABANDONED = 2


class Worker:
    """Runs jobs in order on one thread. Unlike an executor's, it cannot keep the process from ending."""

    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((future, job))
        return future

    async def run(self, job: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self.submit(job))

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        for future, job in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)


class Deadline:
    """A strategy whose solves fail if they hang. The hung one is left behind, and a fresh one takes over."""

    def __init__(self, make_strategy: Callable[[Site], Strategy]) -> None:
        self._make_strategy = make_strategy
        self._worker = Worker("solver")
        self._abandoned: list[Worker] = []

    def for_site(self, site: Site) -> "Deadline":
        self._site, self._strategy = site, self._make_strategy(site)
        return self

    def plan_horizon(self, start: datetime) -> Horizon:
        return self._strategy.plan_horizon(start)

    def plan(self, situation: Situation) -> Schedule:
        return self._in_time(lambda: self._strategy.plan(situation))

    def correction_horizon(self, start: datetime) -> Horizon | None:
        return self._strategy.correction_horizon(start)

    def correct(self, situation: Situation, plan: Schedule) -> Schedule:
        return self._in_time(lambda: self._strategy.correct(situation, plan))

    def intent(self, schedule: Schedule, step: int, is_correction: bool, demand: DemandAt) -> Intent:
        return self._strategy.intent(schedule, step, is_correction, demand)

    def close(self) -> None:
        self._worker.close()

    def _in_time(self, solve: Callable[[], Schedule]) -> Schedule:
        self._abandoned = [worker for worker in self._abandoned if worker.alive]
        if len(self._abandoned) >= _MOST_ABANDONED:
            raise SolveError("the solver keeps hanging; restart the gateway")
        # Beyond the solver's own limit there must be time to build the model, on a busy machine too.
        deadline_s = 1.5 * self._site.scheduling.time_limit_s + 2
        try:
            return self._worker.submit(solve).result(deadline_s)
        except TimeoutError:
            self._worker.close()
            self._abandoned.append(self._worker)
            self._worker = Worker("solver")
            self.for_site(self._site)
            raise SolveError(f"the solver did not return within {deadline_s:g} s") from None

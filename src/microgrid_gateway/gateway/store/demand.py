"""How the demand meter is kept in the store. These forms are part of its format."""

from microgrid_gateway.optimizer.charges.register import Peak
from microgrid_gateway.optimizer.control.demand_meter import DemandCount

from .store import Store


def record_peaks(store: Store, count: DemandCount) -> None:
    store.record.state("peaks", count.peaks)


def record_running(store: Store, count: DemandCount) -> None:
    store.record.state("demand", {name: value for name, value in vars(count).items() if name != "peaks"})


async def stored_count(store: Store) -> DemandCount:
    running, registers = await store.read.state("demand") or {}, await store.read.state("peaks") or {}
    peaks = {
        key: {period: tuple(Peak(*each) for each in highest) for period, highest in periods.items()}
        for key, periods in registers.items()
    }
    ended_kw = {int(quarter): kw for quarter, kw in running.pop("ended_kw", {}).items()}
    return DemandCount(peaks, **running, ended_kw=ended_kw)

"""The peaks that engineers enter. A register forgets one once it is passed, but the ledger still needs it."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from microgrid_gateway.optimizer.charges.demand import Account, Charge
from microgrid_gateway.optimizer.charges.register import Register

from .commands import Refusal, RefusedError
from .store.store import Store

_KEY = "entered_peaks"

# In kW, by the register's key and the billing period's name. This form is part of the store's format.
EnteredPeaks = Mapping[str, Mapping[str, float]]


async def entered_peaks(store: Store) -> EnteredPeaks:
    return await store.read.state(_KEY) or {}


def record_entered(store: Store, entered: EnteredPeaks) -> None:
    store.record.state(_KEY, entered)


def with_entry(entered: EnteredPeaks, register: Register, at: datetime, peak_kw: float) -> EnteredPeaks:
    return {**entered, register.key: {**entered.get(register.key, {}), register.period_at(at).name: peak_kw}}


def settable_charge(
    accounts: Sequence[Account], name: str, at: datetime, peak_kw: float
) -> tuple[Charge, float | None]:
    """The charge with this name and its peak so far. Raises RefusedError if it cannot have the new one."""
    account = next((each for each in accounts if each.charge.name == name), None)
    if account is None:
        raise RefusedError(Refusal.WRONG_STATE, "the tariff in force has no demand charge of this name")
    charge, period = account.charge, account.charge.register.period_at(at)
    if not charge.register.applies_in(period):
        raise RefusedError(Refusal.WRONG_STATE, "the charge does not apply in this billing period")
    if peak_kw < (paid_kw := charge.terms.paid_peaks_kw.get(period.name, 0)):
        raise RefusedError(
            Refusal.WRONG_STATE,
            f"the site file's paid_peaks_kw has {paid_kw:g} kW for {period.name}; lower it there first",
        )
    return charge, account.own_kw.get(period.name)

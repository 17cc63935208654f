"""What `history` prints."""

from datetime import datetime
from math import isfinite

from microgrid_gateway.gateway.imported_history import Taken
from microgrid_gateway.gateway.series.gaps import local_time
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.charges.demand import Account
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import instant

_PERIODS_SHOWN = 13


def taken_text(site: Site, means: Series, taken: Taken) -> str:
    start, end = (local_time(means, row, site.zone) for row in (0, len(means)))
    counts = {
        "added": taken.added,
        "corrected, in place of an earlier import": taken.corrected,
        "imported before, and the same": taken.unchanged,
        "left as the gateway measured them": taken.measured,
    }
    lines = [f"5-minute steps of {', '.join(means.columns)} from {start} to {end}:"]
    lines += [f"  {count:>9,} {fate}" for fate, count in counts.items() if count]
    return "\n".join(lines if taken.added or taken.corrected else [*lines, "Nothing has changed."])


def account_text(site: Site, account: Account, now: datetime) -> str:
    """The last periods' own peaks, and any older one that still counts."""
    charge, period = account.charge, account.charge.register.period_at(now)
    shown = {*sorted(account.own_kw)[-_PERIODS_SHOWN:], *(each.name for each, _ in charge.looks_back(period))}
    lines = [f'Demand charge "{charge.name}":']
    for name in sorted(shown.intersection(account.own_kw)):
        start_s = account.peaks[name][0].start_s
        when = "as given" if start_s is None else f"{instant(start_s).astimezone(site.zone):%Y-%m-%d %H:%M}"
        lines.append(f"  {name}  {account.own_kw[name]:>9,.1f} kW  {when}")
    if charge.register.applies_in(period) and isfinite(paid_kw := account.paid_kw(now)):
        lines.append(f"  Already paid for in {period.name}: {paid_kw:,.1f} kW")
    else:
        lines.append(f"  No peak adds to it in {period.name}")
    return "\n".join(lines)

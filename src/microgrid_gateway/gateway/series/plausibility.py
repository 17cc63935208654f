"""Compares a series with its site, to catch a wrong sign, unit or column before it becomes a bill."""

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import LOAD, PV, Series, column_of

from .gaps import local_time
from .options import Notify, counted

# An inverter's own use at night is far below this share of its rating.
_NIGHT_DRAW = 0.05
# Far enough beyond a rating that a wrong unit is likelier than a good day.
_PV_EXCESS, LOAD_EXCESS = 1.5, 5


def check_against_site(series: Series, site: Site, files: str, notify: Notify) -> None:
    """Refuses a column whose sign is reversed, and remarks on values that the site could hardly have."""
    rated_kw = {column_of(array.name): array.rated_kw for array in site.pv}
    ranges = {name: (-_NIGHT_DRAW * kw, _PV_EXCESS * kw) for name, kw in rated_kw.items()}
    if site.pv:
        ranges[PV] = -_NIGHT_DRAW * sum(rated_kw.values()), _PV_EXCESS * sum(rated_kw.values())
    elif PV in series.columns:
        notify(f"{files}: {PV} is left out, because the site file has no [[pv]]")
    for name in (LOAD, *(column_of(load.name) for load in site.loads)):
        ranges[name] = 0, LOAD_EXCESS * site.utility.contracted_kw

    for name, (lowest_kw, highest_kw) in ranges.items():
        values = series.columns.get(name)
        if values is None:
            continue
        is_pv = name == PV or name in rated_kw
        if np.isnan(values).all():
            raise InputError(f"{files}: {name} has no values. Fill the column, or give a file that has it")
        if (low := values < lowest_kw).any():
            extreme = (
                f"{np.nanmin(values):g} kW at {local_time(series, int(np.nanargmin(values)), site.zone)}"
            )
            if np.nansum(values) < 0:
                positive = "generating" if is_pv else "consuming"
                raise InputError(
                    f"{files}: {name} is mostly negative, down to {extreme}. It must be positive when "
                    f"{positive}: change its sign, or give another column"
                )
            steps = counted(int(low.sum()), "step")
            doubt = "" if is_pv else ". If this is the utility meter, it already has the PV taken off"
            notify(f"{files}: {name} is negative in {steps}, down to {extreme}{doubt}")
        if (values > highest_kw).any():
            at = local_time(series, int(np.nanargmax(values)), site.zone)
            rating = "rated_kw" if is_pv else "contracted_kw"
            notify(f"{files}: {name} is {np.nanmax(values):g} kW at {at}, far above {rating}. Check its unit")

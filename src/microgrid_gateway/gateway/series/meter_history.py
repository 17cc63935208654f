"""Turns a meter's files into the 5-minute means that the gateway would have stored."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.series import LOAD, Series, by_asset, column_of
from microgrid_gateway.optimizer.steps import STEP, Floats, step_start

from .gaps import local_time
from .options import Notify, duration
from .plausibility import LOAD_EXCESS, check_against_site
from .selection import PRICES, UTILITY_POWER

_LEAST_COVERED = 0.8  # of a step, as for the gateway's own means


def history_means(site: Site, series: Series, now: datetime, files: str, notify: Notify) -> Series:
    """The utility's power and each load and array, as far as the columns tell them, and up to ``now``."""
    check_against_site(series, site, files, notify)
    if any(name in series.columns for name in PRICES):
        notify(f"{files}: prices are not imported")
    means = _past_means(Series(series.start, series.step, _powers(site, series, files, notify)), now)
    if not np.isfinite(list(means.columns.values())).any():
        raise InputError(
            f"{files}: no whole 5-minute step with a value lies in the past. The rows start at "
            f"{local_time(series, 0, site.zone)}. Check their dates, and this computer's clock"
        )
    if series.end > now:
        notify(f"{files}: the rows from {local_time(means, len(means), site.zone)} on are not past yet")
    if (utility_kw := means.columns.get(column_of(UTILITY))) is not None:
        if (utility_kw > LOAD_EXCESS * site.utility.contracted_kw).any():
            raise InputError(
                f"{files}: the site would have imported {np.nanmax(utility_kw):g} kW at "
                f"{local_time(means, int(np.nanargmax(utility_kw)), site.zone)}, over {LOAD_EXCESS} times "
                "contracted_kw, which would count as a peak already paid. Check the unit, or empty the cell"
            )
        windows_min = [each.window_min for each in site.tariff.all_demand_charges]
        if windows_min and series.step > timedelta(minutes=min(windows_min)):
            notify(
                f"{files}: rows of {duration(int(series.step.total_seconds()))} hide the peaks of "
                f"{min(windows_min)} minutes. Give those of the last bills as paid_peaks_kw"
            )
    return means


def _powers(site: Site, series: Series, files: str, notify: Notify) -> dict[str, Floats]:
    """The batteries are taken to have rested, so the utility supplied the load less the PV."""
    only_loads, only_arrays = site.model_copy(update={"pv": ()}), site.model_copy(update={"loads": ()})
    loads, arrays = _assets(only_loads, series), _assets(only_arrays, series)
    utility_kw = series.columns.get(UTILITY_POWER)
    if arrays is not None:
        pv_kw = sum(arrays.values(), np.zeros(len(series)))
        if loads is not None:
            net_kw = sum(loads.values()) - pv_kw
            utility_kw = net_kw if utility_kw is None else utility_kw
        elif utility_kw is not None:
            derived = Series(series.start, series.step, {LOAD: utility_kw + pv_kw})
            check_against_site(derived, site, f"{files}, going by {UTILITY_POWER}", notify)
            loads = _assets(
                only_loads, Series(series.start, series.step, {**series.columns, **derived.columns})
            )
            notify(f"{files}: the load is taken to be {UTILITY_POWER}{' plus the PV' if site.pv else ''}")
    columns = {**(loads or {}), **(arrays or {})}
    if utility_kw is not None:
        columns[column_of(UTILITY)] = utility_kw
    if not columns:
        raise InputError(f"{files}: there is nothing to import. Give {UTILITY_POWER}, or the load and the PV")
    missing = " and ".join(name for name, each in (("load", loads), ("PV", arrays)) if each is None)
    if missing and utility_kw is None:
        notify(
            f"{files}: without the {missing} or {UTILITY_POWER}, no peaks are known. Give all files together"
        )
    elif missing:
        notify(f"{files}: the forecasts learn nothing of the {missing}. For that, give the PV's file too")
    return columns


def _assets(site: Site, series: Series) -> dict[str, Floats] | None:
    """None unless the columns tell every load and array of this site."""
    with suppress(InputError):
        return {name: kw for name, kw in by_asset(site, series).columns.items() if name not in PRICES}
    return None


def _past_means(series: Series, now: datetime) -> Series:
    start, end = step_start(series.start + STEP - timedelta.resolution), step_start(min(series.end, now))
    known = {name: np.isfinite(kw).astype(np.float64) for name, kw in series.columns.items()}
    covered = Series(series.start, series.step, known).resampled(start, end, STEP).columns
    columns = {
        name: np.where(covered[name] > _LEAST_COVERED - 1e-6, kw.round(4), np.nan)
        for name, kw in series.resampled(start, end, STEP).columns.items()
    }
    return Series(start, STEP, columns)

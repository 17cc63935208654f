"""A made-up profile for any site: seeded, so it is the same in every run, and fitted to nothing."""

from datetime import date, timedelta

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import STEP, Floats, Steps, midnight

_SEED = 2019
_STEPS_PER_HOUR = 12


def synthetic_series(site: Site, first_day: date, days: int) -> Series:
    """An office-like load with quiet weekends, and PV under passing clouds."""
    start, end = midnight(first_day, site.zone), midnight(first_day + timedelta(days), site.zone)
    local = [at.astimezone(site.zone) for at in Steps.regular(start, STEP, (end - start) // STEP).starts]
    hour = np.array([at.hour + at.minute / 60 for at in local])
    workday = np.array([at.weekday() < 5 for at in local])
    random = np.random.default_rng(_SEED)

    def wander(hours: float) -> Floats:
        """Noise of unit spread that changes over about so many hours."""
        window = np.hanning(round(2 * hours * _STEPS_PER_HOUR) + 3)
        noise = random.standard_normal(len(hour) + len(window) - 1)
        return np.convolve(noise, window / np.sqrt((window**2).sum()), mode="valid")

    columns = {}
    busy = np.exp(-(((hour - 13.5) / 4.5) ** 4)) * np.where(workday, 1, 0.35)
    unrated_kw = 0.6 * sum(each.max_discharge_kw for each in site.batteries) or site.utility.contracted_kw / 2
    for load in site.loads:
        peak_kw = (
            0.8 * load.rated_kw
            if load.rated_kw
            else unrated_kw * load.share / sum(x.share for x in site.loads)
        )
        base = 0.85 if load.critical else 0.4
        shape = (base + (1 - base) * busy) * (1 + 0.025 * wander(8) + 0.015 * wander(0.3))
        columns[column_of(load.name)] = (peak_kw * shape).round(3)
    sun = np.clip(np.cos((hour - 12.5) / 12 * np.pi), 0, None) ** 1.4
    sky = np.clip(0.75 + 0.12 * wander(18) + 0.06 * wander(0.5), 0.1, 0.95)
    for array in site.pv:
        columns[column_of(array.name)] = (array.rated_kw * sun * sky).round(3)
    return Series(start, STEP, columns)

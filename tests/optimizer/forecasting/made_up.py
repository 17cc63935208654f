"""A small site and made-up measurements whose right forecast is known."""

from datetime import UTC, date, timedelta

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, midnight

MONDAY = date(2025, 1, 6)


def site_with(loads=({"name": "Office"},), pv=({"name": "Roof", "rated_kw": 100},), **tariff):
    return Site.model_validate(
        {
            "name": "Test",
            "timezone": "Europe/Berlin",
            "strategy": "economic",
            "utility": {"contracted_kw": 500},
            "tariff": {"price_per_kwh": 0.2, **tariff},
            "loads": loads,
            "pv": pv,
        }
    )


SITE = site_with()


def at(day, hour=0.0):
    """An instant, so many hours after the midnight of a date or of a day counted from MONDAY."""
    day = MONDAY + timedelta(days=day) if isinstance(day, int) else day
    return midnight(day, SITE.zone) + timedelta(hours=float(hour))


def series(start, step=STEP, **columns):
    return Series(start, step, {name: np.array(kw, dtype=float) for name, kw in columns.items()})


def office(days, first=MONDAY, closed=(), noise_kw=0.0, clouds=False):
    """20 kW, and 100 kW from 08:00 to 18:00 on working days. PV of up to 80 kW from 06:00 to 16:00 UTC."""
    start, end = at(first), at(first + timedelta(days=days))
    local = [(start + row * STEP).astimezone(SITE.zone) for row in range((end - start) // STEP)]
    working = [t.weekday() < 5 and 8 <= t.hour < 18 and t.date() not in closed for t in local]
    sun_h = np.array([t.astimezone(UTC).hour + t.minute / 60 for t in local])
    pv_kw = 80 * np.maximum(np.sin(np.pi * (sun_h - 6) / 10), 0) * (sun_h > 6) * (sun_h < 16)
    random = np.random.default_rng(1)
    # Noise that remembers about three hours.
    memory = 0.97 ** np.arange(200)
    noise = np.convolve(random.normal(size=len(local) + 199), memory / np.linalg.norm(memory), "valid")
    if clouds:
        pv_kw *= random.uniform(0.3, 1, days + 1).repeat(288)[: len(local)]
    return series(start, Office_kw=np.where(working, 100, 20) + noise_kw * noise, Roof_kw=pv_kw)


def between(measured, start, end):
    return measured.rows((start - measured.start) // STEP, (end - start) // STEP)

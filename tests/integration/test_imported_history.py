"""A gateway's first day, at 17:00 on 10 March, after the history of an office was imported."""

from contextlib import asynccontextmanager
from datetime import UTC, date, datetime

import numpy as np
from pytest import approx

from microgrid_gateway.gateway.imported_history import import_means
from microgrid_gateway.gateway.in_process import controlling, running_plant
from microgrid_gateway.gateway.series.meter_history import history_means
from microgrid_gateway.gateway.web.analysis import days_report, months_report
from microgrid_gateway.gateway.web.ledger import Ledger
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP

from .made_up_plant import office, office_site

FIRST, START = datetime(2026, 2, 27, tzinfo=UTC), datetime(2026, 3, 10, 17, tzinfo=UTC)
CHARGE = {"name": "capacity", "price_per_kw": 12, "ratchet": {"share": 0.8, "months_back": 11}}
LOAD_KW = office(np.arange(13 * 96) / 4)


@asynccontextmanager
async def first_day(folder, **history):
    """The gateway has run for a quarter of an hour."""
    tariff = {"demand_charge_per_kw": None, "demand_charges": [CHARGE]}
    site = Site.model_validate(
        office_site(tariff=tariff, control={"cycle_s": 10}, storage={"data_dir": folder, "sample_s": 300})
    )
    truth = Series(FIRST, 3 * STEP, {"L1_kw": LOAD_KW})
    unseen = Series(FIRST, STEP, {"L1_kw": np.full(1, np.nan)})
    async with running_plant(site, truth, START, history=unseen) as (served, clock, store):
        if history:
            now = clock.now()
            means = history_means(site, Series(FIRST, 3 * STEP, history), now, "meter.csv", lambda _: None)
            await import_means(store, site, means, now)
        async with controlling(site, served, store) as station:
            await clock.advance(920)
            await store.writer.commit()
            yield station


async def test_the_forecasts_start_trained(tmp_path):
    async def tomorrow(**history):
        async with first_day(tmp_path / str(len(history)), **history) as station:
            now = START + 3 * STEP
            forecast = await station.cycle.worker.run(
                lambda: station.forecaster.forecast(now, 288, {"L1_kw": 280}, scenarios=True)
            )
            error_kw = forecast.power.columns["L1_kw"] - office(17.25 + np.arange(288) / 12 + 1e-6)
            return np.abs(error_kw).mean(), forecast.net_errors_kw is not None

    (cold_kw, _), (warm_kw, has_scenarios) = await tomorrow(), await tomorrow(utility_kw=LOAD_KW)
    assert (cold_kw > 100, warm_kw < 2, has_scenarios) == (True, True, True)


async def test_the_ratchet_is_known_and_history_is_neither_a_saving_nor_downtime(tmp_path):
    spiked_kw = LOAD_KW.copy()
    spiked_kw[50] = 400
    async with first_day(tmp_path, utility_kw=spiked_kw) as station:
        [account] = station.cycle.controller.meter.accounts(START)
        assert account.own_kw == approx({"2026-02": 400, "2026-03": 280})
        assert account.paid_kw(START) == approx(0.8 * 400, abs=0.01)

        ledger = Ledger(station)
        days, year = await days_report(station, ledger), await months_report(station, ledger, 2026)
        assert (days["since"], days["months"]) == ("2026-03-10", ["2026-03"])
        assert [len(each["rows"]) for each in (days, year)] == [1, 1]
        assert (await days_report(station, ledger, date(2026, 2, 1)))["rows"] == []
        # The peak is paid for, so the battery has spared only the energy that it gave, if any.
        means = await station.store.read.means(["B1_kw"], START, START + 3 * STEP)
        assert year["total"]["saving"] == approx(0.2 * means.columns["B1_kw"].sum() / 12, abs=0.01)
        assert year["total"]["bill_without_battery"] == approx(320 * 12 + 0.2 * 280 / 4, abs=0.1)
        assert year["total"]["availability_pct"] > 70

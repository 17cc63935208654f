"""The site and its situation as arrays, in the order of the site file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series, column_of
from microgrid_gateway.optimizer.steps import Floats, Steps
from microgrid_gateway.optimizer.strategy import BatteryState


@dataclass(frozen=True, eq=False)
class Conditions:
    """What one solve takes as given. Batteries are rows of one column, so they broadcast over steps."""

    steps: Steps
    hours: Floats  # [step]
    bus_load_kw: Floats  # [bus, step]: load less all the PV that is available
    net_load_kw: Floats  # [step]: its sum over the buses
    curtailable_kw: Floats  # [curtailable array, step]
    price_per_kwh: Floats  # [step]
    export_price_per_kwh: Floats  # [step]
    stored_kwh: Floats  # [battery, 1], at the start
    max_charge_kw: Floats  # [battery, 1]
    max_discharge_kw: Floats  # [battery, 1]

    def energy_cost(self, utility_kw: Floats) -> float:
        prices = np.where(utility_kw > 0, self.price_per_kwh, self.export_price_per_kwh)
        return float((prices * utility_kw) @ self.hours)


class Equipment:
    """What is the same in every solve for a site."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.buses = site.buses
        self.curtailable = [array for array in site.pv if array.curtailable]
        self.limited_lines = [line for line in site.lines if line.limit_kw is not None]
        batteries = site.batteries
        self.kwh_per_pct = _per_battery(battery.capacity_kwh / 100 for battery in batteries)
        self.charge_efficiency = _per_battery(battery.charge_efficiency for battery in batteries)
        self.discharge_efficiency = _per_battery(battery.discharge_efficiency for battery in batteries)
        self.wear_cost_per_kwh = _per_battery(battery.wear_cost_per_kwh for battery in batteries)
        self.kept_per_day = _per_battery(1 - each.self_discharge_pct_per_day / 100 for each in batteries)
        self.initial_kwh = self.kwh_per_pct * _per_battery(battery.initial_soc_pct for battery in batteries)
        self.hard_band_kwh = self._band_kwh(battery.soc_hard_pct for battery in batteries)
        self.operating_band_kwh = self._band_kwh(battery.operating_band_pct for battery in batteries)
        self.planning_band_kwh = self._band_kwh(battery.planning_band_pct for battery in batteries)

        assets = (*site.loads, *site.pv)
        self._columns = [column_of(asset.name) for asset in assets]
        self._curtailable_rows = [assets.index(array) for array in self.curtailable]
        self._draws = np.zeros((len(self.buses), len(assets)))
        for row, asset in enumerate(assets):
            self._draws[self.buses.index(asset.bus), row] = 1 if row < len(site.loads) else -1

    def conditions(
        self, steps: Steps, power: Series, prices: Series, batteries: Mapping[str, BatteryState]
    ) -> Conditions:
        """Steps must be whole rows of both series. Raises ``SolveError`` for anything that is unknown."""
        power_kw = self._means(power, self._columns, steps)
        price, export_price = self._means(prices, [PRICE, EXPORT_PRICE], steps)
        states = np.empty((3, len(self.site.batteries), 1))
        for row, battery in enumerate(self.site.batteries):
            state = batteries[battery.name]
            if not (0 <= state.soc_pct <= 100 and state.max_charge_kw >= 0 and state.max_discharge_kw >= 0):
                raise SolveError(
                    f"{battery.name} reports a state that cannot be: {state.soc_pct:g} % charged, with "
                    f"limits of {state.max_charge_kw:g} kW in and {state.max_discharge_kw:g} kW out"
                )
            states[:, row, 0] = (
                state.soc_pct * battery.capacity_kwh / 100,
                min(state.max_charge_kw, battery.max_charge_kw),
                min(state.max_discharge_kw, battery.max_discharge_kw),
            )
        bus_load_kw = self._draws @ power_kw
        return Conditions(
            steps=steps,
            hours=steps.hours,
            bus_load_kw=bus_load_kw,
            net_load_kw=bus_load_kw.sum(axis=0),
            curtailable_kw=np.maximum(power_kw.take(self._curtailable_rows, axis=0), 0),
            price_per_kwh=price,
            export_price_per_kwh=export_price,
            stored_kwh=states[0],
            max_charge_kw=states[1],
            max_discharge_kw=states[2],
        )

    def _band_kwh(self, bands_pct: Iterable[tuple[float, float]]) -> tuple[Floats, Floats]:
        band_kwh = np.reshape(list(bands_pct), (-1, 2)) * self.kwh_per_pct
        return band_kwh[:, :1], band_kwh[:, 1:]

    def _means(self, series: Series, columns: list[str], steps: Steps) -> Floats:
        """[column, step]. Unlike ``Series.means``, it takes no gap inside a step."""
        edges = (steps.edges_s - int(series.start.timestamp())) // int(series.step.total_seconds())
        first, last = int(edges[0]), int(edges[-1])
        if first < 0 or last > len(series):
            raise SolveError(f"{columns[0]} is not known for all of the time to be scheduled")
        rows = np.array([series.columns[column][first:last] for column in columns], dtype=np.float64)
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows.T))[0].tolist()
            at = (series.start + (first + row) * series.step).astimezone(self.site.zone)
            raise SolveError(f"{columns[column]} is not known for {at:%Y-%m-%d %H:%M}")
        if last - first == len(steps):
            return rows
        # Rounded, so that equal prices stay equal over steps of different lengths.
        means: Floats = np.add.reduceat(rows, edges[:-1] - first, axis=1) / (edges[1:] - edges[:-1])
        return means.round(10)


def _per_battery(values: Iterable[float]) -> Floats:
    return np.fromiter(values, dtype=np.float64).reshape(-1, 1)

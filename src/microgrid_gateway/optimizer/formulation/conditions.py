"""The site and its situation as arrays, in the order of the site file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.schedule import SolveError, UnknownPriceError, energy_cost
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series, column_of
from microgrid_gateway.optimizer.steps import Floats, Steps
from microgrid_gateway.optimizer.strategy import BatteryState


@dataclass(eq=False, slots=True)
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

    @property
    def rounding_kw(self) -> Floats:
        """[step]: the play that a bound worked out from the loads needs, if a solver reads 12 digits."""
        gross_kw: Floats = np.abs(self.bus_load_kw).sum(axis=0) + self.curtailable_kw.sum(axis=0)
        return 1e-10 * gross_kw

    @property
    def idle_cost(self) -> float:
        """Of energy, with everything at rest."""
        return energy_cost(self.net_load_kw, self.price_per_kwh, self.export_price_per_kwh, self.hours)


class Equipment:
    """What is the same in every solve for a site."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.zone = site.zone
        self.buses = site.buses
        self.curtailable = [array for array in site.pv if array.curtailable]
        self.lines = site.branches
        self.limited_lines = [line for line in self.lines if line.limit_kw is not None]
        batteries = site.batteries
        self.largest_kwh = max((battery.capacity_kwh for battery in batteries), default=0)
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
        self._draws = np.zeros((len(self.buses) + 1, len(assets)))  # the last row is the whole site
        for row, asset in enumerate(assets):
            self._draws[[self.buses.index(site.bus_of(asset)), -1], row] = 1 if row < len(site.loads) else -1

    def conditions(
        self, steps: Steps, power: Series, prices: Series, batteries: Mapping[str, BatteryState]
    ) -> Conditions:
        """Both series have one step, and each step is whole rows. Anything unknown is a ``SolveError``."""
        means = self._means(steps, (power, self._columns), (prices, (PRICE, EXPORT_PRICE)))
        states = np.array([_state(each, batteries[each.name]) for each in self.site.batteries], np.float64)
        states = states.reshape(-1, 3)
        load_kw = self._draws.dot(means[:-2])
        return Conditions(
            steps=steps,
            hours=steps.hours,
            bus_load_kw=load_kw[:-1],
            net_load_kw=load_kw[-1],
            curtailable_kw=means[self._curtailable_rows].clip(min=0) if self.curtailable else means[:0],
            price_per_kwh=means[-2],
            export_price_per_kwh=means[-1],
            stored_kwh=states[:, :1],
            max_charge_kw=states[:, 1:2],
            max_discharge_kw=states[:, 2:],
        )

    def _band_kwh(self, bands_pct: Iterable[tuple[float, float]]) -> tuple[Floats, Floats]:
        band_kwh = np.reshape(list(bands_pct), (-1, 2)) * self.kwh_per_pct
        return band_kwh[:, :1], band_kwh[:, 1:]

    def _means(self, steps: Steps, *wanted: tuple[Series, Sequence[str]]) -> Floats:
        """[column, step]. Unlike ``Series.means``, it takes no gap inside a step."""
        start_s, step = steps.edges_s.item(0), wanted[0][0].step
        row_s = int(step.total_seconds())
        count = (steps.edges_s.item(-1) - start_s) // row_s
        parts = []
        for series, columns in wanted:
            first = (start_s - int(series.start.timestamp())) // row_s
            if series.step != step or first < 0 or first + count > len(series):
                raise _unknown(columns[0], "all of the time to be scheduled")
            parts += [series.columns[column][first : first + count] for column in columns]
        rows = np.array(parts, dtype=np.float64)
        if np.count_nonzero(np.isfinite(rows)) < rows.size:
            row, column = np.argwhere(~np.isfinite(rows.T))[0].tolist()
            name = [name for _, columns in wanted for name in columns][column]
            at = (steps.start + row * step).astimezone(self.zone)
            raise _unknown(name, f"{at:%Y-%m-%d %H:%M}")
        if count == len(steps):
            return rows
        edges = (steps.edges_s - start_s) // row_s
        means = np.add.reduceat(rows, edges[:-1], axis=1) / (edges[1:] - edges[:-1])
        rounded: Floats = np.rint(means * 1e10) / 1e10  # equal prices stay equal over steps of any length
        return rounded


def _unknown(column: str, when: str) -> SolveError:
    kind = UnknownPriceError if column in (PRICE, EXPORT_PRICE) else SolveError
    return kind(f"{column} is not known for {when}")


def _state(battery: Battery, state: BatteryState) -> tuple[float, float, float]:
    """Stored energy, and the limits in force on charging and on discharging."""
    if not (0 <= state.soc_pct <= 100 and state.max_charge_kw >= 0 and state.max_discharge_kw >= 0):
        raise SolveError(
            f"{battery.name} reports a state that cannot be: {state.soc_pct:g} % charged, with "
            f"limits of {state.max_charge_kw:g} kW in and {state.max_discharge_kw:g} kW out"
        )
    return (
        state.soc_pct * battery.capacity_kwh / 100,
        min(state.max_charge_kw, battery.max_charge_kw),
        min(state.max_discharge_kw, battery.max_discharge_kw),
    )


def _per_battery(values: Iterable[float]) -> Floats:
    return np.fromiter(values, dtype=np.float64).reshape(-1, 1)

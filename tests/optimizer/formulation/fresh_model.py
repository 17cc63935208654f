"""Both stages as plain integer models, with a binary for every choice, sharing no code with the product."""

import highspy
import numpy as np


class FreshModel:
    """The sites of ``random_site``. Goals are lists of terms, minimised in order."""

    def __init__(self, site, now, hours):
        self.site, self.now, self.hours = site, now, hours
        self.highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        self.goals = {name: [] for name in ("lines", "contract", "soft", "end", "cost")}
        self.imports, self.exports, self.curtailed = [], [], []
        self.flows = {each.name: [] for each in site.batteries}  # charge, discharge, soc, soc at rest
        self.lines_hold = all(
            abs(self.drawn_kw(self.fed_by(line), t)) <= line.limit_kw
            for line in site.lines
            for t in range(len(hours))
            if line.limit_kw
        )
        for t in range(len(hours)):
            self._add_step(t)

    def fed_by(self, line):
        onward = [other for other in self.site.lines if other.between[0] == line.between[1]]
        return {line.between[1]}.union(*map(self.fed_by, onward))

    def drawn_kw(self, buses, t, curtailed=False):
        """While the batteries stand by."""
        signs = dict.fromkeys(self.site.loads, 1)
        signs |= {each: -1 for each in self.site.pv if not (curtailed and each.curtailable)}
        power = self.now.forecast.power
        return sum(
            sign * self.mean(power, f"{each.name}_kw", t) for each, sign in signs.items() if each.bus in buses
        )

    def charge_into_no_breach(self):
        for t, imported in enumerate(self.imports if self.lines_hold else ()):
            self.highs.addConstr(
                imported <= max(self.site.utility.contracted_kw, self.drawn_kw(self.site.buses, t))
            )

    def mean(self, series, column, t):
        first, last = (round(12 * sum(self.hours[:end])) for end in (t, t + 1))
        return float(series.columns[column][first:last].mean())

    def beyond(self, expression, limit):
        slack = self.highs.addVariable()
        self.highs.addConstr(expression - slack <= limit)
        return slack

    def either(self, first_most, second_most):
        first, second, choice = self.highs.addVariable(), self.highs.addVariable(), self.highs.addBinary()
        self.highs.addConstr(first <= first_most * choice)
        self.highs.addConstr(second <= second_most * (1 - choice))
        return first, second

    def _add_step(self, t):
        site, highs, step_h, array = self.site, self.highs, self.hours[t], self.site.pv[0]
        pv_kw = self.mean(self.now.forecast.power, "PV1_kw", t)
        loads_kw = {each: self.mean(self.now.forecast.power, f"{each.name}_kw", t) for each in site.loads}
        imported, exported = self.either(800, 800)
        curtailed = highs.addVariable(0, pv_kw if array.curtailable else 0)
        feeds = [("main", imported - exported), (array.bus, pv_kw - curtailed)]
        feeds += [(load.bus, -load_kw) for load, load_kw in loads_kw.items()]
        for line in site.lines:
            flow = highs.addVariable(-np.inf, np.inf)
            feeds += [(line.between[0], -flow), (line.between[1], flow)]
            if line.limit_kw:
                self.goals["lines"] += [step_h * self.beyond(way * flow, line.limit_kw) for way in (1, -1)]
                idle_kw = self.drawn_kw(self.fed_by(line), t, curtailed=True)
                highs.addConstr(min(idle_kw, -line.limit_kw) <= flow <= max(idle_kw, line.limit_kw))
        may_discharge = True
        if (limit_kw := site.utility.export_limit_kw) is not None:
            self.goals["contract"].append(step_h * self.beyond(exported, limit_kw))
            if self.lines_hold:
                surplus_kw = -self.drawn_kw(site.buses, t, curtailed=True)
                highs.addConstr(exported <= max(surplus_kw, limit_kw))
                may_discharge = surplus_kw < limit_kw
        for each in site.batteries:
            state = self.now.batteries[each.name]
            charge, discharge = self.either(state.max_charge_kw, may_discharge * state.max_discharge_kw)
            before, at_rest = self.flows[each.name][-1][2:] if t else (state.soc_pct, state.soc_pct)
            kept = (1 - each.self_discharge_pct_per_day / 100) ** (step_h / 24)
            stored_kw = each.charge_efficiency * charge - discharge / each.discharge_efficiency
            soc = highs.addVariable(0, 100)
            highs.addConstr(soc == kept * before + stored_kw * (100 * step_h / each.capacity_kwh))
            self.flows[each.name].append((charge, discharge, soc, kept * at_rest))
            feeds.append((each.bus, discharge - charge))
        for bus in site.buses:
            highs.addConstr(sum(feed for where, feed in feeds if where == bus) == 0)
        self.imports.append(imported)
        self.exports.append(exported)
        self.curtailed.append(curtailed)

    def keep_soc(self, battery, t, bounds_pct, band_pct):
        *_, soc, at_rest = self.flows[battery.name][t]
        self.highs.addConstr(min(bounds_pct[0], at_rest) <= soc <= max(bounds_pct[1], at_rest))
        outside = self.beyond(-soc, -band_pct[0]) + self.beyond(soc, band_pct[1])
        self.goals["soft"].append(self.hours[t] * battery.capacity_kwh / 100 * outside)
        if t == len(self.hours) - 1:
            missed = self.beyond(soc, battery.initial_soc_pct) + self.beyond(-soc, -battery.initial_soc_pct)
            self.goals["end"].append(battery.capacity_kwh / 100 * missed)

    def optimum(self):
        """The least cost, once everything that comes before it is as good as it can be."""
        self.least = {}
        for name, terms in self.goals.items():
            if not terms:
                continue
            self.highs.minimize(goal := sum(terms))
            assert self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            self.least[name] = least = self.highs.getObjectiveValue()
            self.highs.addConstr(goal <= least + 1e-8)
        return least


def cheapest_day(site, now, hours):
    model = FreshModel(site, now, hours)
    model.charge_into_no_breach()
    for t, step_h in enumerate(hours):
        model.goals["contract"].append(step_h * model.beyond(model.imports[t], site.utility.contracted_kw))
        bill = model.mean(now.prices, "price_per_kwh", t) * model.imports[t]
        bill -= model.mean(now.prices, "export_price_per_kwh", t) * model.exports[t]
        for each in site.batteries:
            bounds_pct = (25, 75) if t < len(hours) - 1 else (each.initial_soc_pct,) * 2
            model.keep_soc(each, t, bounds_pct, (25, 75))
            bill += each.wear_cost_per_kwh * model.flows[each.name][t][1]
        model.goals["cost"].append(step_h * bill)
    return model.optimum()


def closest_window(site, now, planned_kw, throughput_weight, falls_short=False):
    """The day's last window, after a plan that curtails nothing."""
    count = len(now.prices)
    model = FreshModel(site, now, [1 / 12] * count)
    around = [max(now.previous_utility_kw, 0), *model.imports, max(planned_kw, 0)]
    excesses = [model.beyond(sum(around[t : t + 3]) / 3, site.utility.contracted_kw) for t in range(count)]
    if falls_short:
        model.charge_into_no_breach()
    for t in range(count):
        model.goals["contract"].append(excesses[t] / 12)
        off = model.imports[t] - model.exports[t] - planned_kw
        model.goals["cost"] += [model.beyond(off, 0), model.beyond(-off, 0), 1.01 * model.curtailed[t]]
        for each in site.batteries:
            model.keep_soc(each, t, (10, 90), (20, 80))
            model.goals["cost"].append(throughput_weight * sum(model.flows[each.name][t][:2]))
    least = model.optimum()
    if not falls_short and any(model.least[name] > 1e-5 for name in model.least if name != "cost"):
        return closest_window(site, now, planned_kw, throughput_weight, falls_short=True)
    return least

"""Prometheus metrics, in base units. A value that is unknown or in doubt is left out, never shown as zero."""

from collections.abc import Iterator, Mapping

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from microgrid_gateway import __version__
from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.enumerations import ISLANDED
from microgrid_gateway.information_model.points.schedule_nodes import PLAN
from microgrid_gateway.information_model.site import EMS, UTILITY, Site
from microgrid_gateway.optimizer.control.decision import Decision, Lost
from microgrid_gateway.optimizer.schedule import Outcome, Stage

from .alarms import Severity
from .security.certificate_store import CertificateStore
from .station import Station

_WATTS = 1000  # in a kW
_SOLVE_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)

Rows = Mapping[tuple[str, ...], float | None]


def registry_for(station: Station) -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Present(station))
    duration = Histogram(
        "microgrid_solve_duration_seconds",
        "Time from a stage's inputs to its schedule, forecast included.",
        ["stage"],
        buckets=_SOLVE_BUCKETS_S,
        registry=registry,
    )
    solves = Counter("microgrid_solves", "Solves that have ended.", ["stage", "outcome"], registry=registry)
    for stage in Stage:
        duration.labels(stage)
        for outcome in Outcome:
            solves.labels(stage, outcome)

    def count(decision: Decision) -> None:
        for solve in decision.solves:
            duration.labels(solve.stage).observe(solve.seconds)
            solves.labels(solve.stage, solve.outcome).inc()

    station.cycle.on_work.append(count)
    return registry


def gauge(name: str, help_text: str, labels: list[str], rows: Rows, scale: float = 1) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"microgrid_{name}", help_text, labels=labels)
    for key, value in rows.items():
        if value is not None:
            family.add_metric(key, value * scale)
    return family


def bill_metrics(actual: float, without_battery: float) -> bytes:
    """Apart from the registry, as the bills come from the store and a collector cannot wait for it."""
    registry = CollectorRegistry()
    for name, amount, help_text in (
        ("month_bill", actual, "The running monthly bill so far, in the tariff's currency."),
        ("month_bill_without_battery", without_battery, "What that would be without the batteries."),
    ):
        Gauge(f"microgrid_{name}", help_text, registry=registry).set(amount)
    return generate_latest(registry)


def _losable(site: Site) -> Iterator[tuple[str, Lost]]:
    yield EMS, Lost.PRICES
    yield from ((each.name, Lost.READING) for each in (*site.loads, *site.pv))
    for each in site.batteries:
        yield from ((each.name, what) for what in (Lost.BATTERY, Lost.SERVICE, Lost.CHARGE, Lost.DISCHARGE))


class _Present(Collector):
    """Reads the points at the moment of the scrape."""

    def __init__(self, station: Station) -> None:
        self._station = station

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield from self._power()
        yield from self._demand_charges()
        yield from self._health()
        yield gauge(
            "certificate_expiry_timestamp_seconds",
            "When the gateway's certificate, a trusted one or a revocation list expires. It is on real time.",
            ["owner", "name", "thumbprint"],
            CertificateStore(self._station.site.opcua.certs_dir).expiries(),
        )

    def _power(self) -> Iterator[GaugeMetricFamily]:
        site, number = self._station.site, self._station.live.number
        for name, ref, help_text in (
            ("utility_deviation_watts", refs.DEVIATION, "Measured less planned utility power."),
            ("utility_planned_watts", refs.PLANNED_UTILITY, "Utility power in the day-ahead plan."),
            ("utility_month_peak_watts", refs.MONTH_PEAK, "Highest quarter-hour mean of import this month."),
            ("utility_contract_watts", refs.CONTRACT, "Contracted power."),
        ):
            yield gauge(name, help_text, [], {(): number(ref)}, _WATTS)
        for name, template, scale, help_text in (
            ("battery_soc_ratio", refs.SOC, 0.01, "State of charge."),
            ("battery_setpoint_watts", refs.SETPOINT, _WATTS, "Setpoint in force, positive to discharge."),
            (
                "battery_planned_watts",
                f"{{}}/{PLAN}.ValMV.mag.f",
                _WATTS,
                "Battery power in the day-ahead plan.",
            ),
        ):
            rows: Rows = {(each.name,): number(template.format(each.name)) for each in site.batteries}
            yield gauge(name, help_text, ["battery"], rows, scale)
        kinds = {UTILITY: "utility"}
        for kind, assets in (("battery", site.batteries), ("pv", site.pv), ("load", site.loads)):
            kinds |= {each.name: kind for each in assets}
        rows = {(name, kind): number(refs.POWER.format(name)) for name, kind in kinds.items()}
        yield gauge(
            "power_watts", "Measured power: utility = load - pv - battery.", ["asset", "kind"], rows, _WATTS
        )
        rows = {(s.quantity, s.lead): s.rmse_kw for s in self._station.cycle.journal.accuracy.scores()}
        yield gauge(
            "forecast_rmse_watts", "Forecast error over the last week.", ["quantity", "lead"], rows, _WATTS
        )

    def _demand_charges(self) -> Iterator[GaugeMetricFamily]:
        charges = self._station.cycle.publisher.charges
        for name, figure, scale, help_text in (
            ("applies", "applies", 1, "1 while a demand charge applies."),
            ("peak_watts", "peak_kw", _WATTS, "The billing period's own peak."),
            ("billed_watts", "billed_kw", _WATTS, "Billed demand so far, after the floor and the ratchet."),
            ("paid_watts", "paid_kw", _WATTS, "The level up to which a window adds nothing to any bill."),
            ("limit_watts", "limit_kw", _WATTS, "The limit that control holds now."),
            ("window_mean_watts", "window_kw", _WATTS, "Mean import of the running window so far."),
            ("price_per_watt", "price_per_kw", 1 / _WATTS, "What a watt more adds to all bills."),
        ):
            rows: Rows = {(each.name,): getattr(each, figure) for each in charges}
            yield gauge(f"demand_{name}", help_text, ["charge"], rows, scale)

    def _health(self) -> Iterator[GaugeMetricFamily]:
        station = self._station
        site, cycle, measurements = station.commands.site_in_force, station.cycle, station.measurements
        rows: Rows = {(site.name, site.strategy, site.tariff.currency, __version__): 1}
        yield gauge("site_info", "The site.", ["site", "strategy", "currency", "version"], rows)
        rows = {(): bool(station.live.number(refs.FLAG))}
        yield gauge("schedule_valid", "The flag: 1 if the setpoints are to be carried out.", [], rows)
        losses = {(each.part, each.what) for each in cycle.decision.losses} if cycle.decision else set()
        rows = {key: key in losses for key in _losable(site)}
        yield gauge("degraded", "1 while control goes on without this.", ["part", "lost"], rows)
        rows = {(mode.value,): mode is station.commands.mode for mode in Mode}
        yield gauge("mode", "1 for the operating mode in force.", ["mode"], rows)
        asleep = cycle.decision.asleep if cycle.decision else ()
        sleeping = {ref for ref in measurements.needed if station.live.table[ref].device in asleep}
        awake = [ref for ref in measurements.needed if ref not in sleeping]
        rows = {(ref,): measurements.age_s(ref) for ref in awake}
        yield gauge(
            "measurement_age_seconds", "Time since a needed input was confirmed good.", ["point"], rows
        )
        rows = {(link.device.name,): link.fault is None for link in cycle.devices.links}
        yield gauge("device_up", "1 while a field device is connected.", ["device"], rows)
        rows = {
            (link.device.name,): not sleeping.isdisjoint(link.inputs) and set(link.inputs).isdisjoint(awake)
            for link in cycle.devices.links
        }
        yield gauge(
            "device_asleep", "1 while a device measures only arrays that are asleep.", ["device"], rows
        )
        active = [alarm.cause.severity for alarm in station.alarms.retained if alarm.active]
        rows = {(severity.name.lower(),): active.count(severity) for severity in Severity}
        yield gauge("alarms_active", "Alarms whose cause is present.", ["severity"], rows)
        yield gauge(
            "cycle_age_seconds", "Time since a control cycle last ended.", [], {(): station.cycle_age_s}
        )
        state = station.live.number(refs.ISLAND)
        rows = {(): None if state is None else state == ISLANDED}
        yield gauge("islanded", "1 while the utility breaker is open.", [], rows)
        rows = {(): station.live.number(refs.TIME_LEFT)}
        yield gauge("outage_time_left_seconds", "In an outage: time left at this load, without PV.", [], rows)

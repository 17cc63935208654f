"""Logical devices for the battery, PV, loads and the utility connection (IEC 61850-7-420)."""

from collections.abc import Iterator

from microgrid_gateway.information_model.assets import Battery, Load, PvArray
from microgrid_gateway.information_model.site import UTILITY, Site

from . import enumerations as enums
from .charge_nodes import demand_charges
from .common_nodes import BEH, DER_NAME_PLATE, OUTPUT_MODE, measured, system_nodes
from .data_classes import APC, ASG, DPC, ENG, ENS, ING, INS, MV, ORG, SPC, SPG, SPS, VSG, logical_node
from .data_classes import DataObject as Do
from .metering_nodes import energy_counters, meter
from .point import KW, KWH, PERCENT, PERCENT_PER_S, SECOND, VOLT, Origin, Point, Right
from .schedule_nodes import battery_schedules

# A reading beyond this multiple of a rating is a fault of the meter or the mapping, such as watts for kW.
_OVERLOAD = 1.5
# A load has no inverter to cap it, and a peak that is distrusted cannot be shaved.
_LOAD_OVERLOAD = 3
# Inverters draw a little at night, and meters have offsets.
_OFFSET = 0.05
_LEAST_LOAD_OFFSET_KW = 1
_PCC = f"{UTILITY}/DPCC1"


def _resource(der_type: int = enums.NOT_KNOWN) -> tuple[Do, ...]:
    """A site file gives neither a battery's chemistry nor anything's phases."""
    return (
        BEH,
        DER_NAME_PLATE,
        measured("DEROpSt", ENS, "Operating state", enumeration=enums.DER_STATE),
        Do("DERTyp", ENG, "Type of resource", enumeration=enums.DER_TYPE, value=der_type),
        Do(
            "PhsConnTyp", ENG, "How its phases are connected", enumeration=enums.PHASES, value=enums.NOT_KNOWN
        ),
        Do("OutEcpRef", ORG, "The point of common coupling", value=_PCC),
    )


def _function() -> tuple[Do, ...]:
    return (
        *OUTPUT_MODE,
        DER_NAME_PLATE,
        Do(
            "RmpRteUse",
            SPG,
            "Whether the gateway limits the ramp; it leaves that to the inverter",
            value=False,
        ),
        Do("InEcpRef", ORG, "The point of common coupling", value=_PCC),
    )


def _unstated_ratings() -> tuple[Do, ...]:
    """Mandatory for a generator or load, yet in no site file."""
    return (
        Do("VMaxRtg", ASG, "Highest rated voltage", unit=VOLT),
        Do("VMax", ASG, "Highest operating voltage", unit=VOLT),
        Do("WRmp", ASG, "Ramp rate, as a share of WMax", unit=PERCENT_PER_S),
    )


def battery(site: Site, each: Battery) -> Iterator[Point]:
    name, charge, discharge = each.name, each.max_charge_kw, each.max_discharge_kw
    hard, soft = each.soc_hard_pct, each.soc_soft_pct
    most = _OVERLOAD * max(charge, discharge)
    round_trip_pct = 100 * each.charge_efficiency * each.discharge_efficiency

    def limit(key: str, description: str, value: float, within: tuple[float, float]) -> Do:
        unit = PERCENT if key.endswith("Pct") else KW
        return Do(key, ASG, description, unit=unit, limits=within, value=value, right=Right.CONFIGURE)

    yield from system_nodes(site, name)
    yield from logical_node(
        name,
        "DSTO1",
        *_resource(),
        Do("EqSto", ORG, "An equivalent storage resource; there is none"),
        measured("UseSocPct", MV, "State of charge", PERCENT, (0, 100)),
        measured("EffWh", MV, "Capacity that the battery reports", KWH, (0, _OVERLOAD * each.capacity_kwh)),
        measured("AvlChaW", MV, "Charge power that the battery allows now", KW, (0, 10 * most)),
        measured("AvlDschW", MV, "Discharge power that the battery allows now", KW, (0, 10 * most)),
        Do("WhRtg", ASG, "Capacity, from 0 to 100 % state of charge", unit=KWH, value=each.capacity_kwh),
        Do("ChaWMaxRtg", ASG, "Charge rating", unit=KW, value=charge),
        Do("DschWMaxRtg", ASG, "Discharge rating", unit=KW, value=discharge),
        limit("ChaWMax", "Operating limit on charge power", charge, (0, charge)),
        limit("DschWMax", "Operating limit on discharge power", discharge, (0, discharge)),
        Do("UseWhMinPct", ASG, "Hard minimum of the state of charge", unit=PERCENT, value=hard[0]),
        Do("UseWhMaxPct", ASG, "Hard maximum of the state of charge", unit=PERCENT, value=hard[1]),
        Do("RntEffPct", ASG, "Round-trip efficiency", unit=PERCENT, value=round_trip_pct),
    )
    yield from logical_node(
        name,
        "DWGC1",
        *_function(),
        Do(
            "WSpt",
            APC,
            "Setpoint, positive to discharge",
            Origin.OUTPUT,
            KW,
            (-charge, discharge),
            right=Right.OPERATE,
        ),
        Do("ReqW", MV, "Power that the controller asks for, even when only observing", Origin.GATEWAY, KW),
        Do("RbW", MV, "The setpoint as read back from the battery", Origin.GATEWAY, KW, private=True),
        Do("InSvc", SPC, "Whether it is in service", Origin.GATEWAY, right=Right.OPERATE, private=True),
        Do("InUse", SPS, "Its own flag: whether control is using it", Origin.GATEWAY, private=True),
        Do("RvrtTms", ING, "How long a setpoint lasts unless it is renewed", Origin.OUTPUT, SECOND),
        limit("SocUseMinPct", "Soft minimum of the state of charge", soft[0], hard),
        limit("SocUseMaxPct", "Soft maximum of the state of charge", soft[1], hard),
    )
    yield from meter(name, 1, "Battery", "discharging", (-most, most))
    yield from energy_counters(name, "discharged", "charged")
    yield from battery_schedules(site, each)


def pv_array(site: Site, each: PvArray) -> Iterator[Point]:
    name, rated = each.name, each.rated_kw
    yield from system_nodes(site, name)
    yield from logical_node(
        name,
        "DGEN1",
        *_resource(enums.DER_PV),
        Do("WMaxRtg", ASG, "Rating", unit=KW, value=rated),
        Do("WMax", ASG, "Highest operating power", unit=KW, value=rated),
        *_unstated_ratings(),
        measured(
            "GnOpSt", ENS, "Generator state; deprecated by the standard", enumeration=enums.GENERATOR_STATE
        ),
        measured("OpTmsRs", INS, "Operating time since reset; deprecated by the standard", SECOND),
    )
    if each.curtailable:
        limit = Do(
            "WMaxSpt", APC, "Power limit; the rating when not curtailed", Origin.OUTPUT, KW, (0, rated)
        )
        yield from logical_node(name, "DWMX1", *_function(), limit)
    yield from meter(name, 1, "PV", "generating", (-_OFFSET * rated, _OVERLOAD * rated))
    yield from energy_counters(name, "generated", "drawn at night")


def load(site: Site, each: Load) -> Iterator[Point]:
    name, rated = each.name, each.rated_kw
    offset_kw = max(_OFFSET * (rated or site.utility.contracted_kw / 10), _LEAST_LOAD_OFFSET_KW)
    limits = (-offset_kw, _LOAD_OVERLOAD * rated if rated else _site_ceiling_kw(site))
    yield from system_nodes(site, name)
    yield from logical_node(
        name,
        "DLOD1",
        *_resource(),
        Do("WMaxRtg", ASG, "Rating", unit=KW, value=rated),
        Do("WMax", ASG, "Highest operating power", unit=KW, value=rated),
        Do("WOvPFRtg", ASG, "Rating when over-excited", unit=KW),
        Do("WUnPFRtg", ASG, "Rating when under-excited", unit=KW),
        Do("VMinRtg", ASG, "Lowest rated voltage", unit=VOLT),
        *_unstated_ratings(),
        Do("Crit", SPG, "Whether it is kept supplied in an outage", value=each.critical, private=True),
    )
    if each.shed_priority:
        position = Do(
            "Pos", DPC, "Commanded position of its switch", Origin.OUTPUT, enumeration=enums.POSITION
        )
        yield from logical_node(name, "CSWI1", *OUTPUT_MODE, position)
    total = Origin.GATEWAY if each.meters or each.derived else Origin.FIELD
    yield from meter(name, 1, "Load", "consuming", limits, total=total)
    for number, sub in enumerate(each.meters, start=2):
        yield from meter(name, number, f"{sub.name}:", "consuming", limits, sub.extras)
    yield from energy_counters(name, "fed back", "consumed")


def utility(site: Site) -> Iterator[Point]:
    most, contract = _site_ceiling_kw(site), site.utility.contracted_kw
    yield from system_nodes(site, UTILITY)
    yield from logical_node(
        UTILITY,
        "DPCC1",
        BEH,
        DER_NAME_PLATE,
        Do("AreaEpsEcpId", VSG, "The utility's name for this connection"),
        Do(
            "AreaEpsWMax",
            ASG,
            "Contracted power",
            unit=KW,
            limits=(0, most),
            value=contract,
            right=Right.CONFIGURE,
        ),
        Do(
            "MthPkSet",
            ASG,
            "This month's peak: write here to correct it",
            Origin.GATEWAY,
            KW,
            (0, most),
            right=Right.CONFIGURE,
            private=True,
        ),
        Do("ElcRefId", VSG, "The site's name", value=site.name),
        Do("VRef", ASG, "Nominal voltage, line to line", unit=VOLT, value=site.utility.nominal_v),
        Do("RefFrm", SPG, "Sign frame; false is the consumer's, in which import is positive", value=False),
        Do(
            "EcpIsldSt",
            ENS,
            "Whether the site is on the grid",
            Origin.GATEWAY,
            enumeration=enums.ISLAND_STATE,
        ),
    )
    yield from logical_node(
        UTILITY,
        "XCBR1",
        BEH,
        measured("Pos", DPC, "Breaker position", enumeration=enums.POSITION),
        measured("Loc", SPS, "Whether the breaker is under local control"),
        measured("OpCnt", INS, "Operations counted"),
        measured("BlkOpn", SPC, "Whether opening is blocked"),
        measured("BlkCls", SPC, "Whether closing is blocked"),
    )
    yield from meter(UTILITY, 1, "Utility", "importing", (-most, most))
    yield from energy_counters(UTILITY, "imported", "exported")
    yield from demand_charges(site, most)


def _site_ceiling_kw(site: Site) -> float:
    """Power that no meter of this site can really see. A contract may be exceeded, so this is generous."""
    ratings = [each.rated_kw for each in site.pv] + [each.rated_kw or 0 for each in site.loads]
    ratings += [max(each.max_charge_kw, each.max_discharge_kw) for each in site.batteries]
    return _LOAD_OVERLOAD * (site.utility.contracted_kw + sum(ratings))

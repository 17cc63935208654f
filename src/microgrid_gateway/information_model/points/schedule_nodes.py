"""Logical nodes for the schedules (IEC 61850-7-4, annex K) and for the energy management system."""

from collections.abc import Iterator

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import EMS, UTILITY, Site

from . import enumerations as enums
from .common_nodes import BEH, DER_NAME_PLATE, system_nodes
from .data_classes import (
    ASG,
    DOCUMENT,
    ENC,
    ENS,
    ING,
    INS,
    INSTANTS,
    MV,
    NUMBERS,
    ORG,
    ORS,
    SPC,
    SPG,
    SPS,
    TCS,
    TSG,
    VSS,
    logical_node,
)
from .data_classes import DataObject as Do
from .point import KW, PERCENT, SECOND, Origin, Point, Right, Unit

PLAN, CORRECTION = "FSCH1", "FSCH2"
_OURS = Origin.GATEWAY


def schedule_shapes(site: Site) -> dict[str, tuple[int, int]]:
    """Seconds per entry and most entries of each FSCH. A day can have 25 hours."""
    step_s = 60 * site.scheduling.day_ahead_step_min
    return {PLAN: (step_s, 25 * 3600 // step_s), CORRECTION: (300, 12)}


def battery_schedules(site: Site, battery: Battery) -> Iterator[Point]:
    name = battery.name
    for priority, (node, (step_s, entries)) in enumerate(schedule_shapes(site).items(), start=1):
        what = "Day-ahead plan" if node == PLAN else "Hour-ahead correction"
        yield from logical_node(
            name,
            node,
            BEH,
            Do("SchdSt", ENS, f"{what}: state", _OURS, enumeration=enums.SCHEDULE_STATE),
            Do("NxtStrTm", TCS, "Next start; invalid, as a schedule is published when it starts"),
            Do(
                "SchdEnaErr", ENS, "Error in enabling", enumeration=enums.SCHEDULE_ERROR, value=enums.NO_ERROR
            ),
            Do("EnaReq", SPC, "Enable request; status only, as the gateway makes the schedules", value=False),
            Do("DsaReq", SPC, "Disable request; status only", value=False),
            Do("ValMV", MV, f"{what}: battery power now", _OURS, KW),
            Do("SchdPrio", ING, "Priority; the higher one rules", value=priority),
            Do("NumEntr", ING, "Entries in use", _OURS),
            Do("SchdIntv", ING, "Length of an entry", unit=SECOND, value=step_s),
            Do("SchdReuse", SPG, "Whether the schedule repeats", value=False),
            Do("StrTm01", TSG, "Start of the first entry", _OURS),
            *(
                Do(f"ValASG{entry:03}", ASG, f"{what}: battery power in entry {entry}", _OURS, KW)
                for entry in range(1, entries + 1)
            ),
            Do("Tms", INSTANTS, f"{what}: start of each step", _OURS),
            Do("Ws", NUMBERS, f"{what}: battery power in each step", _OURS, KW),
            Do("Socs", NUMBERS, f"{what}: state of charge at the end of each step", _OURS, PERCENT),
        )
    yield from logical_node(
        name,
        "FSCC1",
        BEH,
        Do("ActSchdRef", ORS, "The schedule in force; empty if none is", _OURS),
        Do("CtlEnt", ORG, "What the schedules control", value=f"{name}/DWGC1.WSpt"),
        Do("Schd01", ORG, "A schedule that it chooses from", value=f"{name}/{PLAN}"),
        Do("Schd02", ORG, "A schedule that it chooses from", value=f"{name}/{CORRECTION}"),
    )


def ems(site: Site) -> Iterator[Point]:
    currency = site.tariff.currency
    price = Unit(f"{currency}/kWh", f"{currency} per kilowatt hour", None)
    # The standard has room for one resource, and for any number of functions.
    resource = f"{site.batteries[0].name}/DSTO1" if len(site.batteries) == 1 else None
    functions = [f"{each.name}/DWGC1" for each in site.batteries]
    functions += [f"{each.name}/DWMX1" for each in site.pv if each.curtailable]
    yield from system_nodes(site, EMS, proxy=False)
    yield from logical_node(
        EMS,
        "DPMC1",
        BEH,
        DER_NAME_PLATE,
        Do("DERRef", ORG, "The battery, if the site has exactly one", value=resource),
        *(
            Do(f"FctRef{n:02}", ORG, "A function that it directs", value=ref)
            for n, ref in enumerate(functions, 1)
        ),
        Do("OutEcpRef", ORG, "The point of common coupling", value=f"{UTILITY}/DPCC1"),
        Do(
            "SchdVld",
            SPS,
            "The flag: whether the setpoints are to be carried out",
            Origin.OUTPUT,
            private=True,
        ),
        Do("Hb", INS, "Heartbeat: counts control cycles, and wraps at 32767", Origin.OUTPUT, private=True),
        Do("Rsn", VSS, "Why the battery does what it does", _OURS, private=True),
        Do("Dgrd", SPS, "Whether control lacks a battery, a reading or prices", _OURS, private=True),
        Do("DgrdRsn", VSS, "What control lacks; empty if nothing", _OURS, private=True),
        Do("OpMod", ENC, "Operating mode", _OURS, enumeration=enums.MODE, right=Right.OPERATE, private=True),
        Do("ManEndTm", TCS, "When manual mode lapses", _OURS, private=True),
        Do("PlnW", MV, "Utility power that the day-ahead plan has for now", _OURS, KW, private=True),
        Do("DevW", MV, "Measured less planned utility power", _OURS, KW, private=True),
        Do("MthPkW", MV, "Highest quarter-hour mean of import seen this month", _OURS, KW, private=True),
        Do("IsldRemTms", MV, "In an outage: time left at this load, without PV", _OURS, SECOND, private=True),
        Do("PlnCnt", INS, "Day-ahead plans made since the gateway started", _OURS, private=True),
        Do("CorCnt", INS, "Hour-ahead corrections made since the gateway started", _OURS, private=True),
        Do("PlnNote", VSS, "Limits that the day-ahead plan met or missed", _OURS, private=True),
        Do("CorNote", VSS, "Limits that the last correction met or missed", _OURS, private=True),
        Do("PlnTms", INSTANTS, "Day-ahead plan: start of each step", _OURS),
        Do("PlnWs", NUMBERS, "Day-ahead plan: utility power in each step", _OURS, KW),
        Do("PlnPrcs", NUMBERS, "Day-ahead plan: import price in each step", _OURS, price),
        Do("DayTms", INSTANTS, "Day-ahead forecast: start of each step", _OURS),
        Do("DayLodWs", NUMBERS, "Day-ahead forecast: load in each step", _OURS, KW),
        Do("DayPvWs", NUMBERS, "Day-ahead forecast: PV in each step", _OURS, KW),
        Do("NearTms", INSTANTS, "Two-hour forecast: start of each step", _OURS),
        Do("NearLodWs", NUMBERS, "Two-hour forecast: load in each step", _OURS, KW),
        Do("NearPvWs", NUMBERS, "Two-hour forecast: PV in each step", _OURS, KW),
        Do(
            "Feed",
            DOCUMENT,
            "Takes forecasts or prices as a series file's text",
            Origin.COMMAND,
            right=Right.FEED,
        ),
    )

"""The enumerations of IEC 61850 that the model uses, and our own.

One that a device can supply has all the standard's literals. Some others have only those that we can show.
"""

from microgrid_gateway.information_model.operation import Mode

from .point import Enumeration

NOT_KNOWN = 98
_NOT_KNOWN = {NOT_KNOWN: "Not applicable or not known"}

ON, BLOCKED = 1, 2
BEHAVIOUR = Enumeration(
    "BehaviourModeKind", {ON: "on", BLOCKED: "blocked", 3: "test", 4: "test/blocked", 5: "off"}
)

OK, WARNING, ALARM = 1, 2, 3
HEALTH = Enumeration("HealthKind", {OK: "Ok", WARNING: "Warning", ALARM: "Alarm"})

OPEN, CLOSED = 1, 2
POSITION = Enumeration("Dbpos", {0: "intermediate-state", OPEN: "off", CLOSED: "on", 3: "bad-state"})

DER_RUNNING = 6
DER_USABLE = (3, 4, 5, DER_RUNNING)
DER_STATE = Enumeration(
    "DERStateKind",
    {
        1: "on but disconnected and not ready",
        2: "starting up",
        3: "disconnected and available",
        4: "disconnected and authorized",
        5: "synchronizing",
        DER_RUNNING: "running",
        7: "stopping and disconnecting under emergency conditions",
        8: "stopping",
        9: "disconnected and blocked",
        10: "disconnected and in maintenance",
        11: "failed",
        **_NOT_KNOWN,
    },
)

# The namespace file of 7-420 names this type but leaves out its literals. These follow OpenFMB's copy of it.
GENERATOR_STATE = Enumeration(
    "DERGeneratorStateKind",
    {
        1: "Not operating",
        2: "Operating",
        3: "Starting up",
        4: "Shutting down",
        5: "At disconnect level",
        6: "Ramping in power",
        7: "Ramping in reactive power",
        8: "Standby",
        **_NOT_KNOWN,
        99: "Other",
    },
)

DER_PV = 3
DER_TYPE = Enumeration("DERUnitKind", {DER_PV: "PV", **_NOT_KNOWN})

PHASES = Enumeration("PhaseKind", _NOT_KNOWN)

GRID_CONNECTED, ISLANDED = 3, 5
ISLAND_STATE = Enumeration(
    "ECPIslandStateKind",
    {
        GRID_CONNECTED: "Normal grid-connected configuration",
        ISLANDED: "Islanded condition 2 (islanded at PCC)",
    },
)

NOT_READY, RUNNING = 1, 4
SCHEDULE_STATE = Enumeration(
    "ScheduleStateKind", {NOT_READY: "Not ready", 2: "Start Time required", 3: "Ready", RUNNING: "Running"}
)

NO_ERROR = 1
SCHEDULE_ERROR = Enumeration("ScheduleEnablingErrorKind", {NO_ERROR: "None"})

MODE_NUMBERS = {Mode.AUTOMATIC: 1, Mode.MANUAL: 2, Mode.OBSERVE: 3}
MODE = Enumeration("OperatingModeKind", {number: mode.value for mode, number in MODE_NUMBERS.items()})

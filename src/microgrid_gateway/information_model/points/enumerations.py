"""The enumerations of IEC 61850 that the model uses, and our own."""

from microgrid_gateway.information_model.operation import Mode

from .point import Enumeration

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
        1: "not ready",
        2: "starting",
        3: "available",
        4: "authorized",
        5: "synchronizing",
        DER_RUNNING: "running",
        7: "emergency stop",
        8: "stopping",
        9: "blocked",
        10: "maintenance",
        11: "failed",
        98: "unknown",
    },
)

DER_PV = 3
DER_TYPE = Enumeration("DERUnitKind", {DER_PV: "PV", 5: "lithium-ion storage"})

GRID_CONNECTED, ISLANDED = 3, 5
ISLAND_STATE = Enumeration(
    "ECPIslandStateKind",
    {GRID_CONNECTED: "normal grid-connected", 4: "island behind the PCC", ISLANDED: "islanded at the PCC"},
)

NOT_READY, RUNNING = 1, 4
SCHEDULE_STATE = Enumeration(
    "ScheduleStateKind", {NOT_READY: "Not ready", 2: "Start Time required", 3: "Ready", RUNNING: "Running"}
)

NO_ERROR = 1
SCHEDULE_ERROR = Enumeration("ScheduleEnablingErrorKind", {NO_ERROR: "None"})

MODE_NUMBERS = {Mode.AUTOMATIC: 1, Mode.MANUAL: 2, Mode.OBSERVE: 3}
MODE = Enumeration("OperatingModeKind", {number: mode.value for mode, number in MODE_NUMBERS.items()})

"""A decision as the values that go to devices."""

from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.enumerations import CLOSED, OPEN
from microgrid_gateway.optimizer.control.decision import Decision

# The heartbeat must fit the 16-bit registers of small controllers.
_HEARTBEAT_WRAP = 2**15


def outputs(decision: Decision, revert_s: float, cycles: int) -> dict[str, float]:
    """In the order of writing: a reversion time before its setpoint, and the flag after both."""
    setpoints = decision.setpoints
    values: dict[str, float] = {}
    for name, power_kw in setpoints.battery_kw.items():
        values[refs.REVERT.format(name)] = round(revert_s)
        values[refs.SETPOINT.format(name)] = power_kw
    values |= {refs.PV_LIMIT.format(name): limit_kw for name, limit_kw in setpoints.pv_limit_kw.items()}
    values |= {
        refs.LOAD_SWITCH.format(name): CLOSED if on else OPEN for name, on in setpoints.connect.items()
    }
    return values | {refs.FLAG: decision.valid, refs.HEARTBEAT: cycles % _HEARTBEAT_WRAP}

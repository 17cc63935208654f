"""Takes each decision to the devices, or in observe mode keeps it from them."""

import logging
from collections.abc import Collection, Iterator, Mapping

from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.enumerations import CLOSED, OPEN
from microgrid_gateway.information_model.site import EMS
from microgrid_gateway.optimizer.control.decision import Basis, Decision

from .alarms import Cause
from .field.devices import Field

_log = logging.getLogger(__name__)

# The heartbeat must fit the 16-bit registers of small controllers.
_HEARTBEAT_WRAP = 2**15
_NOT_TAKEN = "A battery has not taken the last standby, and may go on until its setpoint reverts"


class Actuator:
    def __init__(self, devices: Field, revert_s: float) -> None:
        self._devices, self._revert_s = devices, revert_s
        self._beats = 0
        self._in_charge = False  # a battery may still hold an order of ours other than standby
        self.ordered_kw: Mapping[str, float] = {}  # what the batteries and arrays should be following

    async def command(self, decision: Decision, runaways: Collection[str] = ()) -> dict[str, float]:
        """Returns the output points' values. ``runaways`` are batteries that run against their orders."""
        self._devices.observing = False
        out = decision.setpoints
        self.ordered_kw = {**out.pv_limit_kw, **({} if out.basis is Basis.ISLAND else out.battery_kw)}
        values = self._values(decision)
        taken = await self._devices.write(values, runaways)
        self._in_charge = decision.valid or (self._in_charge and not taken)
        return values

    async def observe(self, standby: Decision, runaways: Collection[str]) -> dict[str, float]:
        """Writes nothing, except standby to let go of the batteries."""
        if self._in_charge:
            values = await self.command(standby, runaways)
        else:
            values = self._values(standby)
        if not self._in_charge:
            await self._devices.write({})  # so that nothing is left to read back
        self._devices.observing, self.ordered_kw = True, {}
        return {ref: values[ref] for ref in (refs.FLAG, refs.HEARTBEAT)}

    async def insist(self, standby: Decision) -> None:
        """A last try before stopping, as no later cycle will make up for a lost write."""
        if self._in_charge:
            await self._devices.connect()
            await self.command(standby)
        if self._in_charge:
            _log.error(_NOT_TAKEN)

    def causes(self) -> Iterator[Cause]:
        if self._devices.observing and self._in_charge:
            yield Cause("release", EMS, _NOT_TAKEN)

    def _values(self, decision: Decision) -> dict[str, float]:
        """In the order of writing: a reversion time before its setpoint, and the flag after both."""
        setpoints, self._beats = decision.setpoints, (self._beats + 1) % _HEARTBEAT_WRAP
        values: dict[str, float] = {}
        for name, power_kw in setpoints.battery_kw.items():
            values[refs.REVERT.format(name)] = round(self._revert_s)
            values[refs.SETPOINT.format(name)] = power_kw
        values |= {refs.PV_LIMIT.format(name): limit_kw for name, limit_kw in setpoints.pv_limit_kw.items()}
        values |= {
            refs.LOAD_SWITCH.format(name): CLOSED if on else OPEN for name, on in setpoints.connect.items()
        }
        return values | {refs.FLAG: decision.valid, refs.HEARTBEAT: self._beats}

"""Writes to an IED: what may be sent, and when."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime

from open61850.mms import ControlError, Origin, operate
from open61850.mms import control as library

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality

from .authority import Authority
from .model import REFUSALS, Ied, RefusedError, Variable, refusal_words
from .values import encoded

_CATEGORIES = {
    "station-control": library.OR_CAT_STATION_CONTROL,
    "remote-control": library.OR_CAT_REMOTE_CONTROL,
    "automatic-station": library.OR_CAT_AUTOMATIC_STATION,
    "automatic-remote": library.OR_CAT_AUTOMATIC_REMOTE,
}
_AT_ONCE = datetime(1970, 1, 1, tzinfo=UTC)  # for a control that could be time-activated
_POSITION_REACHED = "position-reached"
# A device gives its reason before it refuses, so there is little to wait for.
_REASON_WAIT_S = 0.02
_FAILURES = (RefusedError, LookupError, ValueError, *REFUSALS)


class Commands:
    def __init__(self, ied: Ied, device: Device) -> None:
        self._ied, self._timeout_s = ied, device.timeout_s
        self._origin = Origin(_CATEGORIES[device.originator], b"microgrid-gateway")
        self._authorities: dict[str, Authority] = {}
        self._closing_values: dict[str, bool] = {}
        self._reversion_times: set[str] = set()
        for ref, binding in device.points.items():
            output = [ied.references[node] for node in (binding.node, binding.readback) if node]
            if output[0].is_writable:
                self._authorities[binding.node] = Authority(ied, output, "remote" in device.originator)
            if ref.endswith(refs.LOAD_SWITCH.format("")):
                self._closing_values[binding.node] = binding.sign > 0
            if ref.endswith(refs.REVERT.format("")):
                self._reversion_times.add(binding.node)
        # Switches that get no close until the gateway has opened them again, with any refusal behind that.
        self._barred: dict[str, str | None] = {}
        self._began_s = 0.0

    def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        """Returns the reason for each refused node."""
        refused, self._began_s = {}, time.monotonic()
        for node, value in values.items():
            try:
                self._write(node, value)
            except _FAILURES as error:
                refused[node] = refusal_words(error)
        return refused

    def _write(self, node: str, value: float | bool) -> None:
        attribute = self._ied.locate(self._ied.references[node])
        if node not in self._authorities:
            raise RefusedError("it is neither a control nor a setting")
        # Repeating these would wear a switch's relay, or the flash memory that holds a setting.
        if node in self._closing_values or node in self._reversion_times:
            (shown,) = self._ied.read([node])
            if shown.quality is Quality.GOOD and shown.value == value:
                return
        if node not in self._closing_values:
            # Only a close is held back on a doubt. A standby must get its chance.
            self._authorities[node].check()
            self._send(attribute, value)
        elif value == self._closing_values[node]:
            is_known = shown.quality is Quality.GOOD or node not in self._ied.sources
            self._close(node, attribute, None if is_known else f"its position is in doubt: {shown.detail}")
        else:
            self._open(node, attribute)

    def _open(self, node: str, attribute: Variable) -> None:
        """Tried in every cycle. If it fails and the switch opens all the same, someone else has opened it."""
        try:
            self._authorities[node].check()
            if self._send(attribute, not self._closing_values[node]):
                self._barred.pop(node, None)
        except _FAILURES as error:
            self._barred[node] = f"the gateway could not open it: {refusal_words(error)}"
            raise

    def _close(self, node: str, attribute: Variable, doubt: str | None) -> None:
        """Tried once. A second try could meet a fault that tripped the switch, or someone at work on it."""
        if node not in self._barred:
            try:
                if not (doubt := self._authorities[node].check() or doubt):
                    self._send(attribute, self._closing_values[node])
                    self._barred[node] = None
            except _FAILURES as error:
                self._barred[node] = refusal_words(error)
            if node not in self._barred:
                raise RefusedError(doubt)
        if why := self._barred[node]:
            raise RefusedError(f"{why}; the gateway will not close it, so close it by hand when that is safe")

    def _send(self, attribute: Variable, value: float | bool) -> bool:
        """False if a switch was in that position already."""
        if attribute.path[1] == "CO":
            # A slow switch must not hold up the cycle, and reading it back shows whether it moved.
            wait_s = max(0, self._began_s + self._timeout_s / 4 - time.monotonic())
            return self._operate(attribute, value, wait_s)
        if attribute.path[1] != "SP":
            raise RefusedError("it belongs to a setting group, which the gateway does not edit")
        self._ied.client.write(attribute.name, encoded(value, self._ied.type_of(attribute)))
        return True

    def _operate(self, attribute: Variable, value: float | bool, wait_s: float) -> bool:
        ied = self._ied
        control, oper, ctl_val = (attribute.up_to(length) for length in (3, 4, 5))
        try:
            # The library reads ctlModel each time, so a device that is reconfigured is followed.
            operate(
                ied.client,
                control.name,
                encoded(value, ied.type_of(ctl_val)),
                origin=self._origin,
                oper_tm=_AT_ONCE if ied.type_of(oper.member("operTm")) else None,
                termination_timeout=wait_s,
                error_grace=_REASON_WAIT_S,
            )
        except ControlError as error:
            cause = error.last_appl_error.add_cause_name if error.last_appl_error else None
            if cause == _POSITION_REACHED:
                return False
            if cause or error.stage != "termination":
                raise RefusedError(f"{error.stage}: {cause}" if cause else str(error)) from None
        return True

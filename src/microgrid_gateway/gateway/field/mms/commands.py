"""Writes to an IED: what may be sent, and when."""

import math
import time
from collections.abc import Mapping

from open61850.mms import Origin
from open61850.mms import control as library

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality

from .authority import Authority
from .control import Control
from .model import REFUSALS, Ied, RefusedError, Source, Variable, refusal_words
from .values import encoded, twin

_CATEGORIES = {
    "station-control": library.OR_CAT_STATION_CONTROL,
    "remote-control": library.OR_CAT_REMOTE_CONTROL,
    "automatic-station": library.OR_CAT_AUTOMATIC_STATION,
    "automatic-remote": library.OR_CAT_AUTOMATIC_REMOTE,
}
_FAILURES = (RefusedError, LookupError, ValueError, *REFUSALS)


class Commands:
    def __init__(self, ied: Ied, device: Device) -> None:
        self._ied, self._timeout_s = ied, device.timeout_s
        self._origin = Origin(_CATEGORIES[device.originator], b"microgrid-gateway")
        self._authorities: dict[str, Authority] = {}
        self._controls: dict[str, Control] = {}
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
            self._send(node, attribute, value)
        elif value == self._closing_values[node]:
            is_known = shown.quality is Quality.GOOD or node not in self._ied.sources
            self._close(node, attribute, None if is_known else f"its position is in doubt: {shown.detail}")
        else:
            self._open(node, attribute)

    def _open(self, node: str, attribute: Variable) -> None:
        """Tried in every cycle. If it fails and the switch opens all the same, someone else has opened it."""
        try:
            self._authorities[node].check()
            if self._send(node, attribute, not self._closing_values[node]):
                self._barred.pop(node, None)
        except _FAILURES as error:
            self._barred[node] = f"the gateway could not open it: {refusal_words(error)}"
            raise

    def _close(self, node: str, attribute: Variable, doubt: str | None) -> None:
        """Tried once. A second try could meet a fault that tripped the switch, or someone at work on it."""
        if failure := self._controls[node].failure if node in self._controls else None:
            self._barred.setdefault(node, f"the gateway could not open it: {failure}")
        if node not in self._barred:
            try:
                if not (doubt := self._authorities[node].check() or doubt):
                    self._send(node, attribute, self._closing_values[node])
                    self._barred[node] = None
            except _FAILURES as error:
                self._barred[node] = refusal_words(error)
            if node not in self._barred:
                raise RefusedError(doubt)
        if why := self._barred[node] or failure:
            raise RefusedError(f"{why}; the gateway will not close it, so close it by hand when that is safe")

    def _send(self, node: str, attribute: Variable, value: float | bool) -> bool:
        """False if a switch was in that position already."""
        if attribute.path[1] == "CO":
            return self._operate(node, attribute, value)
        if attribute.path[1] != "SP":
            raise RefusedError("it belongs to a setting group, which the gateway does not edit")
        self._ied.client.write(attribute.name, encoded(value, self._ied.type_of(attribute)))
        return True

    def _operate(self, node: str, attribute: Variable, value: float | bool) -> bool:
        if node not in self._controls:
            self._controls[node] = Control(self._ied, attribute.up_to(3), self._origin, self._timeout_s)
        control = self._controls[node]
        data = encoded(value, self._ied.type_of(attribute.up_to(5)), **self._twin(attribute, value))
        # Once the value is in force it is sent again, or an IED that omits terminations would revert.
        if control.holds_back(data) and not self._shows(node, value):
            return True
        return control.operate(data, self._began_s)

    def _twin(self, attribute: Variable, value: float) -> dict[str, float]:
        """A command with both i and f must say the same in each, as the IED may act on either."""
        node, _, name, *_ = attribute.path
        scaling = Variable(attribute.device, (node, "CF", name, "sVC"))
        if len(list(self._ied.members(attribute.up_to(5)))) < 2 or not self._ied.type_of(scaling):
            return {}
        sources = [Source(scaling.member(each), scaling) for each in ("scaleFactor", "offset")]
        factor, offset = (each.value for each in self._ied.read_sources(sources))
        if not (isinstance(factor, float) and isinstance(offset, float) and math.isfinite(factor + offset)):
            raise RefusedError("its scaling, sVC, cannot be read")
        # A factor of zero is one that was never set.
        return twin(value, attribute.path[-1], factor, offset) if factor else {}

    def _shows(self, node: str, value: float | bool) -> bool:
        """True also where the control has no status to say otherwise."""
        (shown,) = self._ied.read([node])
        if shown.quality is not Quality.GOOD or not isinstance(shown.value, int | float):
            return True
        return math.isclose(shown.value, value, rel_tol=0.005, abs_tol=0.5 * isinstance(shown.value, int))

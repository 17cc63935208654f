"""Writes to an IED: a control by the sequence that its ctlModel asks for, a setting by a plain write."""

import time
from collections.abc import Collection, Mapping
from datetime import UTC, datetime

from open61850.mms import ControlError, Origin, operate
from open61850.mms.control import OR_CAT_AUTOMATIC_STATION

from microgrid_gateway.information_model.points.sample import Quality

from .model import REFUSALS, Ied, Variable, refusal_words
from .values import encoded

_ORIGIN = Origin(OR_CAT_AUTOMATIC_STATION, b"microgrid-gateway")
_AT_ONCE = datetime(1970, 1, 1, tzinfo=UTC)  # for a control that could be time-activated
_POSITION_REACHED = "position-reached"
# A device gives its reason before it refuses, so there is little to wait for.
_REASON_WAIT_S = 0.02


def write(
    ied: Ied, values: Mapping[str, float | bool], on_change: Collection[str], patience_s: float
) -> dict[str, str]:
    """Returns the reason for each refused node. Those ``on_change`` are left alone if they show the value.

    Commands with enhanced security get ``patience_s`` in all to report their end. A slow switch must not
    hold up the cycle, and reading it back shows whether it moved.
    """
    refused, waited_until_s = {}, time.monotonic() + patience_s
    for node, value in values.items():
        if node in on_change:
            (shown,) = ied.read([node])
            if shown.quality is Quality.GOOD and shown.value == value:
                continue
        try:
            attribute = ied.locate(reference := ied.references[node])
            if reference.is_control:
                _operate(ied, attribute, value, max(0, waited_until_s - time.monotonic()))
            elif attribute.path[1] == "SP":
                ied.client.write(attribute.name, encoded(value, ied.type_of(attribute)))
            else:
                refused[node] = "it belongs to a setting group, which the gateway does not edit"
        except (LookupError, ValueError, *REFUSALS) as error:
            refused[node] = refusal_words(error)
    return refused


def _operate(ied: Ied, attribute: Variable, value: float | bool, wait_s: float) -> None:
    control, oper, ctl_val = (attribute.up_to(length) for length in (3, 4, 5))
    try:
        # The library reads ctlModel each time, so a device that is reconfigured is followed.
        operate(
            ied.client,
            control.name,
            encoded(value, ied.type_of(ctl_val)),
            origin=_ORIGIN,
            oper_tm=_AT_ONCE if ied.type_of(oper.member("operTm")) else None,
            termination_timeout=wait_s,
            error_grace=_REASON_WAIT_S,
        )
    except ControlError as error:
        cause = error.last_appl_error.add_cause_name if error.last_appl_error else None
        if cause == _POSITION_REACHED or (error.stage == "termination" and cause is None):
            return
        raise ValueError(f"{error.stage}: {cause}" if cause else str(error)) from None

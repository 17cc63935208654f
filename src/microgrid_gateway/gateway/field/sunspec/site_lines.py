"""The lines of a site file that map a scanned device."""

import json
from collections.abc import Mapping

from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.site import UTILITY

from . import nodes
from .controls import limit_control, rated, storage_control
from .equipment import Equipment, Unavailable

# The names that `init` gives.
_BATTERY, _ARRAY = "ESS1", "PV1"
_TO_KW = ", scale = 0.001"
_PV_AND_STORAGE = 82  # model 120's DERTyp
_EXPORT_POSITIVE = ("SOLAREDGE",)


async def site_lines(equipment: Equipment, keys: Mapping[str, str | int]) -> list[str]:
    """``keys`` say how the device is reached. Empty if it has no meter, inverter or storage."""
    has_storage = await equipment.soc_pct() is not None
    name = "Battery" if has_storage else "Inverter" if await equipment.block("inverter") else "Meter"
    points = await (_storage(equipment) if has_storage else _pv(equipment)) + await _meters(equipment)
    if all(line.startswith("#") for line in points):
        return []
    table = {"name": name, **keys, "preset": "sunspec"}
    head = [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    return ["[[devices]]", *head, "", "[devices.points]", *points]


async def _pv(equipment: Equipment) -> list[str]:
    if not await equipment.block("inverter"):
        return []
    lines = [
        f"# Put your array's name in place of {_ARRAY}.",
        _binding(refs.POWER.format(_ARRAY), nodes.PV_POWER, _TO_KW),
    ]
    for counter in ("WH", "TotWhInj"):
        if await equipment.number("inverter", counter) is not None:
            lines.append(_binding(f"{_ARRAY}/MMTR1.SupWh.actVal", f"inverter.{counter}"))
    try:
        await limit_control(equipment)
    except Unavailable as why:
        return [*lines, f"# It cannot be curtailed: {why}."]
    advice = "# To curtail it, give the array curtailable = true, and take the # off the next line."
    return [*lines, advice, "# " + _binding(refs.PV_LIMIT.format(_ARRAY), nodes.PV_LIMIT, _TO_KW)]


async def _storage(equipment: Equipment) -> list[str]:
    lines = [f"# Put your battery's name in place of {_BATTERY}."]
    power = _binding(refs.POWER.format(_BATTERY), "inverter.W", _TO_KW)
    if await equipment.number("inverter", "W") is None:
        lines.append("# The device shows no AC power. Map the battery's power from a meter.")
    elif await equipment.block(160) or await equipment.number(120, "DERTyp") == _PV_AND_STORAGE:
        advice = "# This looks like a hybrid inverter. Use the next line only if no PV is connected to it."
        lines += [advice, f"# {power}"]
    else:
        lines.append(power)
    lines.append(_binding(refs.SOC.format(_BATTERY), nodes.SOC))
    if await equipment.der_state() is not None:
        lines.append(_binding(refs.BATTERY_STATE.format(_BATTERY), nodes.STATE))
    try:
        control = await rated(await storage_control(equipment), equipment)
        control.order(0, revert_s=1)  # only to see that it has the rating and scale factor for one
    except Unavailable as why:
        return [*lines, f"# It cannot be commanded: {why}."]
    setpoint = _binding(refs.SETPOINT.format(_BATTERY), nodes.SETPOINT, _TO_KW)
    if control.block[control.timer] is None:
        return [
            *lines,
            "# It has no reversion timer, so it would keep its last setpoint if the gateway died.",
            "# Use the next line only if something else then stops it.",
            f"# {setpoint}",
        ]
    return [
        *lines,
        f"# Through model {control.block.model.id}. Prove its sign and its timer with `commission`.",
        setpoint,
        _binding(refs.REVERT.format(_BATTERY), nodes.REVERSION, f', readback = "{nodes.REVERSION}"'),
    ]


async def _meters(equipment: Equipment) -> list[str]:
    if not (meter := await equipment.block("meter")):
        return []
    # An inverter may list a meter that is not fitted, whose steady 0 W would pass for a reading.
    if meter["W"] is None or (meter["Hz"] == 0 and meter["W"] == 0 and await equipment.block("inverter")):
        return ["# Its meter measures nothing, and may not be connected."]
    common = await equipment.block(1)
    is_reversed = common is not None and str(common["Mn"]).upper().startswith(_EXPORT_POSITIVE)
    lines = [
        "# If this meter is at the utility connection. Import must read positive: `sign` turns it round.",
        _binding(refs.POWER.format(UTILITY), "meter.W", f"{_TO_KW}, sign = {-1 if is_reversed else 1}"),
    ]
    for ref, counter in ((refs.IMPORTED, "TotWhImp"), (refs.EXPORTED, "TotWhExp")):
        if meter[counter] is not None:
            lines.append(_binding(ref, f"meter.{counter}"))
    if await equipment.block("meter", 2):
        lines.append("# The device has more meters. The power of the second is meter#2.W.")
    return lines


def _binding(ref: str, node: str, more: str = "") -> str:
    return f'"{ref}" = {{ node = "{node}"{more} }}'

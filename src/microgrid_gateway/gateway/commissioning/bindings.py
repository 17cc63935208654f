"""Lines for the site file that undo a wrong sign or scale."""

import json
import math

from microgrid_gateway.information_model.connections import Binding
from microgrid_gateway.information_model.points.point import Origin

from .wiring import Wiring


def mended_binding(wiring: Wiring, ref: str, gain: float) -> str:
    """``gain`` is what a meter reads of the truth, or what a battery does of its setpoint."""
    binding = wiring.devices_of(ref)[0].points[ref]
    is_written = wiring.table[ref].origin is Origin.OUTPUT
    scale = binding.scale * abs(gain) if is_written else binding.scale / abs(gain)
    keys = binding.model_dump(exclude_defaults=True)
    keys |= {"scale": float(f"{scale:.4g}"), "sign": -1}
    if math.isclose(scale, 1):
        del keys["scale"]
    if binding.sign * gain > 0 or binding.charge_node:
        del keys["sign"]
    if binding.charge_node and gain < 0:  # it has no sign to turn, so the directions change places
        keys |= {"node": binding.charge_node, "charge_node": binding.node}
        for mode in keys.get("modes", ()):
            if "charge" in mode:
                mode["charge"], mode["discharge"] = mode["discharge"], mode["charge"]
    ordered = {key: keys[key] for key in Binding.model_fields if key in keys}
    return f"{_toml(ref)} = {_toml(ordered)}"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value, ensure_ascii=False)  # JSON's escapes are TOML's too

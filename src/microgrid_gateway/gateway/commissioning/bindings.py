"""Lines for the site file that undo a wrong sign or scale."""

import json
import math

from microgrid_gateway.information_model.points.point import Origin

from .wiring import Wiring


def mended_binding(wiring: Wiring, ref: str, gain: float) -> str:
    """``gain`` is what a meter reads of the truth, or what a battery does of its setpoint."""
    binding = wiring.devices_of(ref)[0].points[ref]
    is_written = wiring.table[ref].origin is Origin.OUTPUT
    scale = binding.scale * abs(gain) if is_written else binding.scale / abs(gain)
    keys = [f"node = {_quoted(binding.node)}"]
    if not math.isclose(scale, 1):
        keys.append(f"scale = {scale:.4g}")
    if binding.sign * gain < 0:
        keys.append("sign = -1")
    if binding.readback:
        keys.append(f"readback = {_quoted(binding.readback)}")
    return f"{_quoted(ref)} = {{ {', '.join(keys)} }}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # JSON's escapes are TOML's too

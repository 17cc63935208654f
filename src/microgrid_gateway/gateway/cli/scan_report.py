"""What `scan` found, as text or as JSON."""

from typing import Any

from microgrid_gateway.gateway.field.sunspec.models import HEADER, Block
from microgrid_gateway.gateway.field.sunspec.scan import Scan


def as_dict(scan: Scan) -> dict[str, Any]:
    models = [
        {
            "id": block.model.id,
            "label": block.model.label,
            "address": block.model.address,
            "length": block.model.length,
            "points": block.values,
        }
        for block in scan.blocks
    ]
    return {"base": scan.base, "models": models, "notes": scan.notes, "site_file": "\n".join(scan.site_lines)}


def as_text(scan: Scan) -> str:
    lines = [f"SunSpec map at register {scan.base}. Points that are not implemented are left out."]
    for block in scan.blocks:
        model = block.model
        label = model.label or "no definition is known"
        lines += ["", f"Model {model.id}: {label} (at {model.address}, length {model.length})", *_rows(block)]
    for note in scan.notes:
        lines += ["", note]
    if scan.site_lines:
        lines += ["", "For the site file:", "", *scan.site_lines]
    else:
        lines += ["", "It shows no meter, inverter or storage, so there is nothing for the site file."]
    return "\n".join(lines)


def _rows(block: Block) -> list[str]:
    """Curves and other repeated groups run to hundreds of points, which only the JSON has."""
    shown = {
        name: value
        for name, value in block.values.items()
        if value is not None and block.points[name].offset >= HEADER and block.points[name].type != "sunssf"
    }
    single = {name: value for name, value in shown.items() if "[" not in name}
    width = max(map(len, single), default=0)
    rows = [f"  {name:{width}}  {_in_words(block, name, value)}".rstrip() for name, value in single.items()]
    if repeated := len(shown) - len(single):
        rows.append(f"  and {repeated} in repeated groups, which --json shows")
    return rows


def _in_words(block: Block, name: str, value: float | str) -> str:
    point = block.points[name]
    if isinstance(value, str):
        return repr(value)[1:-1]  # a device's text must not steer the terminal
    if point.type.startswith("bitfield"):
        bits = [point.symbols.get(bit, f"bit {bit}") for bit in range(32) if int(value) >> bit & 1]
        return f"{value} ({', '.join(bits)})" if bits else "0"
    if value in point.symbols:
        return f"{value} ({point.symbols[int(value)]})"
    return f"{value:,.15g} {point.units}"

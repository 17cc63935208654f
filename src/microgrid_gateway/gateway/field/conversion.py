"""Between a device's numbers and the gateway's: scale, sign, and switch positions."""

from microgrid_gateway.information_model.connections import Binding
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.enumerations import CLOSED, OPEN, POSITION
from microgrid_gateway.information_model.points.point import Kind, Point


def from_device(point: Point, binding: Binding, raw: object) -> object:
    """What cannot be converted is passed on, to be found implausible."""
    if isinstance(raw, bool):
        state = raw == (binding.sign > 0)
        return (CLOSED if state else OPEN) if point.enumeration is POSITION else state
    if isinstance(raw, int | float) and point.kind is not Kind.BOOL:
        return raw * binding.factor * binding.sign + 0.0  # adding zero turns -0.0 into 0.0
    return raw


def to_device(point: Point, binding: Binding, value: float) -> float | bool:
    if point.enumeration is POSITION:
        return (value == CLOSED) == (binding.sign > 0)
    if point.kind is Kind.BOOL:
        return bool(value) == (binding.sign > 0)
    return value / binding.factor * binding.sign + 0.0


def agrees(point: Point, binding: Binding, written: float | bool, shown: object) -> bool:
    """Whether a value read back is the one written, allowing for the device's resolution."""
    if not isinstance(shown, int | float):
        return False
    if isinstance(written, bool):
        # The written node shows 0 or 1 as written. A position's own node counts as the standard does.
        counted = point.enumeration is POSITION and binding.readback and not isinstance(shown, bool)
        return shown == ((CLOSED if written == (binding.sign > 0) else OPEN) if counted else written)
    if point.ref == refs.HEARTBEAT and isinstance(shown, int):
        # A life bit toggles, and a counter wraps at a multiple of what the smallest integer holds.
        return (round(written) - shown) % (2 if isinstance(shown, bool) else 2**7) == 0
    if isinstance(shown, bool):
        return False  # false is not a power of zero
    low, high = point.limits or (0, 0)
    return abs(shown - written) <= max(
        0.005 * (high - low) / binding.factor, 0.5 * isinstance(shown, int), 1e-6
    )

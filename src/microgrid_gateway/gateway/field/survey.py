"""Reads every mapped node of a device once, for commissioning. It writes nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.point import Point
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import Site

from .conversion import from_device
from .deadline import deadline
from .driver import DeviceError, Reading, discard
from .drivers import driver_for
from .link import connect_timeouts, describe


@dataclass(frozen=True)
class Finding:
    ref: str
    text: str
    ok: bool


async def survey(site: Site, device: Device, table: Mapping[str, Point]) -> list[Finding]:
    """Raises DeviceError if the device cannot be reached."""
    driver = driver_for(site, device)
    try:
        async with deadline(connect_timeouts(device) * device.timeout_s):
            await driver.connect()
            readings = dict(zip(device.nodes, await driver.read(device.nodes), strict=True))
    except Exception as error:
        raise DeviceError(describe(error)) from error
    finally:
        await discard(driver, device.timeout_s)

    findings = []
    for ref, binding in device.points.items():
        point, reading = table[ref], readings[binding.readback or binding.node]
        if reading.quality is not Quality.GOOD:
            findings.append(_doubtful(ref, binding.readback or binding.node, reading))
            continue
        try:
            value = point.accept(from_device(point, binding, reading.value))
        except (TypeError, ValueError) as error:
            findings.append(
                Finding(ref, f"implausible: {str(error).strip()}. Check scale and sign", ok=False)
            )
            continue
        if point.enumeration and isinstance(value, int):
            value = point.enumeration.members[value]
        text = f"{value:g}" if isinstance(value, float) else str(value)
        findings.append(Finding(ref, f"{text} {point.unit.symbol}" if point.unit else text, ok=True))
    if device.heartbeat and readings[device.heartbeat].quality is not Quality.GOOD:
        findings.append(_doubtful("heartbeat", device.heartbeat, readings[device.heartbeat]))
    return findings


def _doubtful(ref: str, node: str, reading: Reading) -> Finding:
    return Finding(ref, f"{node} {reading.quality.words} ({reading.detail})", ok=False)

"""Reads every mapped node of a device once, for commissioning. It writes nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

from microgrid_gateway.information_model.connections import Binding, Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.point import Origin, Point
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.profile import load_profile
from microgrid_gateway.information_model.site import Site

from .conversion import from_device, to_device
from .deadline import deadline
from .driver import DeviceError, Inspectable, Listener, Reading, discard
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
    outputs = {ref: binding for ref, binding in device.points.items() if table[ref].origin is Origin.OUTPUT}
    misfits: dict[str, str] = {}
    offset_s = None
    listen_s = site.control.max_age_s if isinstance(driver, Listener) else 0
    try:
        async with deadline(connect_timeouts(device) * device.timeout_s + listen_s):
            await driver.connect()
            if isinstance(driver, Listener):
                await driver.listen(listen_s)
            readings = dict(zip(device.nodes, await driver.read(device.nodes), strict=True))
            if isinstance(driver, Inspectable):
                zeros = {each.node: to_device(table[ref], each, 0) for ref, each in outputs.items()}
                misfits, offset_s = await driver.misfits(zeros), await driver.clock_offset_s()
                if device.is_modbus:
                    misfits |= await _misfits_at_limits(driver, outputs, table)
    except Exception as error:
        raise DeviceError(describe(error)) from error
    finally:
        await discard(driver, device.timeout_s)

    findings = []
    for ref, binding in device.points.items():
        point, reading = table[ref], readings[binding.readback or binding.node]
        if device.is_mqtt and ref in outputs and not binding.readback:
            findings.append(Finding(ref, f"is published to {binding.node}, and not read back", ok=True))
            continue
        if reading.quality is not Quality.GOOD:
            findings.append(_doubtful(ref, binding.readback or binding.node, reading))
            continue
        if ref in outputs and (why := misfits.get(binding.node)):
            findings.append(Finding(ref, f"{binding.node} cannot be written: {why}. Map another", ok=False))
            continue
        if ref == refs.HEARTBEAT and isinstance(reading.value, bool):
            findings.append(Finding(ref, f"{reading.value}, a life bit", ok=True))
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
    if offset_s is not None:
        findings.append(Finding("clock", _offset_in_words(offset_s), ok=True))
    if device.profile and not load_profile(device.profile).tested_on_device:
        advice = "it has not met the real device, so compare these values with the device's display"
        findings.append(Finding("profile", advice, ok=True))
    return findings


async def _misfits_at_limits(
    driver: Inspectable, outputs: Mapping[str, Binding], table: Mapping[str, Point]
) -> dict[str, str]:
    """A register that is too small would otherwise be found only when full power is needed."""
    misfits: dict[str, str] = {}
    for ref, binding in outputs.items():
        for limit in table[ref].limits or ():
            misfits |= await driver.misfits({binding.node: to_device(table[ref], binding, limit)})
    return misfits


def _offset_in_words(offset_s: float) -> str:
    if abs(offset_s) < 1:
        return "within 1 s of this computer's"
    side = "ahead of" if offset_s > 0 else "behind"
    return f"{abs(offset_s):,.0f} s {side} this computer's, and so are its timestamps"


def _doubtful(ref: str, node: str, reading: Reading) -> Finding:
    return Finding(ref, f"{node} {reading.quality.words} ({reading.detail})", ok=False)

"""Stops a battery. Every step is tried, and none brings an old setpoint into force."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

from microgrid_gateway.gateway.field.modbus.connection import BadReply

from .controls import StorageControl, Write
from .equipment import Equipment, Unavailable

Send = Callable[[Sequence[Write]], Awaitable[None]]


async def stand_by(control: StorageControl, equipment: Equipment, send: Send, revert_s: int) -> None:
    """Raises Unavailable unless the device shows a zero, and has taken its enable."""
    refusals = await _attempt(send, control.zeros(revert_s))
    try:
        control = await _read_again(control, equipment)
        if mode := control.mode_for_zero():
            refusals += await _attempt(send, mode)
            control = await _read_again(control, equipment)
    except (Unavailable, BadReply) as why:
        if refusals:
            await _attempt(send, control.disable())
        raise Unavailable("; ".join([*refusals, f"its zero cannot be read back: {why}"])) from None
    if not control.holds_zero:
        refusals += await _attempt(send, control.disable())
        await _attempt(send, control.fallback())
        raise Unavailable("; ".join([f"model {control.block.model.id} did not take the zero", *refusals]))
    await _attempt(send, control.fallback())
    await send(control.enable())


async def _attempt(send: Send, writes: Sequence[Write]) -> list[str]:
    """Goes on after a refusal, and returns the reasons."""
    refusals = []
    for each in writes:
        try:
            await send([each])
        except Unavailable as why:
            refusals.append(str(why))
    return refusals


async def _read_again(control: StorageControl, equipment: Equipment) -> StorageControl:
    model = control.block.model
    equipment.forget(model)
    return replace(control, block=await equipment.required(str(model.id), 1))

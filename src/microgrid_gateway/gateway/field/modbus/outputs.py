"""What it takes to give a Modbus device one value: for a battery, often several writes in a safe order."""

from collections.abc import Mapping
from contextlib import suppress

from microgrid_gateway.gateway.field.driver import Reading
from microgrid_gateway.gateway.field.write_order import stage_of
from microgrid_gateway.information_model.connections import Binding
from microgrid_gateway.information_model.modbus import ModeRegister, Rewriting
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.registers import Register, WordOrder

from .codec import NotAvailable, encode, exponent_of
from .connection import BadReply, Connection


class Output:
    """One written point, on one connection. Raises ValueError for a mapping that cannot work."""

    def __init__(self, ref: str, binding: Binding, word_order: WordOrder) -> None:
        self.ref, self.stage, self._binding = ref, stage_of(ref), binding
        self._is_battery = ref.endswith(refs.SETPOINT.format(""))
        self._is_switch = ref == refs.FLAG or ref.endswith(refs.LOAD_SWITCH.format(""))
        self._main = Register.parse(binding.node, word_order)
        self._charge = Register.parse(binding.charge_node, word_order) if binding.charge_node else None
        self._modes = [(Register.parse(mode.node, word_order), mode) for mode in binding.modes]
        self._powers = list(dict.fromkeys(each for each in (self._main, self._charge) if each))
        self.registers = [*self._powers, *(register for register, _ in self._modes)]
        self._written: dict[Register, list[int]] = {}  # empty where the last write failed
        self._in_force: dict[Register, int] = {}  # the modes that the device should show
        self._check()

    async def write(self, connection: Connection, value: float) -> None:
        """Raises ValueError, before anything is written, if the value does not fit. Else BadReply."""
        if self._is_battery and not value:
            await self._stand_by(connection)
        else:
            await self._command(connection, value)
        discharge = value * self._binding.sign
        self._in_force = {
            each: mode.value_for(discharge) for each, mode in self._modes if mode.write == "on_change"
        }

    def shown(self, readings: Mapping[Register, Reading]) -> Reading:
        """The value in force, as one signed number. A setpoint whose mode has dropped out is not in force."""
        for register, wanted in self._in_force.items():
            if readings[register].quality is Quality.GOOD and readings[register].value != wanted:
                return _bad(f"{register.table}:{register.address} does not hold the mode {wanted}")
        main = readings[self._main]
        if self._is_switch and main.value in (0, 1):
            return Reading(bool(main.value))
        if not self._charge or not isinstance(main.value, int | float):
            return main
        if self._charge != self._main:
            charge = readings[self._charge]
            return Reading(main.value - charge.value) if isinstance(charge.value, int | float) else charge
        register, mode = self._directions()[0]
        direction = readings[register]
        if direction.quality is not Quality.GOOD:
            return direction
        sign = 1 if direction.value == mode.discharge else -1 if direction.value == mode.charge else 0
        return Reading(sign * main.value)

    def misfit(self, value: float) -> str | None:
        """Why a value can never be written, as far as that is known without the device."""
        try:
            for register, share in self._shares(value).items():
                if register.sf is None:
                    encode(register, share)
        except ValueError as error:
            return str(error)
        return None

    def _shares(self, value: float) -> dict[Register, float]:
        """In the order of writing: the direction that ends comes first, so both are never set at once."""
        if self._binding.constant is not None:
            return {self._main: self._binding.constant}
        if self.ref == refs.HEARTBEAT and self._main.table.has_bits:
            return {self._main: round(value) % 2}
        if not self._charge:
            return {self._main: value}
        ending, starting = (self._charge, self._main) if value > 0 else (self._main, self._charge)
        return {ending: 0} | {starting: abs(value)}

    async def _command(self, connection: Connection, value: float) -> None:
        powers = {
            each: await _encoded(connection, each, share) for each, share in self._shares(value).items()
        }
        before, after = (self._modes_for(value, order) for order in ("before", "after"))
        changing = {
            each: mode for each, mode, words in before if await self._changes(connection, each, mode, words)
        }
        former = await self._prepare(connection, changing) if changing and self._is_battery else {}
        undo = []
        try:
            for register, mode, words in before:
                if register in former:
                    undo.append(register)
                if register in changing or mode.write == "always":
                    await self._put(connection, register, words, "always")
            for register, words in powers.items():
                await self._put(connection, register, words, self._binding.write)
        except BadReply:
            for register in reversed(undo):
                with suppress(BadReply):
                    await self._put(connection, register, former[register], "always")
            raise
        for register, mode, words in after:
            await self._put(connection, register, words, mode.write)

    async def _prepare(
        self, connection: Connection, changing: Mapping[Register, ModeRegister]
    ) -> dict[Register, list[int]]:
        """Zero, so that a new mode neither revives an old setpoint nor turns it round.

        Returns what to put back in the modes if the setpoint is then refused.
        """
        refusals = await self._zero(connection, "always")
        # Some devices take no setpoint until they are enabled. But a direction must not change.
        if refusals and self._charge == self._main:
            raise refusals[0]
        former = {}
        for register, mode in changing.items():
            if refusals or mode.value is not None:
                try:
                    former[register] = await connection.read(register.table, register.address, register.count)
                except BadReply:
                    if refusals:  # the old setpoint would run, with no way back
                        raise refusals[0] from None
        return former

    async def _stand_by(self, connection: Connection) -> None:
        """Every step that cannot start the battery is tried, whatever is refused. Then raises the first."""
        not_zeroed = await self._zero(connection, self._binding.write)
        refusals = list(not_zeroed)
        for order in ("before", "after"):
            has_changed = False
            for register, mode, words in self._modes_for(0, order):
                if _is_safe_in_standby(mode, len(self._powers) - len(not_zeroed), len(self._powers)):
                    changes = await self._changes(connection, register, mode, words)
                    try:
                        if changes or mode.write == "always":
                            await self._put(connection, register, words, "always")
                            has_changed |= changes
                    except BadReply as error:
                        refusals.append(error)
            if has_changed and order == "before":  # the device may heed a setpoint only in its new mode
                not_zeroed = await self._zero(connection, "always")
                refusals += not_zeroed
        if refusals:
            raise refusals[0]

    async def _zero(self, connection: Connection, when: Rewriting) -> list[BadReply]:
        """Tries each power register, and returns the refusals."""
        refusals = []
        for register in self._powers:
            try:
                await self._put(connection, register, encode(register, 0), when)
            except BadReply as error:
                refusals.append(error)
        return refusals

    async def _put(
        self, connection: Connection, register: Register, words: list[int], when: Rewriting
    ) -> None:
        if when == "always" or not await self._holds(connection, register, words):
            self._written[register] = []
            await connection.write(register.table, register.address, words)
            self._written[register] = words

    async def _changes(
        self, connection: Connection, register: Register, mode: ModeRegister, words: list[int]
    ) -> bool:
        if mode.write == "always":  # it may clear itself, which is no reason to interrupt the power
            return self._written.get(register) != words
        return not await self._holds(connection, register, words)

    async def _holds(self, connection: Connection, register: Register, words: list[int]) -> bool:
        """The device is asked, as it may have restarted. But a command register may always read zero."""
        written = self._written.get(register)
        if written != words and (written is not None or (self._is_battery and not any(words))):
            return False
        try:
            return await connection.read(register.table, register.address, register.count) == words
        except BadReply as error:
            return error.is_lasting and written == words

    def _modes_for(self, value: float, order: str) -> list[tuple[Register, ModeRegister, list[int]]]:
        discharge = value * self._binding.sign
        return [(each, mode, encode(each, mode.value_for(discharge))) for each, mode in self._modes_at(order)]

    def _modes_at(self, order: str) -> list[tuple[Register, ModeRegister]]:
        return [(register, mode) for register, mode in self._modes if mode.order == order]

    def _directions(self) -> list[tuple[Register, ModeRegister]]:
        return [(each, mode) for each, mode in self._modes_at("before") if mode.charge != mode.discharge]

    def _check(self) -> None:
        binding, is_heartbeat = self._binding, self.ref == refs.HEARTBEAT
        if not all(each.is_writable for each in self.registers):
            raise ValueError("it is written, so it needs whole holding registers or coils")
        if not (self._is_switch or is_heartbeat) and any(each.table.has_bits for each in self._powers):
            raise ValueError("it is a number, which a coil cannot hold. Map a holding register")
        if not self._is_battery and (self._charge or any(mode.value is None for mode in binding.modes)):
            raise ValueError("only a battery's setpoint has charge_node, or modes for charge and discharge")
        if self._charge and binding.sign < 0:
            raise ValueError("with charge_node, node takes discharging. Remove sign, or swap the two")
        if self._charge == self._main and not self._directions():
            raise ValueError("one register takes both directions, so add a mode before it that tells which")
        if self._is_battery and not self._charge and self._main.type.startswith("uint"):
            raise ValueError(
                f"{self._main.type} holds one direction only. Write a signed type, or charge_node"
            )
        if binding.constant is not None and (not is_heartbeat or binding.readback):
            raise ValueError(f"constant is only for {refs.HEARTBEAT}, without a readback")
        if is_heartbeat and binding.write == "on_change":
            raise ValueError("a watchdog must be fed in every cycle. Remove write")
        if why := self.misfit(0):
            raise ValueError(why)
        for register, mode in self._modes:
            if register.sf is not None:
                raise ValueError(f"a mode has no scale factor. Remove sf from {mode.node!r}")
            for value in mode.values:
                encode(register, value)


def _is_safe_in_standby(mode: ModeRegister, zeroed: int, powers: int) -> bool:
    """Whether a mode may be written when so many of the power registers have taken their zero."""
    if zeroed == powers:
        return True
    if mode.value is None:
        return mode.idle not in (mode.charge, mode.discharge)  # or it could turn the old setpoint round
    is_confirmation = mode.order == "after" and mode.write == "always"
    return is_confirmation and zeroed > 0


async def _encoded(connection: Connection, register: Register, value: float) -> list[int]:
    """Zero needs no scale factor, so a standby does not depend on one."""
    if register.sf is None or not value:
        return encode(register, value)
    try:
        [word] = await connection.read(register.table, register.sf, 1)
        return encode(register, value, exponent_of(word))
    except NotAvailable as error:
        raise ValueError(str(error)) from None


def _bad(why: str) -> Reading:
    return Reading(None, Quality.BAD, detail=why)

"""One controllable object of an IED, operated by the sequence that its ctlModel asks for.

With enhanced security a command lasts until the IED reports its termination, and the object takes no other
before that (IEC 61850-7-2, clause 20).
"""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from open61850.data import IECData, StructureData, UIntData
from open61850.mms import ControlError, InformationReport, Origin, operate
from open61850.mms import control as library

from .model import REFUSALS, Ied, RefusedError, Variable

_AT_ONCE = datetime(1970, 1, 1, tzinfo=UTC)  # for a control that could be time-activated
_POSITION_REACHED, _IN_EXECUTION = "position-reached", "command-already-in-execution"
_ENHANCED = (library.CTL_MODEL_DIRECT_ENHANCED, library.CTL_MODEL_SBO_ENHANCED)
# A device gives its reason before it refuses, so there is little to wait for.
_REASON_WAIT_S = 0.02
# Shares of the timeout, from the start of a cycle's write, that all its controls may spend in waiting.
_FOR_TERMINATION, _FOR_CANCELLATION = 0.25, 0.5
# After this many repeats are held back, the termination may have been lost.
_MOST_HELD_BACK = 5


@dataclass
class _Command:
    value: IECData
    number: int = field(default_factory=library.next_ctl_num)
    ended: threading.Event = field(default_factory=threading.Event)
    cause: str | None = None  # of a negative termination
    held_back: int = 0  # repeats


class Control:
    def __init__(self, ied: Ied, name: Variable, origin: Origin, timeout_s: float) -> None:
        self._ied, self._name, self._origin, self._timeout_s = ied, name, origin, timeout_s
        self._oper = name.member("Oper")
        self._oper_tm = _AT_ONCE if ied.type_of(self._oper.member("operTm")) else None
        self._last: _Command | None = None  # the last that the IED accepted
        self._sending: _Command | None = None
        ied.client.add_report_listener(self._received)

    @property
    def failure(self) -> str | None:
        """Why the last command failed after it was accepted."""
        cause = self._last.cause if self._last else None
        return f"termination: {cause}" if cause not in (None, _POSITION_REACHED) else None

    def _is_executing(self, value: IECData) -> bool:
        return self._last is not None and self._last.value == value and not self._last.ended.is_set()

    def holds_back(self, value: IECData) -> bool:
        """Whether to skip this repeat of a command that is under way."""
        if not (self._last and self._is_executing(value)):
            return False
        self._last.held_back += 1
        return self._last.held_back <= _MOST_HELD_BACK

    def operate(self, value: IECData, began_s: float) -> bool:
        """False if a switch was in that position already. Raises RefusedError."""
        if self._last and self._last.value != value and not self._ends(self._last, began_s, _FOR_TERMINATION):
            self._cancel(self._last)
            # The command is tried whatever comes of this, as some IEDs do let one replace another.
            self._ends(self._last, began_s, _FOR_CANCELLATION)
        is_repeat = self._is_executing(value)
        command = self._sending = _Command(value)  # first, as a termination can overtake the response
        try:
            self._send(command)
        except ControlError as error:
            cause = error.last_appl_error.add_cause_name if error.last_appl_error else None
            if cause == _POSITION_REACHED:
                return False
            if cause == _IN_EXECUTION and is_repeat:
                return True
            raise RefusedError(f"{error.stage}: {cause}" if cause else str(error)) from None
        self._last = command
        # A slow command must not hold up the cycle, and reading it back shows whether it took effect.
        if self._ends(command, began_s, _FOR_TERMINATION) and self.failure:
            raise RefusedError(self.failure)
        return command.cause is None

    def _send(self, command: _Command) -> None:
        """The library would forget a late termination, and could take it for that of the next command."""
        try:
            # It reads ctlModel each time, so a device that is reconfigured is followed.
            result = operate(
                self._ied.client,
                self._name.name,
                command.value,
                origin=self._origin,
                ctl_num=command.number,
                oper_tm=self._oper_tm,
                termination_timeout=0,
                error_grace=_REASON_WAIT_S,
            )
        except ControlError as error:
            if error.stage != "termination":
                raise
        else:
            if result.ctl_model not in _ENHANCED:
                command.ended.set()

    def _cancel(self, command: _Command) -> None:
        if self._ied.type_of(cancel := self._name.member("Cancel")):
            oper_tm = _AT_ONCE if self._ied.type_of(cancel.member("operTm")) else None
            value = library.cancel_value(
                command.value, origin=self._origin, ctl_num=command.number, oper_tm=oper_tm
            )
            with suppress(*REFUSALS):
                self._ied.client.write(cancel.name, value)

    def _ends(self, command: _Command, began_s: float, share: float) -> bool:
        return command.ended.wait(max(0, began_s + share * self._timeout_s - time.monotonic()))

    def _received(self, report: InformationReport) -> None:
        """On the library's thread. A termination repeats Oper, after a LastApplError if it is negative."""
        results = dict(zip(report.variables, report.results, strict=False))
        if not isinstance(oper := results.get(self._oper.name), StructureData):
            return
        for command in (self._sending, self._last):
            # Oper ends with ctlNum, T, Test and Check.
            if command and oper.members[-4:-3] == [UIntData(command.number)]:
                if library.LAST_APPL_ERROR in results:
                    command.cause = _cause(results[library.LAST_APPL_ERROR])
                command.ended.set()


def _cause(error: object) -> str:
    try:
        return str(library.LastApplError.from_data(error).add_cause_name)
    except ValueError:
        return "unknown"

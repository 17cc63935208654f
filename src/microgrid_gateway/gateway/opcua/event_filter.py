"""Which events a client wants, and which of their fields (OPC 10000-4, 7.7 and 7.22.3)."""

import operator
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua

from .events import Event

MAX_SELECT_CLAUSES = 1_000
MAX_WHERE_OPERANDS = 1_000
_LONGEST_PATTERN = 200

_OP = ua.FilterOperator
_LIKE_AS_GLOB = {"%": "*", "_": "?"}


def _like(text: str, pattern: str) -> bool:
    def as_glob(match: re.Match[str]) -> str:
        if match[1]:
            return f"[{match[1]}]" if match[1] in "*?[" else match[1]
        return _LIKE_AS_GLOB.get(match[0]) or (match[0].replace("[^", "[!") if match[2] else f"[{match[0]}]")

    glob = re.sub(r"\\(.)|(\[[^\]]+\])|[%_*?]", as_glob, pattern[:_LONGEST_PATTERN])
    return fnmatchcase(text, glob)


# What each operator does, and how many operands it takes; None for two or more.
_OPERATORS: dict[int, tuple[Callable[..., object], int | None]] = {
    _OP.Equals: (operator.eq, 2),
    _OP.IsNull: (lambda value: value is None, 1),
    _OP.GreaterThan: (operator.gt, 2),
    _OP.LessThan: (operator.lt, 2),
    _OP.GreaterThanOrEqual: (operator.ge, 2),
    _OP.LessThanOrEqual: (operator.le, 2),
    _OP.Like: (_like, 2),
    _OP.Not: (lambda value: None if value is None else not value, 1),
    _OP.Between: (lambda value, low, high: low <= value <= high, 3),
    _OP.InList: (lambda value, *choices: value in choices, None),
    _OP.And: (lambda one, other: one and other, 2),
    _OP.Or: (lambda one, other: one or other, 2),
    _OP.BitwiseAnd: (operator.and_, 2),
    _OP.BitwiseOr: (operator.or_, 2),
    _OP.OfType: (lambda types, wanted: wanted in map(ua.NodeId, types), 1),
}


class EventFilter:
    def __init__(self, asked: object) -> None:
        """Raises UaStatusCodeError for a filter that cannot work."""
        if not isinstance(asked, ua.EventFilter) or not 0 < len(asked.SelectClauses) <= MAX_SELECT_CLAUSES:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadEventFilterInvalid)
        self._paths = [_path(clause) for clause in asked.SelectClauses]
        self._where = asked.WhereClause.Elements
        if sum(len(element.FilterOperands) for element in self._where) > MAX_WHERE_OPERANDS:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadEventFilterInvalid)
        for index, element in enumerate(self._where):
            if element.FilterOperator not in _OPERATORS:
                raise ua.UaStatusCodeError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
            operands, count = element.FilterOperands, _OPERATORS[element.FilterOperator][1]
            counted = len(operands) == count if count else len(operands) >= 2
            if not counted or not all(self._is_operand(each, index) for each in operands):
                raise ua.UaStatusCodeError(ua.StatusCodes.BadEventFilterInvalid)

    def select(self, event: Event) -> list[ua.Variant]:
        """A field that the event lacks is null, so a client may ask for those of any type."""
        return [event.fields.get(path) or ua.Variant() for path in self._paths]

    def admits(self, event: Event) -> bool:
        """An element refers only to later ones, so going backwards works each out once."""
        results: dict[int, object] = {}
        for index, element in reversed(list(enumerate(self._where))):
            operands = [_value(each, event, results) for each in element.FilterOperands]
            if element.FilterOperator == _OP.OfType:
                operands.insert(0, event.types)
            try:
                results[index] = _OPERATORS[element.FilterOperator][0](*operands)
            except (TypeError, AttributeError):  # operands that cannot be compared give null
                results[index] = None
        return bool(results.get(0, True))

    def _is_operand(self, operand: object, index: int) -> bool:
        if isinstance(operand, ua.ElementOperand):
            return bool(index < operand.Index < len(self._where))
        return isinstance(operand, ua.LiteralOperand | ua.SimpleAttributeOperand)


def _path(operand: ua.SimpleAttributeOperand) -> str:
    return "/".join(each.Name or "" for each in operand.BrowsePath)


def _value(operand: Any, event: Event, results: dict[int, object]) -> object:
    if isinstance(operand, ua.ElementOperand):
        return results[operand.Index]
    variant = operand.Value if isinstance(operand, ua.LiteralOperand) else event.fields.get(_path(operand))
    value = variant.Value if variant else None
    return value.Text if isinstance(value, ua.LocalizedText) else value

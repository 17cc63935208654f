"""What a client reads of the model's nodes. Values come straight from the live points, so none lags."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from asyncua import ua

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.points.point import Point
from microgrid_gateway.information_model.points.sample import Sample

from .nodes import HISTORY, Node, node_id
from .values import data_value, failure

_ID, _TYPE, _CLASS = ua.AttributeIds, ua.VariantType, ua.NodeClass

# For each attribute, its value from the node and the index of our namespace.
_Readers = dict[int, Callable[[Node, int], ua.Variant]]
_COMMON: _Readers = {
    _ID.NodeId: lambda node, index: ua.Variant(node_id(node.id, index), _TYPE.NodeId),
    _ID.NodeClass: lambda node, _: ua.Variant(node.node_class, _TYPE.Int32),
    _ID.BrowseName: lambda node, index: ua.Variant(browse_name(node, index), _TYPE.QualifiedName),
    _ID.DisplayName: lambda node, _: ua.Variant(ua.LocalizedText(node.name), _TYPE.LocalizedText),
    _ID.Description: lambda node, _: ua.Variant(ua.LocalizedText(node.description), _TYPE.LocalizedText),
    **dict.fromkeys((_ID.WriteMask, _ID.UserWriteMask), lambda *_: ua.Variant(0, _TYPE.UInt32)),
}
_VARIABLE: _Readers = {
    _ID.DataType: lambda node, _: ua.Variant(ua.NodeId(node.data_type), _TYPE.NodeId),
    _ID.ValueRank: lambda node, _: ua.Variant(node.value_rank, _TYPE.Int32),
    _ID.ArrayDimensions: lambda node, _: ua.Variant([0] if node.is_array else None, _TYPE.UInt32, None, True),
    _ID.AccessLevel: lambda node, _: ua.Variant(node.access, _TYPE.Byte),
    _ID.UserAccessLevel: lambda node, _: ua.Variant(node.access, _TYPE.Byte),
    _ID.MinimumSamplingInterval: lambda *_: ua.Variant(0.0),
    _ID.Historizing: lambda node, _: ua.Variant(bool(node.access & HISTORY)),
}
_READERS: dict[int, _Readers] = {
    _CLASS.Object: _COMMON | {_ID.EventNotifier: lambda *_: ua.Variant(0, _TYPE.Byte)},
    _CLASS.ObjectType: _COMMON | {_ID.IsAbstract: lambda node, _: ua.Variant(node.abstract)},
    _CLASS.Variable: _COMMON | _VARIABLE,
    _CLASS.Method: _COMMON
    | dict.fromkeys((_ID.Executable, _ID.UserExecutable), lambda node, _: ua.Variant(bool(node.point))),
}


class Attributes:
    def __init__(self, nodes: dict[str, Node], namespace: int, live: LivePoints, clock: Clock) -> None:
        self.nodes, self.namespace = nodes, namespace
        self._live, self._clock, self._started = live, clock, clock.now()
        self._received: dict[str, datetime] = {}
        live.listen(self._note_arrival)

    def find(self, id_: ua.NodeId) -> Node | None:
        return self.nodes.get(id_.Identifier) if id_.NamespaceIndex == self.namespace else None

    def arrival(self, ref: str) -> datetime:
        """When the gateway got a point's present sample: its ServerTimestamp."""
        return self._received.get(ref, self._started)

    def read(self, node: Node, attribute: int) -> ua.DataValue:
        if attribute == _ID.Value and node.node_class == _CLASS.Variable:
            return self._value(node)
        reader = _READERS[node.node_class].get(attribute)
        return ua.DataValue(reader(node, self.namespace)) if reader else failure("BadAttributeIdInvalid")

    def _value(self, node: Node) -> ua.DataValue:
        point = node.point
        if point is None:
            return ua.DataValue(node.constant, SourceTimestamp=self._started, ServerTimestamp=self._started)
        value = data_value(point.kind, self._live[point.ref], self.arrival(point.ref))
        if node.standard_name and point.enumeration and value.Value.Value is not None:  # ValueAsText
            value.Value = ua.Variant(ua.LocalizedText(point.enumeration.members.get(value.Value.Value)))
        return value

    def _note_arrival(self, point: Point, _sample: Sample) -> None:
        self._received[point.ref] = self._clock.now()


def browse_name(node: Node, namespace: int) -> ua.QualifiedName:
    return ua.QualifiedName(node.name, 0 if node.standard_name else namespace)


def part_of(value: ua.DataValue, index_range: str | None) -> ua.DataValue:
    """The elements ``first`` or ``first:last`` of an array, or those characters of a string."""
    if not index_range or (value.StatusCode and value.StatusCode.is_bad()):
        return value
    if (wanted := parse_range(index_range)) is None:
        return failure("BadIndexRangeInvalid")
    whole = value.Value.Value
    if not isinstance(whole, list | str | bytes) or wanted.start >= len(whole):
        return failure("BadIndexRangeNoData")
    return replace(value, Value=ua.Variant(whole[wanted], value.Value.VariantType))


def parse_range(index_range: str) -> slice | None:
    match = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", index_range)
    if not match or (match[2] and int(match[2]) <= int(match[1])):
        return None
    return slice(int(match[1]), int(match[2] or match[1]) + 1)

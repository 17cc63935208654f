from datetime import UTC, datetime

import pytest
from asyncua import ua

from microgrid_gateway.gateway.alarms import Alarm, Cause
from microgrid_gateway.gateway.opcua.event_filter import EventFilter
from microgrid_gateway.gateway.opcua.events import alarm_event

NOW = datetime(2026, 3, 10, tzinfo=UTC)
EVENT = alarm_event(Alarm(Cause("soc:ESS1", "ESS1", "ESS1 is at 5 % [low]*"), NOW, NOW), 2)


def field(path):
    names = [ua.QualifiedName(name) for name in path.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), names, ua.AttributeIds.Value)


def where(*elements):
    def operand(value):
        is_operand = isinstance(value, ua.SimpleAttributeOperand | ua.ElementOperand)
        return value if is_operand else ua.LiteralOperand(ua.Variant(value))

    clause = [
        ua.ContentFilterElement(ua.FilterOperator[name], list(map(operand, rest))) for name, *rest in elements
    ]
    return EventFilter(ua.EventFilter([field("Severity"), field("HighLimit")], ua.ContentFilter(clause)))


SEVERE, IDLE = ("GreaterThan", field("Severity"), 500), ("Equals", field("ActiveState/Id"), False)
BOTH = ua.ElementOperand(1), ua.ElementOperand(2)


@pytest.mark.parametrize(
    ("admitted", "elements"),
    [
        (True, []),
        (True, [("OfType", ua.NodeId(ua.ObjectIds.BaseEventType))]),
        (True, [("OfType", ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType))]),
        (False, [("OfType", ua.NodeId(ua.ObjectIds.AuditEventType))]),
        (False, [("Between", field("Severity"), 1, 500)]),
        (True, [("InList", field("SourceName"), "PV1", "ESS1")]),
        (True, [("Or", *BOTH), SEVERE, IDLE]),
        (False, [("And", *BOTH), SEVERE, IDLE]),
        (True, [("Not", ua.ElementOperand(1)), IDLE]),
        (True, [("IsNull", field("HighLimit"))]),
        (False, [("Not", ua.ElementOperand(1)), ("LessThan", field("HighLimit"), 1)]),  # null stays null
        (True, [("Like", field("Message"), r"ESS[0-9] is%_ \% \[low]*")]),
        (False, [("Like", field("Message"), "ESS[^1]%")]),
        (False, [("Like", field("Message"), "ESS*")]),
        (False, [("Like", field("Severity"), "8%")]),
    ],
)
def test_where_clauses(admitted, elements):
    assert where(*elements).admits(EVENT) is admitted


def test_a_field_that_the_event_lacks_is_null():
    assert [each.Value for each in where().select(EVENT)] == [800, None]


@pytest.mark.parametrize(
    ("code", "element"),
    [
        ("BadEventFilterInvalid", ("Not", ua.ElementOperand(0))),
        ("BadEventFilterInvalid", ("Not", ua.ElementOperand(1))),
        ("BadEventFilterInvalid", ("Equals", 1)),
        ("BadEventFilterInvalid", ("InList", *range(1001))),
        ("BadMonitoredItemFilterUnsupported", ("InView", 1)),
    ],
)
def test_a_filter_that_cannot_work_is_refused(code, element):
    with pytest.raises(ua.UaStatusCodeError, match=code):
        where(element)

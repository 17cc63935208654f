"""Alarms as the events of conditions (OPC 10000-9)."""

import hashlib
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from asyncua import ua

from microgrid_gateway.gateway.alarms import Alarm
from microgrid_gateway.gateway.store.encoding import to_ms

# A condition's NodeId is this and the alarm's key. It is not a node that can be browsed.
CONDITION = "alarm:"
# The field that a select clause with no path asks for.
CONDITION_ID = ""

_IDS, _TYPE = ua.ObjectIds, ua.VariantType
_ALARM_TYPES = (
    _IDS.AlarmConditionType,
    _IDS.AcknowledgeableConditionType,
    _IDS.ConditionType,
    _IDS.BaseEventType,
)


@dataclass(frozen=True)
class Event:
    types: tuple[int, ...]  # its type, and those above that
    fields: Mapping[str, ua.Variant]  # by browse path, as in ActiveState/Id


def occurrence_id(alarm: Alarm) -> bytes:
    """The start of every EventId from when an alarm is raised until it is raised again, across restarts."""
    return _digest(alarm.cause.key, to_ms(alarm.raised), int(alarm.cause.severity))


def alarm_event(alarm: Alarm, namespace: int) -> Event:
    cause, acknowledged = alarm.cause, alarm.acknowledged_by is not None
    event_id = occurrence_id(alarm) + _digest(to_ms(alarm.changed), alarm.active, acknowledged, cause.message)
    source = ua.NodeId(cause.device, namespace)
    fields = {
        **_base(
            event_id, _ALARM_TYPES[0], source, cause.device, alarm.changed, cause.message, cause.severity
        ),
        CONDITION_ID: ua.NodeId(CONDITION + cause.key, namespace),
        "ConditionName": cause.key,
        "ConditionClassId": ua.NodeId(_IDS.ProcessConditionClassType),
        "ConditionClassName": ua.LocalizedText("Process"),
        "BranchId": ua.NodeId(),
        "Retain": alarm.retained,
        "Quality": ua.StatusCode(),
        "LastSeverity": ua.Variant(int(cause.severity), _TYPE.UInt16),
        "Comment": ua.LocalizedText(alarm.comment),
        "ClientUserId": alarm.acknowledged_by or "",
        "InputNode": ua.NodeId(),
        "SuppressedOrShelved": False,
        **_state("EnabledState", True, "Enabled"),
        **_state("AckedState", acknowledged, "Acknowledged" if acknowledged else "Unacknowledged"),
        **_state("ActiveState", alarm.active, "Active" if alarm.active else "Inactive"),
        "ActiveState/TransitionTime": alarm.cleared or alarm.raised,
    }
    return Event(_ALARM_TYPES, _variants(fields))


def refresh_event(event_type: int, now: datetime) -> Event:
    """Marks the start or the end of a ConditionRefresh."""
    fields = _base(secrets.token_bytes(16), event_type, ua.NodeId(_IDS.Server), "Server", now, "", 1)
    return Event((event_type, _IDS.SystemEventType, _IDS.BaseEventType), _variants(fields))


def _base(
    event_id: bytes,
    event_type: int,
    source: ua.NodeId,
    name: str,
    time: datetime,
    message: str,
    severity: int,
) -> dict[str, object]:
    return {
        "EventId": event_id,
        "EventType": ua.NodeId(event_type),
        "SourceNode": source,
        "SourceName": name,
        "Time": time,
        "ReceiveTime": time,
        "Message": ua.LocalizedText(message),
        "Severity": ua.Variant(int(severity), _TYPE.UInt16),
    }


def _state(name: str, is_true: bool, words: str) -> dict[str, object]:
    text = ua.LocalizedText(words)
    return {name: text, f"{name}/Id": is_true, f"{name}/EffectiveDisplayName": text}


def _variants(fields: Mapping[str, object]) -> dict[str, ua.Variant]:
    return {path: ua.Variant(value) for path, value in fields.items()}


def _digest(*parts: object) -> bytes:
    return hashlib.sha256(repr(parts).encode()).digest()[:8]

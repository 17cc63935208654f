"""Decides what a session may do, and tells its client so."""

import secrets
from dataclasses import replace
from typing import Any

from asyncua import ua
from asyncua.server.internal_session import SessionState

from microgrid_gateway.gateway.access import User
from microgrid_gateway.gateway.opcua import limits
from microgrid_gateway.gateway.opcua.admission import Channel
from microgrid_gateway.gateway.opcua.writes import reference, write_item
from microgrid_gateway.gateway.station import Station
from microgrid_gateway.information_model.points.point import Right

from .guarded_subscriptions import OwnSubscriptions

_ATTRIBUTES = ua.AttributeIds
_PER_USER = {_ATTRIBUTES.UserAccessLevel, _ATTRIBUTES.UserExecutable, _ATTRIBUTES.UserWriteMask}
_WRITE = 1 << ua.AccessLevel.CurrentWrite
_READS = 1 << ua.AccessLevel.CurrentRead | 1 << ua.AccessLevel.HistoryRead
_METHODS_FOR_ALL = {
    ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh),
    ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh2),
}
_NONCE_BYTES = 32


class GuardedSession(OwnSubscriptions):
    def __init__(self, iserver: Any, station: Station, namespace: int, channel: Channel) -> None:
        super().__init__(iserver, iserver.aspace, iserver.subscription_service, channel.via)
        self.station, self.namespace, self.channel = station, namespace, channel
        # asyncua's tokens count upwards.
        self.auth_token = ua.NodeId(secrets.token_bytes(_NONCE_BYTES), 0, ua.NodeIdType.ByteString)
        self.external = True
        iserver.register_external_session(self)

    async def create_session(self, params: ua.CreateSessionParameters, sockname: Any = None) -> Any:
        if not params.RequestedSessionTimeout >= 0:  # NaN would never run out
            params.RequestedSessionTimeout = 0
        result = await super().create_session(params, sockname)
        result.MaxRequestMessageSize = limits.MAX_MESSAGE_BYTES
        return result

    def admit(self, user: User) -> ua.ActivateSessionResult:
        """In place of ``activate_session``, which would check the password on the event loop."""
        self.caller, self.state = user, SessionState.Activated
        self.nonce = secrets.token_bytes(_NONCE_BYTES)
        self.touch()
        self._start_timeout_watchdog()
        return ua.ActivateSessionResult(ServerNonce=self.nonce)

    @property
    def is_closed(self) -> bool:
        return self.state is SessionState.Closed

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        codes = []
        for item in params.NodesToWrite:
            ref, exists = reference(item.NodeId, self.namespace), item.NodeId in self.aspace
            codes.append(ua.StatusCode(await write_item(self.station, self.caller, item, ref, exists)))
        return codes

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        values: list[ua.DataValue] = await super().read(params)
        for index, item in enumerate(params.NodesToRead):
            if item.AttributeId in _PER_USER and values[index].StatusCode.is_good():
                values[index] = replace(
                    values[index], Value=self._for_caller(item, values[index].Value.Value)
                )
        return values

    def _for_caller(self, item: ua.ReadValueId, for_anyone: Any) -> ua.Variant:
        if item.AttributeId == _ATTRIBUTES.UserExecutable:
            may = item.NodeId in _METHODS_FOR_ALL or self.caller.may(Right.OPERATE)
            return ua.Variant(bool(for_anyone) and may, ua.VariantType.Boolean)
        if item.AttributeId == _ATTRIBUTES.UserAccessLevel:
            point = self.station.live.table.get(reference(item.NodeId, self.namespace) or "")
            may = bool(point and self.station.commands.is_writable(point) and self.caller.may(point.right))
            return ua.Variant(for_anyone & _READS | _WRITE * may, ua.VariantType.Byte)
        return ua.Variant(0, ua.VariantType.UInt32)

"""Checks each request of one connection before asyncua sees it.

A session belongs to the connection that made it, and ends with it. So nothing can take one over.
"""

import asyncio
import time
from typing import Any, NoReturn, Protocol

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from microgrid_gateway.gateway.access import User
from microgrid_gateway.gateway.opcua import limits
from microgrid_gateway.gateway.opcua.admission import Admission, Channel, is_anonymous
from microgrid_gateway.gateway.security.authorities import Claim
from microgrid_gateway.gateway.security.certificates import parse

from .guarded_requests import IN_SESSION, WITHOUT_SESSION, request_type
from .guarded_session import GuardedSession

_CODES = ua.StatusCodes
_CREATE, _ACTIVATE, _CLOSE = (request_type(f"{verb}Session") for verb in ("Create", "Activate", "Close"))
_LONGEST_OPENING_BYTES = 2**14  # room for a chain of certificates
_COMMANDS = {request_type("Write"), request_type("Call")}


class Host(Protocol):
    """What a connection needs of the server."""

    admission: Admission
    iserver: Any

    def new_session(self, channel: Channel) -> GuardedSession: ...

    def signed_in(self) -> list[GuardedSession]: ...

    async def dismiss(self, sessions: list[GuardedSession]) -> None: ...


class GuardedProcessor(UaProcessor):
    session: GuardedSession | None

    def __init__(
        self, host: Host, transport: asyncio.WriteTransport, transport_limits: TransportLimits
    ) -> None:
        super().__init__(host.iserver, transport, transport_limits)
        self._host, self._own_key = host, host.iserver.private_key
        self.signed_in_s = time.monotonic()  # when it last was, or else when it connected

    @property
    def is_signed_in(self) -> bool:
        return bool(self.session and self.session.is_activated())

    async def process(self, header: ua.Header, body: Buffer) -> Any:
        """asyncua takes on a client's policy and certificate before it has checked the client's signature."""
        kind, is_open = header.MessageType, self._connection.is_open()
        if kind == ua.MessageType.Hello:
            hello = struct_from_binary(ua.Hello, body.copy())
            if is_open or min(hello.ReceiveBufferSize, hello.SendBufferSize) < limits.SMALLEST_CHUNK_BYTES:
                raise ua.uaerrors.BadConnectionRejected
        elif kind == ua.MessageType.SecureOpen:
            if header.ChunkType != ua.ChunkType.Single or header.packet_size > _LONGEST_OPENING_BYTES:
                raise ua.uaerrors.BadTcpMessageTooLarge
        elif not is_open or kind not in (ua.MessageType.SecureMessage, ua.MessageType.SecureClose):
            raise ua.uaerrors.BadTcpMessageTypeInvalid
        so_far = self._connection._incoming_size + header.body_size
        if so_far > limits.MAX_MESSAGE_BYTES_BEFORE_SIGN_IN and not self.is_signed_in:
            raise ua.uaerrors.BadRequestTooLarge
        return await super().process(header, body)

    def open_secure_channel(self, *request: Any) -> None:
        """asyncua gives a client that was silent since its last renewal the same token id again."""
        if self._connection.next_security_token.TokenId:
            self._connection.revolve_tokens()
        super().open_secure_channel(*request)

    def send_response(self, handle: int, place: Any, response: Any, *kind: ua.MessageType) -> None:
        """asyncua grants a channel any lifetime that is asked for."""
        if isinstance(response, ua.OpenSecureChannelResponse):
            response.Parameters.SecurityToken.RevisedLifetime = 1000 * limits.CHANNEL_LIFETIME_S
        super().send_response(handle, place, response, *kind)

    async def close(self) -> None:
        if self.session:
            await self.session.close_session(True)

    async def _process_message(
        self, kind: ua.NodeId, header: ua.RequestHeader, place: Any, body: Buffer
    ) -> Any:
        if kind == _CREATE:
            response = await self._create(struct_from_binary(ua.CreateSessionParameters, body))
        elif kind == _ACTIVATE:
            params = struct_from_binary(ua.ActivateSessionParameters, body)
            response = await self._activate(self._session_of(header), params)
        elif kind == _CLOSE:
            # Its subscriptions go too, whatever the client asks: no other session could take them on.
            await self._session_of(header).close_session(True)
            self._publish_requests.clear()
            response = ua.CloseSessionResponse()
        else:
            if kind not in WITHOUT_SESSION:
                await self._check(kind, header, body)
            return await super()._process_message(kind, header, place, body)
        self.send_response(header.RequestHandle, place, response)
        return True

    async def _check(self, kind: ua.NodeId, header: ua.RequestHeader, body: Buffer) -> None:
        if kind not in IN_SESSION:
            self._refuse(kind, _CODES.BadServiceUnsupported, "the gateway does not offer this service")
        session = self._session_of(header)
        if not session.is_activated():
            raise ua.uaerrors.BadSessionNotActivated
        if (operations := IN_SESSION[kind]) is None:
            return
        if (count := operations.count(body)) > operations.most:
            self._refuse(kind, _CODES.BadTooManyOperations, f"it has more than {operations.most} operations")
        if not count and not operations.may_be_none:
            raise ua.uaerrors.BadNothingToDo
        if kind in _COMMANDS:
            if not self._host.admission.may_try(session.caller, count):
                self._refuse(
                    kind, _CODES.BadUserAccessDenied, "too many anonymous commands from this address"
                )
            await self._host.dismiss([session])  # a command does not wait for the next round of checks
            self._session_of(header)

    def _refuse(self, kind: ua.NodeId, code: int, why: str) -> NoReturn:
        if self.session and self.is_signed_in:
            service = ua.ObjectIdNames.get(kind.Identifier, "unknown").partition("Request_")[0]
            self._host.admission.log.record(self.session.caller, "request", service, why)
        raise ua.UaStatusCodeError(code)

    def _session_of(self, header: ua.RequestHeader) -> GuardedSession:
        session = self.session
        if not session or session.is_closed or header.AuthenticationToken != session.auth_token:
            raise ua.uaerrors.BadSessionIdInvalid
        return session

    async def _create(self, params: ua.CreateSessionParameters) -> ua.CreateSessionResponse:
        """The certificate that counts is the channel's. The one named here could be anybody's."""
        policy = self._connection.security_policy
        is_secure = policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        certificate = parse(policy.peer_certificate) if is_secure else None
        claim = Claim(params.ClientDescription.ApplicationUri or "")
        channel = Channel(f"OPC UA {self.name[0]}", certificate, self._own_key, claim)
        await self._host.admission.check_channel(channel)
        if self.is_signed_in:
            raise ua.uaerrors.BadTooManySessions  # asyncua has room for one on a connection
        await self.close()
        self.session = self._host.new_session(channel)

        result = await self.session.create_session(params, self.sockname)
        result.ServerCertificate = policy.host_certificate
        if is_secure:
            signed = policy.peer_certificate + (params.ClientNonce or b"")
            signature = policy.asymmetric_cryptography.signature(signed)
            result.ServerSignature = ua.SignatureData(policy.AsymmetricSignatureURI, signature)
        return ua.CreateSessionResponse(Parameters=result)

    async def _activate(self, session: GuardedSession, params: ua.ActivateSessionParameters) -> Any:
        policy, admission = self._connection.security_policy, self._host.admission
        try:
            challenge = policy.host_certificate + session.nonce
            policy.asymmetric_cryptography.verify(challenge, params.ClientSignature.Signature)
        except Exception:  # the ciphers raise several kinds
            raise ua.uaerrors.BadApplicationSignatureInvalid from None
        user = await admission.check_user(session.channel, params.UserIdentityToken, session.nonce)
        if session.is_closed:
            raise ua.uaerrors.BadSessionIdInvalid
        if self._is_full_for(user, session):
            admission.refuse(user, session.channel, _CODES.BadTooManySessions, "there are too many sessions")
        admission.admitted(user, session.channel)
        return ua.ActivateSessionResponse(Parameters=session.admit(user))

    def _is_full_for(self, user: User, session: GuardedSession) -> bool:
        """Anonymous readers cannot take the places that operators need."""
        others = [each.caller for each in self._host.signed_in() if each is not session]
        nameless = sum(is_anonymous(each) for each in others)
        if is_anonymous(user) and nameless >= limits.MAX_ANONYMOUS_SESSIONS:
            return True
        return len(others) >= limits.MAX_SESSIONS

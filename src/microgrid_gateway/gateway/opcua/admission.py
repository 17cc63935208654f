"""Who is let in to the OPC UA server, and for how long."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from struct import unpack_from
from typing import NoReturn

from asyncua import ua
from asyncua.crypto import uacrypto
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from microgrid_gateway.gateway.access import Role, User, anonymous
from microgrid_gateway.gateway.security.accounts import Accounts, SignInError
from microgrid_gateway.gateway.security.allowance import Allowance
from microgrid_gateway.gateway.security.authorities import UNTRUSTED, Claim
from microgrid_gateway.gateway.security.certificates import common_name, flaw, has_fit_key, thumbprint
from microgrid_gateway.gateway.security.sign_in_log import SignInLog
from microgrid_gateway.gateway.security.trust import TrustList

from . import limits

_log = logging.getLogger(__name__)

_CODES = ua.StatusCodes
# Not RSA PKCS #1 v1.5, with which a server's answers can give away what was encrypted.
_PASSWORD_CIPHERS = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}


def is_anonymous(user: User) -> bool:
    return user == anonymous(user.via)


@dataclass(frozen=True)
class Channel:
    via: str
    # The certificate whose key the client has proved to hold. None unless signed and encrypted.
    certificate: x509.Certificate | None
    own_key: RSAPrivateKey
    claim: Claim

    def __str__(self) -> str:
        if self.certificate is None:
            return "unencrypted"
        return f"certificate {thumbprint(self.certificate)} ({common_name(self.certificate)})"


@dataclass(frozen=True)
class Admission:
    """Each ``check`` raises the status code that the client is to get."""

    accounts: Accounts
    clients: TrustList
    log: SignInLog
    anonymous_read: bool
    # In the demo a password is enough: any certificate will do, and so will none.
    password_is_enough: bool
    _anonymous_commands: Allowance = field(
        default_factory=lambda: Allowance(*limits.ANONYMOUS_COMMANDS, time.monotonic)
    )

    async def check_channel(self, channel: Channel) -> None:
        certificate, stranger = channel.certificate, User("(unknown)", Role.VIEWER, channel.via)
        if certificate is None:
            if not self.anonymous_read:
                self.refuse(stranger, channel, _CODES.BadSecurityModeRejected, "it must sign and encrypt")
        elif why := flaw(certificate):
            code = (
                _CODES.BadCertificateTimeInvalid if has_fit_key(certificate) else _CODES.BadCertificateInvalid
            )
            self.refuse(stranger, channel, code, f"its certificate {why}")
        elif not self.password_is_enough and (
            objection := await asyncio.to_thread(self.clients.judge, certificate, channel.claim)
        ):
            why = f"its certificate {objection.words}"
            if objection == UNTRUSTED:
                why += f". If it is yours: microgrid-gateway certs trust SITE {thumbprint(certificate)}"
            self.refuse(stranger, channel, getattr(_CODES, objection.status), why)

    async def check_user(self, channel: Channel, token: object, nonce: bytes) -> User:
        await self.check_channel(channel)
        if isinstance(token, ua.UserNameIdentityToken):
            claimed = User(token.UserName or "", Role.VIEWER, channel.via)
            password = self._password(claimed, channel, token, nonce)
            try:
                user = await self.accounts.sign_in(claimed.name, password, channel.via)
            except SignInError as error:
                self.refuse(claimed, channel, _CODES.BadUserAccessDenied, str(error))
        else:
            user = anonymous(channel.via)
            is_empty = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
            if not (self.anonymous_read and (is_empty or isinstance(token, ua.AnonymousIdentityToken))):
                self.refuse(
                    user, channel, _CODES.BadIdentityTokenRejected, "it must give a name and password"
                )
        return user

    def may_try(self, user: User, commands: int) -> bool:
        """Each refused command is audited, so without this anyone could fill the disk."""
        if not is_anonymous(user):
            return True
        if self._anonymous_commands.wait_s(user.via):
            return False
        self._anonymous_commands.spend(user.via, commands)
        return True

    def admitted(self, user: User, channel: Channel) -> None:
        if not is_anonymous(user):
            self.log.record(user, "sign-in", f"{user.role}, {channel}")

    def refuse(self, user: User, channel: Channel, code: int, why: str) -> NoReturn:
        if self.log.record(user, "sign-in", str(channel), why):
            _log.warning("Refused %.64s from %s, %s: %s", user.name, channel.via, channel, why)
        raise ua.UaStatusCodeError(code)

    def objections(self, admitted: Sequence[tuple[User, Channel]]) -> list[str | None]:
        """For each, why it may no longer stay. This reads files."""
        trust = self.clients.read()

        def objection(user: User, channel: Channel) -> str | None:
            if channel.certificate and (why := flaw(channel.certificate)):
                return f"its certificate {why}"
            if (
                channel.certificate
                and not self.password_is_enough
                and (found := trust.objection(channel.certificate, channel.claim))
            ):
                return f"its certificate {'is no longer trusted' if found == UNTRUSTED else found.words}"
            if not is_anonymous(user) and not self.accounts.current(user):
                return "its account was changed or removed"
            return None

        return [objection(*each) for each in admitted]

    def _password(
        self, claimed: User, channel: Channel, token: ua.UserNameIdentityToken, nonce: bytes
    ) -> str:
        is_encrypted = channel.certificate is not None
        if not is_encrypted and not (self.password_is_enough and token.EncryptionAlgorithm):
            why = "a password needs an encrypted connection"
            self.refuse(claimed, channel, _CODES.BadIdentityTokenRejected, why)
        try:
            secret: bytes = token.Password or b""
            if token.EncryptionAlgorithm:
                packed = _PASSWORD_CIPHERS[token.EncryptionAlgorithm](channel.own_key, secret)
                secret = packed[4:][: unpack_from("<I", packed.ljust(4))[0]]
                # The nonce ties the password to this session, so that a recorded one is of no use.
                if not secret.endswith(nonce):
                    raise ValueError
                secret = secret.removesuffix(nonce)
            return secret.decode()
        except (KeyError, ValueError):
            self.refuse(claimed, channel, _CODES.BadIdentityTokenInvalid, "its password cannot be read")

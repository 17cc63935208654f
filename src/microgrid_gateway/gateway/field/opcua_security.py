"""Secures the connection to an OPC UA device, and says in words why a device will not have it."""

import asyncio
import os

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.listening import is_loopback
from microgrid_gateway.gateway.security.authorities import UNTRUSTED, Claim
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import common_name, flaw, parse, thumbprint
from microgrid_gateway.gateway.security.passwords import password_in
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.text_file import MEGABYTE, read_bytes

from .driver import DeviceError

# The strongest first.
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODE = ua.MessageSecurityMode.SignAndEncrypt


def is_encrypted(device: Device) -> bool:
    if device.protocol != "opcua":
        return device.endpoint.lower().startswith("mqtts:")
    if device.security:
        return device.security == "encrypted"
    return device.username is not None or not is_loopback(device.host)


def password_of(device: Device) -> str | None:
    """Read for each connection, so a new one in the file needs no restart. Raises InputError."""
    if device.password_file:
        return password_in(read_bytes(device.password_file, MEGABYTE), device.password_file)
    if device.password_env and not os.environ.get(device.password_env):
        # Not named, in case the password itself was written in its place.
        raise InputError("the environment variable that password_env names is not set")
    return os.environ[device.password_env] if device.password_env else None


class DeviceSecurity:
    """Of one connection. Its methods raise DeviceError."""

    def __init__(self, device: Device, store: CertificateStore) -> None:
        self._device, self._store, self._trust = device, store, store.device(device.name)
        self._certificate: x509.Certificate | None = None
        self._claim = Claim("", device.host)

    async def connect(self, client: Client) -> None:
        try:
            if is_encrypted(self._device):
                await self._secure(client)
            await client.connect()
        except InputError as error:
            raise DeviceError(str(error)) from None
        except ua.UaError as error:
            if words := self._explained(error):
                raise DeviceError(words) from None
            raise

    async def confirm(self) -> None:
        """That the device's certificate has not been revoked, or expired, since it connected."""
        if self._certificate:
            await asyncio.to_thread(self._check, self._certificate)

    async def _secure(self, client: Client) -> None:
        """Anyone could have sent the endpoints, but only the trusted certificate's holder can then answer."""
        own = await asyncio.to_thread(self._store.identity)
        password = await asyncio.to_thread(password_of, self._device)
        endpoints = await client.connect_and_get_server_endpoints()
        offered = {each.SecurityPolicyUri: each for each in endpoints if each.SecurityMode == _MODE}
        policy = next((each for each in _POLICIES if each.URI in offered), None)
        if policy is None:
            raise DeviceError(
                "it offers no current encryption. Turn on SignAndEncrypt with Basic256Sha256 or newer there, "
                'or write security = "none" for it in the site file'
            )
        try:
            self._certificate = parse(offered[policy.URI].ServerCertificate or b"")
        except ValueError:
            raise DeviceError("its certificate cannot be read") from None
        self._claim = Claim(offered[policy.URI].Server.ApplicationUri or "", self._device.host)
        await self.confirm()
        client.application_uri = own.application_uri
        client.security_policy = policy(self._certificate, own.certificate, own.key, _MODE)
        client.uaclient.set_security(client.security_policy)
        if self._device.username and password:
            client.set_user(self._device.username)
            client.set_password(password)

    def _check(self, certificate: x509.Certificate) -> None:
        if why := flaw(certificate):
            raise DeviceError(f"its certificate {why}")
        objection = self._trust.judge(certificate, self._claim)
        if objection == UNTRUSTED:
            raise DeviceError(
                f"its certificate ({common_name(certificate)}) is not trusted. If the device shows the same "
                f"thumbprint, run: microgrid-gateway certs trust SITE {thumbprint(certificate)} "
                f"--device {self._device.name}"
            )
        if objection:
            raise DeviceError(f"its certificate ({common_name(certificate)}) {objection.words}")

    def _explained(self, error: ua.UaError) -> str | None:
        status = type(error).__name__
        if status.startswith(("BadUserAccess", "BadIdentityToken")):
            if self._device.username:
                return f"it refuses the user {self._device.username} or the password"
            return "it wants a sign-in. Give it username, and password_file or password_env, in the site file"
        if not self._certificate:
            if status.startswith("BadSecurity") or "No matching endpoints" in str(error):
                return 'it takes only encrypted connections. Write security = "encrypted" for it'
        elif status.startswith(("BadCertificate", "BadSecurityChecks")):
            own = self._store.certificate_path
            return f"it refuses the gateway's certificate ({status}). Make it trust {own}"
        return None

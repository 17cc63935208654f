"""Where the gateway listens, and the field devices that it connects to."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from .section import Name, Section, SitePath


class OpcUa(Section):
    """The gateway's OPC UA server."""

    host: str = "127.0.0.1"
    """Address to listen on."""
    port: int = Field(default=4840, ge=0, le=65535)
    """TCP port. 0 takes a free one."""
    certs_dir: SitePath = Path("certs")
    """Folder of the gateway's certificate and its trust lists. A relative path starts at the site file."""
    anonymous_read: bool = False
    """Lets anyone who reaches the port read everything, unencrypted. Nobody anonymous may ever write."""


class Http(Section):
    """The HMI, metrics and health checks."""

    host: str = "127.0.0.1"
    """Address to listen on. Beyond loopback, everything but the health checks needs a sign-in."""
    port: int = Field(default=8480, ge=0, le=65535)
    """TCP port. 0 takes a free one."""
    sign_in_to_read: bool = False
    """Asks for a sign-in on loopback too: for a shared machine, or behind a reverse proxy."""
    certificate: SitePath | None = None
    """PEM file with the server's certificate, then any intermediate ones. It turns the port to HTTPS."""
    private_key: SitePath | None = None
    """PEM file with that certificate's key, without a passphrase."""

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("TLS needs both certificate and private_key. Add the other, or remove this one")
        return self


class Binding(Section):
    """Ties one of the gateway's points to a device's node: point = sign * scale * node."""

    node: str = Field(min_length=1)
    """The device's NodeId, such as `ns=2;s=Power` or `nsu=urn:vendor;i=6001`. Over MMS, a reference as
    `scl points` lists it, such as `IED1Bat/MMXU1.TotW.mag.f`."""
    scale: float = Field(default=1, gt=0)
    """0.001 for a device that counts in watts."""
    sign: Literal[1, -1] = 1
    """-1 for a device that counts the other way, such as charging positive."""
    readback: str | None = None
    """For a setpoint: the node that shows the value in force. If absent, `node` itself, or over MMS the
    status of its control."""


class Device(Section):
    """A field device, or a SCADA server that stands for several."""

    name: Name
    """Shown in alarms and metrics."""
    endpoint: str
    """`opc.tcp://host:port`, or `mms://host[:port]` for an IEC 61850 IED, whose port is 102 if absent."""
    preset: Literal["simulator"] | None = None
    """`simulator` maps every point that the virtual plant serves."""
    points: dict[str, Binding] = Field(default_factory=dict)
    """Bindings, by the gateway's point reference."""
    heartbeat: str | None = None
    """A node that keeps changing while the device is alive. If it stops, the device's values are stale."""
    timeout_s: float = Field(default=2, gt=0, le=30)
    """Deadline for each request."""
    security: Literal["encrypted", "none"] | None = None
    """For OPC UA. If absent, it is `encrypted` unless the endpoint is on loopback and needs no sign-in."""
    username: str | None = Field(default=None, min_length=1)
    """The user as whom the gateway signs in to an OPC UA device. Anonymous if absent."""
    password_file: SitePath | None = None
    """A file that holds that user's password, and nothing else."""
    password_env: str | None = None
    """The name of an environment variable that holds it."""
    reports: tuple[str, ...] | None = None
    """Over MMS, the report control blocks to use, such as `IED1Bat/LLN0.brcbMeas02`; `[]` only polls.
    If absent, free unbuffered blocks are taken."""
    originator: Literal["station-control", "remote-control", "automatic-station", "automatic-remote"] = (
        "station-control"
    )
    """Over MMS, the category (`orCat`) in which commands are sent. Some IEDs obey the automatic ones even
    when switched to Local."""

    @property
    def is_mms(self) -> bool:
        return urlsplit(self.endpoint).scheme == "mms"

    @property
    def host(self) -> str:
        return urlsplit(self.endpoint).hostname or ""

    @property
    def nodes(self) -> list[str]:
        """Every address on the device that the site file names."""
        named = [node for binding in self.points.values() for node in (binding.node, binding.readback)]
        return list(dict.fromkeys(node for node in (*named, self.heartbeat) if node))

    @field_validator("endpoint")
    @classmethod
    def _is_url(cls, endpoint: str) -> str:
        url = urlsplit(endpoint)
        is_mms = url.scheme == "mms" and url.port != 0 and url.path in ("", "/")
        if not url.hostname or not (is_mms or (url.scheme == "opc.tcp" and url.port)):
            raise ValueError(f"{endpoint!r} is not an endpoint. Write opc.tcp://host:port or mms://host")
        return endpoint

    @model_validator(mode="after")
    def _keys_suit_mms(self) -> Self:
        if self.is_mms and self.preset:
            raise ValueError("the virtual plant does not speak MMS. Remove preset, and add [devices.points]")
        if not self.is_mms and self.reports is not None:
            raise ValueError("only an mms:// endpoint has report control blocks. Remove reports")
        if not self.is_mms and self.originator != "station-control":
            raise ValueError("only commands to an mms:// endpoint have an originator. Remove originator")
        for block in self.reports or ():
            if not re.fullmatch(r"\w+/\w+\.\w+", block, re.ASCII):
                raise ValueError(
                    f"{block!r} is no report control block. Write one such as IED1Bat/LLN0.urcb01"
                )
        return self

    @field_validator("endpoint", mode="before")
    @classmethod
    def _holds_no_credentials(cls, endpoint: object) -> object:
        """First, as the endpoint is shown in other messages, in alarms and in logs."""
        if "@" in str(endpoint):
            raise ValueError(
                "it must hold no user or password. Use username, and password_file or password_env"
            )
        return endpoint

    @model_validator(mode="after")
    def _password_is_safe(self) -> Self:
        sources = sum(each is not None for each in (self.password_file, self.password_env))
        if self.is_mms and (self.username or self.security == "encrypted"):
            raise ValueError("MMS connections have no encryption or sign-in. Remove security and username")
        if sources != bool(self.username):
            raise ValueError("a sign-in needs username, and one of password_file and password_env")
        if self.username and self.security == "none":
            raise ValueError('a password is sent only on an encrypted connection. Remove security = "none"')
        return self

    @model_validator(mode="after")
    def _maps_something(self) -> Self:
        if not self.points and not self.preset:
            raise ValueError('it maps no points: add [devices.points], or preset = "simulator"')
        return self

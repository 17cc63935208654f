"""Where the gateway listens, and the field devices that it connects to."""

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
    """The device's NodeId, such as `ns=2;s=Power` or `nsu=urn:vendor;i=6001`."""
    scale: float = Field(default=1, gt=0)
    """0.001 for a device that counts in watts."""
    sign: Literal[1, -1] = 1
    """-1 for a device that counts the other way, such as charging positive."""
    readback: str | None = None
    """For a setpoint: the node that shows the value in force. `node` itself if absent."""


class Device(Section):
    """A field device, or a SCADA server that stands for several."""

    name: Name
    """Shown in alarms and metrics."""
    endpoint: str
    """`opc.tcp://host:port`."""
    preset: Literal["simulator"] | None = None
    """`simulator` maps every point that the virtual plant serves."""
    points: dict[str, Binding] = Field(default_factory=dict)
    """Bindings, by the gateway's point reference."""
    heartbeat: str | None = None
    """A node that keeps changing while the device is alive. If it stops, the device's values are stale."""
    timeout_s: float = Field(default=2, gt=0, le=30)
    """Deadline for each request."""

    @property
    def nodes(self) -> list[str]:
        """Every address on the device that the site file names."""
        named = [node for binding in self.points.values() for node in (binding.node, binding.readback)]
        return list(dict.fromkeys(node for node in (*named, self.heartbeat) if node))

    @field_validator("endpoint")
    @classmethod
    def _is_url(cls, endpoint: str) -> str:
        url = urlsplit(endpoint)
        if url.scheme != "opc.tcp" or not url.hostname or not url.port:
            raise ValueError(f"{endpoint!r} is not an endpoint. Write opc.tcp://host:port")
        return endpoint

    @model_validator(mode="after")
    def _maps_something(self) -> Self:
        if not self.points and not self.preset:
            raise ValueError('it maps no points: add [devices.points], or preset = "simulator"')
        return self

"""Where the gateway listens, and the field devices that it connects to."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator, model_validator

from .modbus import SCHEMES, Endpoint, Modbus, ModeRegister, Rewriting
from .mqtt import Mqtt, check_mqtt
from .section import Name, Section, SitePath

Protocol = Literal["opcua", "mms", "modbus", "mqtt"]
_PROTOCOLS: dict[str, Protocol] = {"opc.tcp": "opcua", "mms": "mms", "mqtt": "mqtt", "mqtts": "mqtt"}
_PROTOCOLS |= dict.fromkeys(SCHEMES, "modbus")
_MODBUS_DEVICE_KEYS = ("unit", "profile", "asset", "reversed", "modbus")
_MODBUS_BINDING_KEYS = ("charge_node", "modes", "write", "constant")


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
    `scl points` lists it, such as `IED1Bat/MMXU1.TotW.mag.f`. Over Modbus, a register such as
    `input:52:float32`. Over MQTT, `topic` or `topic#path`."""
    scale: float = Field(default=1, gt=0)
    """0.001 for a device that counts in watts."""
    sign: Literal[1, -1] = 1
    """-1 for a device that counts the other way, such as charging positive."""
    readback: str | None = None
    """For a setpoint: the node that shows the value in force. If absent, `node` itself, or over MMS the
    status of its control."""
    percent_of_kw: float | None = Field(default=None, gt=0)
    """For a power that the device counts in percent: the rating that is 100 %. `scale` then gives percent."""
    charge_node: str | None = Field(default=None, min_length=1)
    """For a Modbus battery without a signed setpoint: the register for charging, while `node` takes
    discharging. It is `node` again if a mode register gives the direction."""
    modes: tuple[ModeRegister, ...] = ()
    """For a setpoint over Modbus: the enable and mode registers that go with it."""
    write: Rewriting = "always"
    """Over Modbus, `on_change` writes only when the device holds another value, which spares its flash."""
    constant: int | None = None
    """For the gateway's heartbeat over Modbus: a fixed value that feeds a watchdog, in place of the count."""

    @property
    def factor(self) -> float:
        """How much of the point one of the node is, without the sign."""
        return self.scale * self.percent_of_kw / 100 if self.percent_of_kw else self.scale


class Device(Section):
    """A field device, or a SCADA server that stands for several."""

    name: Name
    """Shown in alarms and metrics."""
    endpoint: str
    """`opc.tcp://host:port`; `mms://host[:port]` for an IEC 61850 IED, whose port is 102 if absent;
    `modbus://host[:port]` or [a serial line](modbus.md#endpoints); `mqtt://` or `mqtts://` for a broker."""
    preset: Literal["simulator", "sunspec"] | None = None
    """`simulator` maps every point that the virtual plant serves. `sunspec` finds a device's registers."""
    unit: int = Field(default=1, ge=0, le=255)
    """The Modbus unit id. Devices with the same endpoint share one connection."""
    sunspec_base: int | None = Field(default=None, ge=0, le=65534)
    """The register at which a [SunSpec](sunspec.md) map starts. If absent, the usual ones are tried."""
    profile: str | None = Field(default=None, min_length=1)
    """A Modbus device's map: the name of [a shipped profile](modbus.md#profiles), or a `.toml` file."""
    asset: Name | None = None
    """The battery, array or load whose points the profile supplies, or `Utility`."""
    reversed: bool = False
    """Turns a meter's profile round: power changes its sign, and import and export change places."""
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
    modbus: Modbus = Field(default_factory=Modbus)
    mqtt: Mqtt | None = None
    """For an MQTT broker: certificates, client id, last will and availability."""

    @property
    def protocol(self) -> Protocol:
        return _PROTOCOLS[urlsplit(self.endpoint).scheme]

    @property
    def is_mms(self) -> bool:
        return self.protocol == "mms"

    @property
    def is_modbus(self) -> bool:
        return self.protocol == "modbus"

    @property
    def is_mqtt(self) -> bool:
        return self.protocol == "mqtt"

    @property
    def host(self) -> str:
        """A serial port is on this computer."""
        url = urlsplit(self.endpoint)
        return "localhost" if url.scheme == "modbus-rtu" else url.hostname or ""

    @property
    def nodes(self) -> list[str]:
        """Every address on the device that the site file names."""
        named = [node for binding in self.points.values() for node in (binding.node, binding.readback)]
        return list(dict.fromkeys(node for node in (*named, self.heartbeat) if node))

    @field_validator("endpoint")
    @classmethod
    def _is_url(cls, endpoint: str) -> str:
        url = urlsplit(endpoint)
        if url.scheme in SCHEMES:
            Endpoint.parse(endpoint)
            return endpoint
        is_bare = url.scheme in ("mms", "mqtt", "mqtts") and url.port != 0 and url.path in ("", "/")
        if not url.hostname or not (is_bare or (url.scheme == "opc.tcp" and url.port)):
            raise ValueError(
                f"{endpoint!r} is not an endpoint. Write opc.tcp://host:port or mms://host, "
                "modbus://host or mqtt://host"
            )
        return endpoint

    @field_validator("profile")
    @classmethod
    def _file_starts_at_the_site(cls, profile: str | None, info: ValidationInfo) -> str | None:
        if profile and profile.lower().endswith(".toml"):
            return str((info.context or {}).get("folder", Path()) / Path(profile).expanduser())
        return profile

    @model_validator(mode="after")
    def _keys_suit_modbus(self) -> Self:
        if not self.is_modbus:
            if self.preset == "sunspec":
                raise ValueError("SunSpec is spoken over Modbus. Write modbus://host as the endpoint")
            keys = _set_in(self, _MODBUS_DEVICE_KEYS)
            keys += [key for each in self.points.values() for key in _set_in(each, _MODBUS_BINDING_KEYS)]
            if keys:
                raise ValueError(f"only a Modbus endpoint has {keys[0]}. Remove {keys[0]}")
            return self
        if self.username or self.security == "encrypted":
            raise ValueError("Modbus has no encryption or sign-in. Remove security and username")
        if Endpoint.parse(self.endpoint).is_rtu and not 1 <= self.unit <= 247:
            raise ValueError("on a serial line, unit is from 1 to 247. Unit 0 would command every device")
        if self.profile and self.preset:
            raise ValueError("a profile and a preset would map the same points. Remove one")
        if self.profile and not self.asset:
            raise ValueError('say whose points the profile supplies, as in asset = "Utility"')
        if not self.profile and (self.asset or self.reversed):
            raise ValueError("asset and reversed belong to a profile. Add profile, or remove them")
        return self

    @model_validator(mode="after")
    def _keys_suit_sunspec(self) -> Self:
        if self.preset != "sunspec":
            if self.sunspec_base is not None:
                raise ValueError('sunspec_base belongs to preset = "sunspec". Add that, or remove it')
            return self
        if not self.points:
            raise ValueError("it maps no points: add the [devices.points] that `scan` prints")
        keys = _set_in(self.modbus, ("word_order",))
        keys += [key for each in self.points.values() for key in _set_in(each, _MODBUS_BINDING_KEYS)]
        if keys:
            raise ValueError(f"SunSpec says how its registers are read and written. Remove {keys[0]}")
        return self

    @model_validator(mode="after")
    def _keys_suit_mqtt(self) -> Self:
        if self.is_mqtt:
            if self.preset:
                raise ValueError("there is no preset for MQTT. Remove preset, and add [devices.points]")
            check_mqtt(self)
        elif self.mqtt:
            raise ValueError("only an mqtt:// or mqtts:// endpoint has [devices.mqtt]. Remove it")
        return self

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
        if not (self.points or self.preset or self.profile):
            raise ValueError('it maps no points: add [devices.points], or preset = "simulator"')
        return self


def _set_in(section: Section, keys: tuple[str, ...]) -> list[str]:
    """Those that differ from their default."""
    return list(section.model_dump(include=set(keys), exclude_defaults=True))

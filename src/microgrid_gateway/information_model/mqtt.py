"""How a device is reached through an MQTT broker: its settings, and the address of a value."""

import re
from dataclasses import dataclass
from ipaddress import ip_address
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .section import Section, SitePath

if TYPE_CHECKING:
    from .connections import Device

_LONGEST_TOPIC = 2**16 - 1  # in bytes, by the standard
# A key after a dot, an index in brackets, or in brackets and quotes a key that holds a dot or a bracket.
_STEP = re.compile(r"""\.([^.\[\]]+)|\[(\d{1,9})\]|\["([^"]+)"\]|\['([^']+)'\]""")


def _topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError(f"{topic!r} has a wildcard. Write one topic in full")
    if not topic or topic != topic.strip() or not topic.isprintable() or len(topic.encode()) > _LONGEST_TOPIC:
        raise ValueError(f"{topic!r} is no topic. Write one such as site/meter, with no space around it")
    return topic


Topic = Annotated[str, AfterValidator(_topic)]


@dataclass(frozen=True, slots=True)
class Address:
    """A topic, and the keys and indexes that lead to a value in its JSON. With none, the whole payload."""

    topic: str
    path: tuple[str | int, ...] = ()

    @classmethod
    def parse(cls, node: str) -> Self:
        """From ``topic`` or ``topic#path``, where the path may start with JSONPath's ``$``."""
        topic, has_path, path = node.partition("#")
        if not has_path:
            return cls(_topic(topic))
        if not path:
            raise ValueError(f"{node!r} has a wildcard, or no path after its #. Write topic or topic#path")
        path = re.sub(r"^\$(?=[.\[])", "", path)
        path = path if path.startswith((".", "[")) else f".{path}"
        steps = list(_STEP.finditer(path))
        if "".join(step[0] for step in steps) != path:
            raise ValueError(f"{node!r} has no JSON path after its #. Write one such as meter.phases[0].w")
        keys = (int(step[2]) if step[2] else step[1] or step[3] or step[4] for step in steps)
        return cls(_topic(topic), tuple(keys))


class Will(Section):
    """The message that is published when the gateway stops commanding, by the broker if the gateway dies."""

    topic: Topic
    """A status topic, or the topic of a setpoint."""
    payload: str = Field(default="offline", min_length=1, max_length=10_000)
    """The text that is published. On a setpoint's topic, the order to stand by."""
    birth: str | None = Field(default=None, min_length=1, max_length=10_000)
    """Published on the same topic before the first setpoint, such as `online`. With it, both messages are
    retained."""


class Mqtt(Section):
    """The connection to an MQTT broker."""

    ca_file: SitePath | None = None
    """PEM file of the authority that signed the broker's certificate. If absent, the system's are used."""
    certificate: SitePath | None = None
    """PEM file with the gateway's certificate, for a broker that asks for one."""
    private_key: SitePath | None = None
    """PEM file with that certificate's key, without a passphrase."""
    client_id: str | None = Field(default=None, pattern=r"^[!-~]{1,100}$")
    """The gateway's name at the broker. If absent, one is made from the computer's, site's and device's."""
    availability: Topic | None = None
    """The topic of the device's own last will. While that says `offline`, the device's values are bad."""
    booleans: Literal["true/false", "on/off", "ON/OFF", "1/0"] = "true/false"
    """How the device spells a switch's position or a flag."""
    will: Will | None = None
    """The gateway's last will."""

    @model_validator(mode="after")
    def _identity_is_whole(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together. Add the other, or remove this one")
        return self


def check_mqtt(device: "Device") -> None:
    """Raises ValueError for keys that do not suit the device's MQTT endpoint."""
    for node in device.nodes:
        Address.parse(node)
    if device.security:
        raise ValueError("over MQTT the endpoint decides: mqtts:// is encrypted. Remove security")
    if device.endpoint.lower().startswith("mqtts:"):
        return
    if device.mqtt and (device.mqtt.ca_file or device.mqtt.certificate):
        raise ValueError("certificates are used only with TLS. Write mqtts:// in the endpoint")
    if device.username and not _is_this_computer(device.host):
        raise ValueError("a password crosses the network only encrypted. Write mqtts:// in the endpoint")


def _is_this_computer(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

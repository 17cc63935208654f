"""A device's bindings, sorted into what is heard and what is published."""

from collections.abc import Iterable
from itertools import combinations

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.write_order import stage_of
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.mqtt import Address, Mqtt
from microgrid_gateway.information_model.points import references as refs

_CONFIRMED = tuple(ref.format("") for ref in (refs.SETPOINT, refs.PV_LIMIT, refs.LOAD_SWITCH))
_OUTPUTS = (*_CONFIRMED, refs.REVERT.format(""), refs.FLAG, refs.HEARTBEAT)
_TWO_STATE = (refs.BREAKER, refs.LOAD_SWITCH.format(""), refs.FLAG)


class TopicMap:
    """Raises InputError for a mapping that cannot work over MQTT."""

    def __init__(self, device: Device) -> None:
        self._device, self._settings = device, device.mqtt or Mqtt()
        self.availability = self._settings.availability
        self._outputs = {ref: each for ref, each in device.points.items() if ref.endswith(_OUTPUTS)}
        self._stages = {each.node: stage_of(ref).value for ref, each in self._outputs.items()}
        self.published = {node: Address.parse(node) for node in self._stages}

        sources = {
            ref: each.readback if ref in self._outputs else each.node for ref, each in device.points.items()
        }
        self.heard = {node: Address.parse(node) for node in (*sources.values(), device.heartbeat) if node}
        self.nodes_on: dict[str, list[str]] = {}
        for node, address in self.heard.items():
            self.nodes_on.setdefault(address.topic, []).append(node)
        # Otherwise a 1 would be read as IEC 61850 counts positions, where it means open.
        in_digits = self._settings.booleans == "1/0"
        self.bits = {node for ref, node in sources.items() if in_digits and ref.endswith(_TWO_STATE)}
        for mistake in self._mistakes():
            raise InputError(f"devices[{device.name}]: {mistake}")

    @property
    def subscriptions(self) -> list[str]:
        return [topic for topic in dict.fromkeys([self.availability, *self.nodes_on]) if topic]

    def messages(self, nodes: Iterable[str]) -> list[list[str]]:
        """The nodes by topic, in the order of publishing. A message goes as late as any value in it must."""
        by_topic: dict[str, list[str]] = {}
        for node in nodes:
            by_topic.setdefault(self.published[node].topic, []).append(node)
        return sorted(by_topic.values(), key=self.turn_of)

    def turn_of(self, message: list[str]) -> tuple[int, int]:
        stages = [self._stages[node] for node in message]
        return max(stages), min(stages)

    def _mistakes(self) -> Iterable[str]:
        device, will = self._device, self._settings.will
        for ref, binding in self._outputs.items():
            if ref.endswith(_CONFIRMED) and not binding.readback:
                yield (
                    f"{ref!r} needs a readback, as a broker does not say whether the device got a message. "
                    "Name the topic on which the device shows the value in force"
                )
            if any(isinstance(step, int) for step in self.published[binding.node].path):
                yield f"{binding.node!r} is published, so its path can hold keys but no [index]"
        for (one, first), (other, second) in combinations(self.published.items(), 2):
            if first.topic == second.topic and all(
                a == b for a, b in zip(first.path, second.path, strict=False)
            ):
                yield f"{one!r} and {other!r} do not fit in one message. Give each its own path or topic"
        measured = [each.node for ref, each in device.points.items() if ref not in self._outputs]
        for node in (*measured, device.heartbeat):
            if node and self.heard[node] in self.published.values():
                yield f"{node!r} is both read and published, so the gateway would only hear itself"
        if will and will.birth and any(each.topic == will.topic for each in self.published.values()):
            yield "a will with a birth is retained, and a setpoint never may be. Remove birth"
        if will and will.topic == self.availability:
            yield "availability is the device's topic, and the will is the gateway's. Give each its own"
        if will and not self.published:
            yield "the will is left only by a gateway that commands, and no setpoint is mapped. Remove it"

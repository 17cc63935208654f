"""What the limited lines carry while every battery stands by."""

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions, Equipment


class Network:
    """A line carries the net load of the buses beyond it. In a ring, what it carries cannot be told."""

    def __init__(self, equipment: Equipment) -> None:
        site, lines = equipment.site, equipment.limited_lines
        # [line, bus]: the flow from a line's first end to its second, for each kW drawn at a bus.
        self._flow = np.zeros((len(lines), len(equipment.buses)))
        for row, line in enumerate(lines):
            if beyond := site.beyond(line):
                self._flow[row] = [bus in beyond for bus in equipment.buses]
                self._flow[row] *= 1 if line.between[1] in beyond else -1
        self._flow_per_curtailed = self._flow[
            :, [equipment.buses.index(site.bus_of(pv)) for pv in equipment.curtailable]
        ]
        self._in_ring = ~self._flow.any(axis=1)
        self._limit_kw = np.reshape([line.limit_kw for line in lines], (-1, 1))

    def holds(self, given: Conditions) -> bool:
        """Whether no line needs help, in any step."""
        flow_kw = self._flow.dot(given.bus_load_kw)
        return not (self._in_ring.any() or (np.abs(flow_kw) > self._limit_kw).any())

    def overload_kw(self, given: Conditions) -> Floats:
        """[forwards or backwards, line, step], with all the PV curtailed that can be. Infinite in a ring."""
        flow_kw = self._flow.dot(given.bus_load_kw) + self._flow_per_curtailed.dot(given.curtailable_kw)
        overload_kw: Floats = np.maximum(
            np.array([flow_kw, -flow_kw]) + given.rounding_kw - self._limit_kw, 0
        )
        overload_kw[:, self._in_ring] = np.inf
        return overload_kw

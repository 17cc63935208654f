"""Whether an IED is open to commands from afar. It is not left to the IED, as some obey even in Local."""

import re
from collections.abc import Iterator, Sequence

from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.scl.reference import Reference

from .model import Ied, RefusedError, Source, Variable

_LOCAL = dict.fromkeys(("Loc", "LocKey"), "it is switched to Local")
_STATION = {"LocSta": "control is reserved for the station"}


class Authority:
    """The Local/Remote switches that bear on one output, given by its node and any read-back."""

    def __init__(self, ied: Ied, output: Sequence[Reference], is_remote: bool) -> None:
        self._ied, self._meanings = ied, _LOCAL | _STATION if is_remote else _LOCAL
        nodes = list(dict.fromkeys(node for reference in output for node in _nodes_over(reference)))
        holders = (node.member("ST").member(name) for node in nodes for name in self._meanings)
        self._sources = [Source(each.member("stVal"), each) for each in holders if ied.type_of(each)]
        self._hidden = [node for node in nodes if node.path == ("LLN0",) and not ied.type_of(node)]

    def check(self) -> str | None:
        """Reads them now. Raises RefusedError if one bars commands, and returns any doubt."""
        doubts = [f"{node.device}/LLN0 cannot be read" for node in self._hidden]
        for source, shown in zip(self._sources, self._ied.read_sources(self._sources), strict=True):
            node, _, name = source.holder.path
            where = f"{source.holder.device}/{node}.{name}"
            if shown.value:
                raise RefusedError(f"{self._meanings[name]}, as {where} shows")
            if shown.quality is not Quality.GOOD:
                doubts.append(f"{where} is {shown.detail}")
        return f"it may be in Local, as {doubts[0]}" if doubts else None


def _nodes_over(reference: Reference) -> Iterator[Variable]:
    """A switch controller's breaker or disconnector has a Local switch of its own, on the switchgear."""
    gear = (re.sub(r"CSWI(?=\d*$)", kind, reference.node) for kind in ("XCBR", "XSWI"))
    return (Variable(reference.device, (node,)) for node in (reference.node, *gear, "LLN0"))

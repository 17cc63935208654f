"""Enables an IED's report control blocks, and turns their reports into readings."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from open61850.mms import InformationReport, MmsProtocolError, TrgOps, decode_report, is_report, pdu, rcb

from microgrid_gateway.gateway.field.driver import Reading

from .model import REFUSALS, Ied, Variable, refusal_words

_log = logging.getLogger(__name__)

_ON_CHANGE = TrgOps(data_change=True, quality_change=True, data_update=True)
# What was buffered is dropped: a measurement from the past must not pass for the present.
_KEPT = {"opt_flds": None, "intg_pd_ms": None, "purge_buf": True, "general_interrogation": False}
# Tried in turn, as some devices have fixed triggers and some take no reservation.
_SETTINGS = [
    rcb.RcbSettings(trg_ops=triggers, resv_tms=reserved_s, **_KEPT)
    for triggers in (_ON_CHANGE, None)
    for reserved_s in (5, None)
]


@dataclass(frozen=True)
class _Member:
    """An entry of a data set, and the nodes that it says something of."""

    variable: Variable
    nodes: list[str]


class Reports:
    """``take`` gets each reported reading. ``fetch`` gets the nodes that were reported without their quality.

    Both are called on the library's receiving thread, which must not wait for the device.
    """

    def __init__(
        self,
        ied: Ied,
        nodes: Sequence[str],
        take: Callable[[str, Reading], None],
        fetch: Callable[[list[str]], None],
    ) -> None:
        self._ied, self._take, self._fetch = ied, take, fetch
        self._polled = {node: ied.sources[node] for node in nodes if node in ied.sources}
        self._members: dict[str, list[_Member]] = {}  # by RptID

    def enable(self, name: str, blocks: Sequence[str] | None, within_s: float) -> None:
        """The named blocks, or else free unbuffered ones. What they do not cover in time stays polled."""
        self._ied.client.add_report_listener(self._received)
        total, deadline_s = len(self._polled), time.monotonic() + within_s
        for block in self._unbuffered(deadline_s) if blocks is None else map(self._named, blocks):
            if time.monotonic() > deadline_s:
                break
            try:
                why_not = self._enable(block)
            except REFUSALS as error:
                why_not = refusal_words(error)
            if why_not and blocks:
                _log.warning("%s: the report control block %s is not used: %s", name, block.name, why_not)
            if not self._polled:
                break
        _log.info("%s reports %d of its %d inputs", name, total - len(self._polled), total)

    def _unbuffered(self, deadline_s: float) -> Iterator[Variable]:
        """A buffered block is never taken unasked: it may hold the events of a client that is away."""
        nodes: dict[str, list[str]] = {}
        for source in self._polled.values():
            nodes.setdefault(source.holder.device, ["LLN0"]).append(source.holder.path[0])
        for device, names in nodes.items():
            owners = (Variable(device, (name, "RP")) for name in dict.fromkeys(names))
            # Most devices show their blocks in a node's type, which is much quicker than listing every name.
            typed = [block for owner in owners for block in self._ied.members(owner)]
            yield from typed or self._listed(device, deadline_s)

    def _listed(self, device: str, deadline_s: float) -> Iterator[Variable]:
        last, more = None, True
        with suppress(*REFUSALS):
            while more and time.monotonic() < deadline_s:
                request = pdu.get_name_list_request(pdu.OBJECT_CLASS_NAMED_VARIABLE, device, last)
                names, more = pdu.get_name_list_response(self._ied.client.request(request).content)
                paths = (tuple(name.split("$")) for name in names)
                yield from (Variable(device, path) for path in paths if path[1:-1] == ("RP",))
                last, more = (names[-1], more) if names else (None, False)

    def _named(self, reference: str) -> Variable:
        device, _, rest = reference.partition("/")
        node, _, name = rest.partition(".")
        try:
            self._ied.client.read(Variable(device, (node, "BR", name, "RptEna")).name)
        except REFUSALS:
            return Variable(device, (node, "RP", name))
        return Variable(device, (node, "BR", name))

    def _enable(self, block: Variable) -> str | None:
        """Returns why it was not enabled."""
        client = self._ied.client
        status = rcb.read_status(client, block.name)
        report_id = status.rpt_id or str(block.name)
        if not status.dat_set:
            return "there is no such block, or it has no data set"
        if not status.available_to(client.local_address):
            return f"it is in use ({status.describe()})"
        if report_id in self._members:
            return "another block has the same RptID"
        data_set = status.dat_set if "/" in status.dat_set else f"{block.device}/{status.dat_set}"
        members = [
            self._member(Variable(each.domain, tuple(each.item.split("$"))))
            for each in client.get_data_set_members(data_set)
        ]
        if not any(member.nodes for member in members):
            return "its data set adds no mapped measurement"

        self._members[report_id] = members  # first, as a report can overtake the response
        for settings in _SETTINGS:
            try:
                rcb.enable(client, block.name, settings)
            except rcb.RcbError as error:
                why_not = f"{error.attribute} is refused ({refusal_words(error.cause)})"
            else:
                covered = {node for member in members for node in member.nodes}
                self._polled = {node: each for node, each in self._polled.items() if node not in covered}
                return None
        del self._members[report_id]
        with suppress(*REFUSALS):
            rcb.disable(client, block.name)  # gives up the reservation
        return why_not

    def _member(self, variable: Variable) -> _Member:
        nodes = [
            node
            for node, source in self._polled.items()
            if variable.contains(source.holder) or source.holder.contains(variable)
        ]
        return _Member(variable, nodes)

    def _received(self, message: InformationReport) -> None:
        if not is_report(message):
            return
        try:
            report = decode_report(message)
        except MmsProtocolError as error:
            _log.debug("A report cannot be decoded, which leaves its values to the polling: %s", error)
            return
        members, partial = self._members.get(report.rpt_id, []), []
        for entry in report.entries:
            member = members[entry.index] if entry.index < len(members) else None
            for node in member.nodes if member else ():
                source = self._ied.sources[node]
                if member and member.variable.contains(source.holder):
                    self._take(node, self._ied.extract(source, member.variable, entry.value))
                else:
                    partial.append(node)
        if partial:
            self._fetch(partial)

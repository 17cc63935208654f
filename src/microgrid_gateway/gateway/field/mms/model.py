"""Finds the mapped attributes in a connected IED, and reads them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from open61850.data import IECData, IntData
from open61850.mms import (
    OBJECT_CLASS_DOMAIN,
    DataAccessError,
    MmsClient,
    MmsReject,
    ObjectName,
    ServiceError,
)
from open61850.mms.control import CTL_MODEL_STATUS_ONLY
from open61850.mms.errors import DATA_ACCESS_ERRORS
from open61850.mms.types import MmsType, StructureType, label

from microgrid_gateway.gateway.field.driver import Reading
from microgrid_gateway.information_model.scl.reference import Reference

from .values import reading, unusable

# The device's refusals of one request, after which the connection is still good.
REFUSALS = (DataAccessError, ServiceError, MmsReject)

# SE is left out: it is a setting as it is being edited, while SG is the one in force.
_FCS = ("MX", "ST", "CO", "SP", "SG", "CF", "DC", "EX", "OR", "BL")
_STATUS_ATTRIBUTES = (("mxVal", "f"), ("mxVal", "i"), ("stVal",))
# A name, or a value with its quality and time, takes less than this in a request or a response.
_BYTES_PER_VARIABLE = 160
_MOST_VARIABLES = 50


class RefusedError(Exception):
    """A command was held back, or the device turned it down. The message says why, for an operator."""


@dataclass(frozen=True)
class Variable:
    """An MMS variable: any level of a logical node under one functional constraint."""

    device: str
    path: tuple[str, ...]  # logical node, functional constraint, data object, and so on

    @property
    def name(self) -> ObjectName:
        return ObjectName("$".join(self.path), self.device)

    def up_to(self, length: int) -> "Variable":
        return Variable(self.device, self.path[:length])

    def member(self, name: str) -> "Variable":
        return Variable(self.device, (*self.path, name))

    def contains(self, other: "Variable") -> bool:
        return other.up_to(len(self.path)) == self

    def below(self, outer: "Variable") -> str:
        return ".".join(self.path[len(outer.path) :])


@dataclass(frozen=True)
class Source:
    """Where a node is read. Reading the whole holder gives value, quality and time of one instant."""

    attribute: Variable
    holder: Variable


class Ied:
    """Asks the device for the type of a logical node when it is first needed, as a whole model takes long."""

    def __init__(self, client: MmsClient, references: Mapping[str, Reference]) -> None:
        self.client, self.references = client, references
        self.sources: dict[str, Source] = {}
        self._node_types: dict[tuple[str, str], MmsType | None] = {}
        self._devices: list[str] = client.get_name_list(OBJECT_CLASS_DOMAIN)
        self._unreadable: dict[str, str] = {}
        for node, reference in references.items():
            try:
                self.sources[node] = self._source(reference)
            except LookupError as error:
                self._unreadable[node] = str(error)
        room = (client.association.max_pdu_size or 65_000) // _BYTES_PER_VARIABLE
        self._per_request = max(1, min(room, _MOST_VARIABLES))

    def read(self, nodes: Sequence[str]) -> list[Reading]:
        found = iter(self.read_sources([self.sources[node] for node in nodes if node in self.sources]))
        return [next(found) if node in self.sources else unusable(self._unreadable[node]) for node in nodes]

    def read_sources(self, sources: Sequence[Source]) -> list[Reading]:
        holders = list(dict.fromkeys(source.holder for source in sources))
        results: dict[Variable, IECData | Exception] = {}
        for first in range(0, len(holders), self._per_request):
            batch = holders[first : first + self._per_request]
            results.update(zip(batch, self._read(batch), strict=True))
        return [self.extract(source, source.holder, results[source.holder]) for source in sources]

    def extract(self, source: Source, variable: Variable, result: IECData | Exception) -> Reading:
        """From the value of a variable that contains the source's holder."""
        if isinstance(result, Exception):
            return unusable(refusal_words(result))
        holder = source.holder.below(variable)
        leaves = {
            path.removeprefix(holder).removeprefix("."): leaf
            for path, leaf in label(result, self.type_of(variable))
            if not holder or f"{path}.".startswith(f"{holder}.")
        }
        return reading(leaves, source.attribute.below(source.holder))

    def type_of(self, variable: Variable) -> MmsType | None:
        key = (variable.device, variable.path[0])
        if key not in self._node_types:
            try:
                self._node_types[key] = self.client.get_type(variable.up_to(1).name)
            except REFUSALS:
                self._node_types[key] = None
        kind = self._node_types[key]
        for name in variable.path[1:]:
            kind = kind.component(name) if isinstance(kind, StructureType) else None
        return kind

    def members(self, variable: Variable) -> Iterator[Variable]:
        kind = self.type_of(variable)
        for name, _ in kind.components if isinstance(kind, StructureType) else ():
            yield variable.member(name)

    def locate(self, reference: Reference) -> Variable:
        """Raises LookupError, which names the nearest thing that the device does have."""
        if reference.device not in self._devices:
            raise LookupError(f"no such logical device{_nearest(reference.device, self._devices)}")
        if self.type_of(Variable(reference.device, (reference.node,))) is None:
            raise LookupError("no such logical node")
        if found := self._find(reference, reference.path):
            return found
        known = [
            ".".join(leaf.path[2:])
            for fc in _FCS
            for leaf in self._leaves(Variable(reference.device, (reference.node, fc)))
        ]
        raise LookupError(f"no such attribute{_nearest('.'.join(reference.path), known)}")

    def _find(self, reference: Reference, path: tuple[str, ...]) -> Variable | None:
        candidates = (Variable(reference.device, (reference.node, fc, *path)) for fc in _FCS)
        return next((each for each in candidates if each in self._leaves(each)), None)

    def _leaves(self, variable: Variable) -> Iterator[Variable]:
        kind = self.type_of(variable)
        if kind is not None and not isinstance(kind, StructureType):
            yield variable
        for member in self.members(variable):
            yield from self._leaves(member)

    def _source(self, reference: Reference) -> Source:
        """A control is read at its status, since what was last sent to it says nothing of what it does."""
        attribute: Variable | None = self.locate(reference)
        if reference.is_control:
            model = Variable(reference.device, (reference.node, "CF", reference.path[0], "ctlModel"))
            if self._read([model]) == [IntData(CTL_MODEL_STATUS_ONLY)]:
                raise LookupError("its ctlModel is status-only, so it cannot be operated")
            # Where there are two, the status that is scaled as the command is.
            statuses = sorted(_STATUS_ATTRIBUTES, key=lambda status: status[-1] != reference.path[-1])
            found = (self._find(reference, (reference.path[0], *status)) for status in statuses)
            attribute = next(filter(None, found), None)
        if attribute is None:
            raise LookupError("the control has no status attribute, so its binding needs a readback")
        outward = (attribute.up_to(length) for length in range(len(attribute.path) - 1, 2, -1))
        holders = (each for each in outward if self.type_of(each.member("q")))
        return Source(attribute, next(holders, attribute))

    def _read(self, variables: Sequence[Variable]) -> list[IECData | Exception]:
        try:
            return list(self.client.read_many([each.name for each in variables]))
        except REFUSALS as error:
            if len(variables) == 1:
                return [error]
            # A response may be too large, or one variable may spoil the request.
            half = len(variables) // 2
            return self._read(variables[:half]) + self._read(variables[half:])


def refusal_words(error: Exception) -> str:
    words = DATA_ACCESS_ERRORS.get(error.code) if isinstance(error, DataAccessError) else None
    return str(words or error)


def _nearest(name: str, known: Sequence[str]) -> str:
    return "".join(f"; the nearest is {each}" for each in get_close_matches(name, known, n=1, cutoff=0))

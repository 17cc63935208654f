"""Browse and BrowseNext.

The tree never changes, so a continuation point is simply the question and how far the answer has come.
It costs the server nothing, and a client may hold any number.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer, NotEnoughData
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

# Once a response has this many, each further node gets one reference and a continuation point.
MAX_REFERENCES = 5_000

_PROGRESS = struct.Struct("<II")


@dataclass(frozen=True)
class _Question:
    about: ua.BrowseDescription
    most: int  # 0 for no limit
    answered: int = 0


class Browser:
    def __init__(self, space: Any) -> None:
        self._space = space
        self._families: dict[ua.NodeId, set[ua.NodeId]] = {}
        self._relations = self._family(ua.NodeId(ua.ObjectIds.References))

    def browse(self, request: ua.BrowseParameters) -> list[ua.BrowseResult]:
        if not request.View.ViewId.is_null():
            raise ua.UaStatusCodeError(ua.StatusCodes.BadViewIdUnknown)
        most = request.RequestedMaxReferencesPerNode
        return self._answers(_Question(about, most) for about in request.NodesToBrowse)

    def browse_next(self, request: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        questions = [_resumed(point) for point in request.ContinuationPoints]
        if request.ReleaseContinuationPoints:
            return [
                ua.BrowseResult() if each else _failed("BadContinuationPointInvalid") for each in questions
            ]
        return self._answers(questions)

    def _answers(self, questions: Iterable[_Question | None]) -> list[ua.BrowseResult]:
        results, room = [], MAX_REFERENCES
        for question in questions:
            result = self._answer(question, room) if question else _failed("BadContinuationPointInvalid")
            room = max(room - len(result.References), 1)
            results.append(result)
        return results

    def _answer(self, question: _Question, room: int) -> ua.BrowseResult:
        about, direction = question.about, question.about.BrowseDirection
        if (node := self._space.get(about.NodeId)) is None:
            return _failed("BadNodeIdUnknown")
        if direction == ua.BrowseDirection.Invalid:
            return _failed("BadBrowseDirectionInvalid")
        if about.ReferenceTypeId.is_null():
            relations = self._relations
        elif about.ReferenceTypeId in self._relations:
            relations = (
                self._family(about.ReferenceTypeId) if about.IncludeSubtypes else {about.ReferenceTypeId}
            )
        else:
            return _failed("BadReferenceTypeIdInvalid")
        both, forward = direction == ua.BrowseDirection.Both, direction == ua.BrowseDirection.Forward
        found = [
            each
            for each in node.references
            if (both or each.IsForward == forward)
            and (not about.NodeClassMask or each.NodeClass & about.NodeClassMask)
            and each.ReferenceTypeId in relations
        ]
        end = question.answered + min(question.most or room, room)
        point = _PROGRESS.pack(question.most, end) + struct_to_binary(about) if end < len(found) else None
        return ua.BrowseResult(ContinuationPoint=point, References=found[question.answered : end])

    def _family(self, relation: ua.NodeId) -> set[ua.NodeId]:
        """A reference type and all its subtypes."""
        if relation not in self._families:
            subtypes = [
                self._family(each.NodeId)
                for each in self._space[relation].references
                if each.IsForward and each.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasSubtype)
            ]
            self._families[relation] = {relation}.union(*subtypes)
        return self._families[relation]


def _resumed(point: bytes | None) -> _Question | None:
    buffer = Buffer(point or b"")
    try:
        most, answered = _PROGRESS.unpack(buffer.read(_PROGRESS.size))
        about = struct_from_binary(ua.BrowseDescription, buffer)
    except (NotEnoughData, ValueError, ua.UaError):
        return None
    return None if len(buffer) else _Question(about, most, answered)


def _failed(code: str) -> ua.BrowseResult:
    return ua.BrowseResult(ua.StatusCode(code))

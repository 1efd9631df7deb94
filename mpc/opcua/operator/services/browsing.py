"""The Browse and BrowseNext services."""

import secrets

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from mpc.opcua.operator.services import limits
from mpc.opcua.statuses import service_fault

_HAS_SUBTYPE = ua.NodeId(ua.ObjectIds.HasSubtype)
_REFERENCES = ua.NodeId(ua.ObjectIds.References)
_LEAST_PAGE = 25  # references: more than any of our objects has


def subtypes(space: AddressSpace, root: ua.NodeId) -> set[ua.NodeId]:
    """A type and all that are derived from it."""
    found = [root]
    for node in found:
        found += [
            r.NodeId for r in space[node].references if r.IsForward and r.ReferenceTypeId == _HAS_SUBTYPE
        ]
    return set(found)


def _bad(status: str) -> ua.BrowseResult:
    return ua.BrowseResult(ua.StatusCode(status))


class Browser:
    """Browses for one session, and keeps its continuation points."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._reference_types: dict[ua.NodeId, set[ua.NodeId]] = {}
        self._unfinished: dict[bytes, tuple[list[ua.ReferenceDescription], int]] = {}

    def browse(self, request: ua.BrowseParameters) -> list[ua.BrowseResult]:
        limits.check_count(request.NodesToBrowse, "MaxNodesPerBrowse")
        if not request.View.ViewId.is_null():
            raise service_fault("BadViewIdUnknown")
        most = max(limits.REFERENCES_PER_BROWSE // len(request.NodesToBrowse), _LEAST_PAGE)
        page = min(request.RequestedMaxReferencesPerNode or most, most)
        earlier = list(self._unfinished)
        return [self._browse(node, page, earlier) for node in request.NodesToBrowse]

    def browse_next(self, request: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        limits.check_count(request.ContinuationPoints, "MaxNodesPerBrowse")
        results = []
        for point in request.ContinuationPoints:
            if (rest := self._unfinished.pop(point, None)) is None:
                results.append(_bad("BadContinuationPointInvalid"))
            else:
                results.append(ua.BrowseResult() if request.ReleaseContinuationPoints else self._page(*rest))
        return results

    def _browse(self, wanted: ua.BrowseDescription, page: int, earlier: list[bytes]) -> ua.BrowseResult:
        """A continuation point of an `earlier` request gives way if there is no other room."""
        if (node := self._space.get(wanted.NodeId)) is None:
            return _bad("BadNodeIdUnknown")
        if wanted.BrowseDirection == ua.BrowseDirection.Invalid:
            return _bad("BadBrowseDirectionInvalid")
        if (kinds := self._kinds(wanted)) is None:
            return _bad("BadReferenceTypeIdInvalid")
        either, forward = (
            wanted.BrowseDirection == way for way in (ua.BrowseDirection.Both, ua.BrowseDirection.Forward)
        )
        found = [
            reference
            for reference in node.references
            if (either or reference.IsForward == forward)
            and reference.ReferenceTypeId in kinds
            and (not wanted.NodeClassMask or wanted.NodeClassMask & reference.NodeClass)
        ]
        if len(found) > page and len(self._unfinished) >= limits.CONTINUATION_POINTS:
            if not earlier:
                return _bad("BadNoContinuationPoints")
            del self._unfinished[earlier.pop(0)]
        return self._page(found, page)

    def _kinds(self, wanted: ua.BrowseDescription) -> set[ua.NodeId] | None:
        """The types of reference that are asked for; None if what is named is no such type."""
        kind, known = wanted.ReferenceTypeId, self._reference_types
        if not known:
            known[_REFERENCES] = subtypes(self._space, _REFERENCES)
        if kind.is_null():
            return known[_REFERENCES]
        if kind not in known[_REFERENCES]:
            return None
        if kind not in known:
            known[kind] = subtypes(self._space, kind)
        return known[kind] if wanted.IncludeSubtypes else {kind}

    def _page(self, references: list[ua.ReferenceDescription], page: int) -> ua.BrowseResult:
        point = None
        if len(references) > page:
            point = secrets.token_bytes(8)
            self._unfinished[point] = references[page:], page
        return ua.BrowseResult(ua.StatusCode(), point, references[:page])

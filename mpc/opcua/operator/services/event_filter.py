"""An event filter: which events a client wants, and which of their fields (Part 4, EventFilter).

Logic has three values here, as in SQL. None is "null", and only an event that gives True passes.
"""

import fnmatch
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from asyncua import ua

_Op = ua.FilterOperator
_MOST_ELEMENTS = 100
_MOST_OPERANDS = 1000  # in all; also the most fields that may be selected
_LONGEST_PATTERN = 200
_LIKE_TOKEN = re.compile(r"\\.|\[\^?[^\]]+\]|.", re.DOTALL)
BASE_EVENT_TYPE = ua.NodeId(ua.ObjectIds.BaseEventType)


@dataclass(frozen=True)
class Event:
    """One event, with its fields by name."""

    types: tuple[ua.NodeId, ...]  # its own, and those that it is derived from
    fields: Mapping[str, ua.Variant]  # by browse name

    def field(self, operand: ua.SimpleAttributeOperand) -> ua.Variant:
        """The field that `operand` names, or null if this event has none."""
        path, kind = operand.BrowsePath or [], operand.TypeDefinitionId
        applies = kind in self.types or kind.is_null()
        if applies and len(path) == 1 and operand.AttributeId == ua.AttributeIds.Value:
            return self.fields.get(path[0].Name, ua.Variant())
        return ua.Variant()


def _plain(variant: ua.Variant) -> Any:
    value = variant.Value
    if isinstance(value, ua.LocalizedText):
        return value.Text
    return value.Name if isinstance(value, ua.QualifiedName) else value


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], bool | None]:
    def compared(one: Any, other: Any) -> bool | None:
        if one is None or other is None:
            return None
        with suppress(TypeError, ValueError):
            if isinstance(one, int | float) or isinstance(other, int | float):  # a text converts to a number
                one, other = float(one), float(other)
            return bool(compare(one, other))
        return False

    return compared


_equals, _at_least, _at_most = map(_comparison, (operator.eq, operator.ge, operator.le))


def _truth(value: Any) -> bool | None:
    return value if isinstance(value, bool) else None


def _and(one: Any, other: Any) -> bool | None:
    both = _truth(one), _truth(other)
    return False if False in both else None if None in both else True


def _or(one: Any, other: Any) -> bool | None:
    both = _truth(one), _truth(other)
    return True if True in both else None if None in both else False


def _like(text: Any, pattern: Any) -> bool | None:
    """The Like operator. It goes through fnmatch, whose matching takes linear time."""
    if not isinstance(text, str) or not isinstance(pattern, str):
        return None if text is None or pattern is None else False

    def translated(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("[") and len(token) > 1:
            return f"[!{token[2:]}" if token[1] == "^" else token
        return {"%": "*", "_": "?"}.get(token) or (f"[{token[-1]}]" if token[-1] in "*?[" else token[-1])

    return fnmatch.fnmatchcase(text, _LIKE_TOKEN.sub(translated, pattern))


def _bitwise(combine: Callable[[int, int], int]) -> Callable[[Any, Any], int | None]:
    return lambda one, other: combine(one, other) if isinstance(one, int) and isinstance(other, int) else None


# Each operator's number of operands, and its function. InList takes two or more.
_OPERATORS: dict[ua.FilterOperator, tuple[int, Callable[..., Any]]] = {
    _Op.Equals: (2, _equals),
    _Op.IsNull: (1, lambda value: value is None),
    _Op.GreaterThan: (2, _comparison(operator.gt)),
    _Op.LessThan: (2, _comparison(operator.lt)),
    _Op.GreaterThanOrEqual: (2, _at_least),
    _Op.LessThanOrEqual: (2, _at_most),
    _Op.Like: (2, _like),
    _Op.Not: (1, lambda value: None if _truth(value) is None else not value),
    _Op.Between: (3, lambda value, low, high: _and(_at_least(value, low), _at_most(value, high))),
    _Op.InList: (2, lambda value, *among: None if value is None else any(_equals(value, v) for v in among)),
    _Op.And: (2, _and),
    _Op.Or: (2, _or),
    _Op.BitwiseAnd: (2, _bitwise(operator.and_)),
    _Op.BitwiseOr: (2, _bitwise(operator.or_)),
}


class EventFilter:
    """A client's filter.

    `status` is Good if it can be used, and `result` says what is wrong with each part.
    """

    def __init__(self, asked: ua.EventFilter, event_types: set[ua.NodeId]) -> None:
        self._select: Sequence[ua.SimpleAttributeOperand] = asked.SelectClauses or ()
        self._where: Sequence[ua.ContentFilterElement] = asked.WhereClause.Elements or ()
        self._event_types = event_types
        self.result: ua.EventFilterResult | None = None
        operands = sum(len(element.FilterOperands or ()) for element in self._where)
        if len(self._where) > _MOST_ELEMENTS or max(operands, len(self._select)) > _MOST_OPERANDS:
            self.status = "BadMonitoredItemFilterUnsupported"
            return
        selects = [ua.StatusCode(self._check_field(clause)) for clause in self._select]
        elements = [self._check_element(n, element) for n, element in enumerate(self._where)]
        wrong = {element.StatusCode.name for element in elements} - {"Good"}
        if wrong == {"BadFilterOperatorUnsupported"}:
            self.status = "BadMonitoredItemFilterUnsupported"
        else:
            usable = not wrong and any(status.is_good() for status in selects)
            self.status = "Good" if usable else "BadEventFilterInvalid"
        if wrong or not all(status.is_good() for status in selects):
            self.result = ua.EventFilterResult(selects, [], ua.ContentFilterResult(elements))

    def _check_field(self, operand: ua.SimpleAttributeOperand) -> str:
        if not (operand.TypeDefinitionId in self._event_types or operand.TypeDefinitionId.is_null()):
            return "BadTypeDefinitionInvalid"
        if operand.AttributeId not in list(ua.AttributeIds):
            return "BadAttributeIdInvalid"
        if not all(name.Name for name in operand.BrowsePath or ()):
            return "BadBrowseNameInvalid"
        return "BadIndexRangeNoData" if operand.IndexRange else "Good"

    def _check_operand(self, position: int, kind: ua.FilterOperator, operand: object) -> str:
        literal = _plain(operand.Value) if isinstance(operand, ua.LiteralOperand) else None
        if kind == _Op.OfType:
            valid = isinstance(literal, ua.NodeId) and literal in self._event_types
        elif isinstance(operand, ua.ElementOperand):  # only a later one, so that there is no loop
            valid = position < operand.Index < len(self._where)
        elif isinstance(operand, ua.SimpleAttributeOperand):
            return self._check_field(operand)
        else:
            too_long = kind == _Op.Like and len(str(literal)) > _LONGEST_PATTERN
            valid = isinstance(operand, ua.LiteralOperand) and not too_long
        return "Good" if valid else "BadFilterOperandInvalid"

    def _check_element(
        self, position: int, element: ua.ContentFilterElement
    ) -> ua.ContentFilterElementResult:
        kind, operands = element.FilterOperator, element.FilterOperands or ()
        if kind not in _OPERATORS and kind != _Op.OfType:
            return ua.ContentFilterElementResult(ua.StatusCode("BadFilterOperatorUnsupported"))
        count = 1 if kind == _Op.OfType else _OPERATORS[kind][0]
        if len(operands) < count or (len(operands) > count and kind != _Op.InList):
            return ua.ContentFilterElementResult(ua.StatusCode("BadFilterOperandCountMismatch"))
        statuses = [ua.StatusCode(self._check_operand(position, kind, operand)) for operand in operands]
        if all(status.is_good() for status in statuses):
            return ua.ContentFilterElementResult()
        return ua.ContentFilterElementResult(ua.StatusCode("BadFilterOperandInvalid"), statuses)

    def passes(self, event: Event) -> bool:
        results: dict[int, Any] = {}

        def value(operand: Any) -> Any:
            if isinstance(operand, ua.ElementOperand):
                return results[operand.Index]
            return _plain(operand.Value if isinstance(operand, ua.LiteralOperand) else event.field(operand))

        for position, element in reversed(list(enumerate(self._where))):
            values = [value(operand) for operand in element.FilterOperands]
            if element.FilterOperator == _Op.OfType:
                results[position] = values[0] in event.types
            else:
                results[position] = _OPERATORS[element.FilterOperator][1](*values)
        return results.get(0, True) is True

    def fields(self, event: Event) -> list[ua.Variant]:
        return [ua.Variant() if clause.IndexRange else event.field(clause) for clause in self._select]

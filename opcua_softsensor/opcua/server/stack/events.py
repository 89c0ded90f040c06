"""Events, and the filters with which clients choose them.

asyncua's filter knows no subtypes in OfType, has Between the wrong way round, cannot follow a path such as
ActiveState/Id, and drops every event where it meets an operator that it lacks.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua

from opcua_softsensor.opcua.variants import StatusError

CONDITION_ID = ""  # the field that is selected by an empty path

_Codes, _Operator = ua.StatusCodes, ua.FilterOperator
_MOST_CLAUSES = 1000
_NULL = ua.Variant()


@dataclass(frozen=True, slots=True)
class Event:
    types: tuple[ua.NodeId, ...]  # its own, then those that it derives from
    fields: Mapping[str, ua.Variant]  # by browse path, such as "ActiveState/Id"
    source: ua.NodeId | None = None  # None for an event that every subscriber gets, whatever its filter


def _like(text: str, pattern: str) -> bool:
    wildcards = {"%": "*", "_": "?", "*": "[*]", "?": "[?]"}
    return fnmatchcase(text, "".join(wildcards.get(letter, letter) for letter in pattern).replace("[^", "[!"))


_OPERATORS: dict[ua.FilterOperator, Callable[..., Any]] = {
    _Operator.Equals: operator.eq,
    _Operator.IsNull: lambda value: value is None,
    _Operator.GreaterThan: operator.gt,
    _Operator.LessThan: operator.lt,
    _Operator.GreaterThanOrEqual: operator.ge,
    _Operator.LessThanOrEqual: operator.le,
    _Operator.Like: _like,
    _Operator.Not: lambda value: None if value is None else not value,
    _Operator.Between: lambda value, least, greatest: least <= value <= greatest,
    _Operator.InList: lambda value, *choices: value in choices,
    _Operator.And: lambda one, other: one and other,
    _Operator.Or: lambda one, other: one or other,
    _Operator.BitwiseAnd: operator.and_,
    _Operator.BitwiseOr: operator.or_,
}


class EventFilter:
    def __init__(self, given: Any) -> None:
        """Raises StatusError for a filter that cannot be honoured."""
        if not isinstance(given, ua.EventFilter) or not 0 < len(given.SelectClauses or ()) <= _MOST_CLAUSES:
            raise StatusError(_Codes.BadEventFilterInvalid)
        self._selected = [_field(clause) for clause in given.SelectClauses]
        self._elements = given.WhereClause.Elements or []
        if len(self._elements) > _MOST_CLAUSES:
            raise StatusError(_Codes.BadEventFilterInvalid)
        for index, element in enumerate(self._elements):
            if element.FilterOperator not in (*_OPERATORS, _Operator.OfType):
                raise StatusError(_Codes.BadMonitoredItemFilterUnsupported)
            if not element.FilterOperands or not all(self._is_valid(one, index) for one in element.FilterOperands):
                raise StatusError(_Codes.BadEventFilterInvalid)

    def select(self, event: Event) -> list[ua.Variant]:
        return [_NULL if name is None else event.fields.get(name, _NULL) for name in self._selected]

    def passes(self, event: Event) -> bool:
        if not self._elements or event.source is None:
            return True
        results: dict[int, Any] = {}
        for index, element in reversed(list(enumerate(self._elements))):  # an element refers only to later ones
            operands = [_evaluate(operand, event, results) for operand in element.FilterOperands]
            if element.FilterOperator == _Operator.OfType:
                results[index] = operands[0] in event.types
                continue
            try:
                results[index] = _OPERATORS[element.FilterOperator](*operands)
            except TypeError:  # such as a comparison with a field that this event lacks
                results[index] = None
        return bool(results[0])

    def _is_valid(self, operand: Any, index: int) -> bool:
        if isinstance(operand, ua.ElementOperand):
            return bool(index < operand.Index < len(self._elements))
        return isinstance(operand, ua.LiteralOperand | ua.SimpleAttributeOperand)


def _field(operand: ua.SimpleAttributeOperand) -> str | None:
    path = "/".join(step.Name or "" for step in operand.BrowsePath or ())
    return path if operand.AttributeId == (ua.AttributeIds.Value if path else ua.AttributeIds.NodeId) else None


def _evaluate(operand: Any, event: Event, results: Mapping[int, Any]) -> Any:
    if isinstance(operand, ua.ElementOperand):
        return results[operand.Index]
    if isinstance(operand, ua.LiteralOperand):
        content = operand.Value.Value
    else:
        content = None if (name := _field(operand)) is None else event.fields.get(name, _NULL).Value
    return content.Text if isinstance(content, ua.LocalizedText) else content

"""Turns pydantic's list of errors into the one sentence that a user needs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rain_core.files import annotations
from rain_core.files.text import excerpt

_EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "'key: value' entries",
    "finite_number": "a finite number",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_parsing_size": "a smaller whole number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_attributes_type": "'key: value' entries",
    "model_type": "'key: value' entries",
    "path_type": "a path",
    "string_type": "text",
    "tuple_type": "a list",
}
_UNKNOWN_KEY = ("extra_forbidden", "invalid_key")


@dataclass(frozen=True)
class _Fault:
    """A pydantic error, placed in the user's document."""

    error: ErrorDetails
    key: str  # Such as robots[1].sensor.range.
    kinds: list[Any]  # The types allowed there; for an unknown key, those of its parent.

    @property
    def type(self) -> str:
        return self.error["type"]


def suggest(word: object, known: Iterable[object]) -> str:
    """The remedy for a wrong name: the nearest known one, or else all of them."""
    names = {str(name).casefold(): str(name) for name in known}
    near = get_close_matches(str(word).casefold(), names, n=1)
    return (
        f"did you mean '{names[near[0]]}'?" if near else f"use one of {', '.join(names.values())}"
    )


def complain(model: type[BaseModel], failure: ValidationError) -> str:
    """The key and the cause of the most telling error."""
    faults = [_place(model, error) for error in failure.errors(include_url=False)]
    # A misspelt key also shows as a missing one, so it goes first.
    fault = next((fault for fault in faults if fault.type in _UNKNOWN_KEY), faults[0])
    # Every branch of a union fails; the one that got furthest is the one that the user meant.
    for other in faults:
        if other.key.startswith((f"{fault.key}.", f"{fault.key}[")):
            fault = other
    rivals = [other for other in faults if other.key == fault.key]
    fault = next((other for other in rivals if other.type not in _EXPECTED), fault)
    if fault.type in ("value_error", "assertion_error"):
        return _own_words(fault)
    cause = _wrong_type(rivals) if fault.type in _EXPECTED else _cause(fault)
    return f"{fault.key}: {cause}" if fault.key else cause


def _place(model: type[BaseModel], error: ErrorDetails) -> _Fault:
    kinds: list[Any] = [model]
    key, at_union = "", False
    for position, part in enumerate(error["loc"], start=1):
        if at_union and isinstance(part, str):  # The name of a branch, not a key of the user's.
            at_union = False
            continue
        inner = annotations.fields(kinds).get(str(part)) or annotations.items(kinds, part)
        if position == len(error["loc"]) and error["type"] in _UNKNOWN_KEY:
            key += f".{part}"
        elif inner or isinstance(part, int):
            key += f"[{part}]" if isinstance(part, int) else f".{part}"
            kinds, at_union = inner, len(set(map(repr, inner))) > 1
    return _Fault(error, key.removeprefix("."), kinds)


def _own_words(fault: _Fault) -> str:
    """A validator's message, which may begin with a key of its model or with the whole path."""
    text = str(fault.error["ctx"]["error"])
    if not fault.key or text.startswith((f"{fault.key}.", f"{fault.key}[", f"{fault.key}:")):
        return text
    names_field = re.split(r"\W", text)[0] in annotations.fields(fault.kinds)
    return f"{fault.key}{'.' if names_field else ': '}{text}"


def _wrong_type(rivals: list[_Fault]) -> str:
    value = rivals[0].error["input"]
    expected = " or ".join(dict.fromkeys(_EXPECTED[fault.type] for fault in rivals))
    if value is None:
        return f"has no value; give {expected}"
    cause = f"expected {expected}, not {excerpt(value)}"
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value):
        return f"{cause}; write a decimal point, and no thousands separator"
    if expected == "text" and not isinstance(value, list | dict):
        return f"{cause}; put it in quotes"
    if isinstance(value, str) and "name" in annotations.fields(rivals[0].kinds):
        return f"{cause}; write {{name: {excerpt(value)}}}"
    return cause


def _cause(fault: _Fault) -> str:
    value, context = fault.error["input"], fault.error.get("ctx", {})
    if fault.type in _UNKNOWN_KEY:
        return f"unknown key; {suggest(fault.error['loc'][-1], annotations.fields(fault.kinds))}"
    if fault.type == "missing" and isinstance(value, list | tuple):
        return f"is missing, as {excerpt(value)} is too short; add it"
    if fault.type == "missing":
        return "is missing; add it"
    if fault.type == "literal_error":
        return (
            f"{excerpt(value)} is not a choice; {suggest(value, annotations.choices(fault.kinds))}"
        )
    if fault.type == "too_short":
        return f"has {len(value)} items; give at least {context['min_length']}"
    if fault.type == "too_long":
        return f"has {len(value)} items; give at most {context['max_length']}"
    return f"{re.sub(r'^(Input|String) should', 'must', fault.error['msg'])}, not {excerpt(value)}"

"""What a schema's type annotations allow at each place in a document."""

from collections.abc import Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel


def alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, with unions flattened and None left out."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [] if annotation is NoneType else [annotation]


def fields(kinds: Sequence[Any]) -> dict[str, list[Any]]:
    """The keys of the models among `kinds`, each with the types that it allows."""
    found: dict[str, list[Any]] = {}
    for kind in kinds:
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            for name, field in kind.model_fields.items():
                found.setdefault(field.alias or name, []).extend(alternatives(field.annotation))
    return found


def choices(kinds: Sequence[Any]) -> list[Any]:
    """The values of the literals among `kinds`."""
    return [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]


def items(kinds: Sequence[Any], key: object) -> list[Any]:
    """The types that the lists, tuples and dictionaries among `kinds` allow at `key`."""
    found: list[Any] = []
    for kind in kinds:
        origin, arguments = get_origin(kind), get_args(kind)
        if not (isinstance(origin, type) and arguments):
            continue
        if issubclass(origin, Mapping):
            found += alternatives(arguments[-1])
        elif isinstance(key, int):
            fixed = origin is tuple and arguments[-1] is not Ellipsis
            found += alternatives(arguments[min(key, len(arguments) - 1) if fixed else 0])
    return found

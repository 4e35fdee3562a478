"""The base of all schemas, and the layering of defaults, files and `--set` options."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rain_core.errors import InputError
from rain_core.files import annotations
from rain_core.files.complaints import complain
from rain_core.files.documents import MAX_DEPTH, parse_yaml
from rain_core.files.text import excerpt

M = TypeVar("M", bound=BaseModel)

_DOTTED = re.compile(r"[^.\[\]\s]+(\.[^.\[\]\s]+|\[[0-9]+\])*")


@dataclass(frozen=True)
class _MisplacedBoolean:
    """Fails as any type, at the right key, where pydantic would read `true` as 1."""

    value: bool

    def __repr__(self) -> str:
        return str(self.value).lower()


class Settings(BaseModel):
    """An immutable schema: no unknown keys, only finite numbers, choices in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _read_as_meant(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = annotations.fields([cls])
        return {key: _normalise(value, fields.get(key, [])) for key, value in data.items()}


def validate(model: type[M], data: Any, source: str) -> M:
    """Build `model` from `data`, or name the source, the key and the cause of the first mistake."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        raise InputError(f"{source}: {complain(model, failure)}") from None


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `override` laid over it: mappings merge key by key, all else is replaced."""
    merged = dict(base)
    for key, value in override.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = merge(base[key], value) if both else value
    return merged


def set_dotted(data: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy with `value` at a key like `planner.horizon`, `robots.0.pose` or `robots[0].pose`."""
    parts = re.findall(r"[^.\[\]]+", key)
    if not _DOTTED.fullmatch(key) or len(parts) > MAX_DEPTH:
        raise InputError(f"{excerpt(key)} is not a key; write it like robots[0].sensor.range")

    def replaced(node: Any, depth: int) -> Any:
        if depth == len(parts):
            return value
        part, parent = parts[depth], ".".join(parts[:depth])
        if isinstance(node, list | tuple):
            if part not in map(str, range(len(node))):
                raise InputError(
                    f"{key}: {parent} is a list of {len(node)}; pick an item by its index, from 0"
                )
            index = int(part)
            return [*node[:index], replaced(node[index], depth + 1), *node[index + 1 :]]
        if node is None and not part.isdigit():
            node = {}
        if not isinstance(node, Mapping):
            found = "not given" if node is None else excerpt(node)
            raise InputError(
                f"{key}: {parent} is {found} and has no parts; set {parent} as a whole"
            )
        return {**node, part: replaced(node.get(part), depth + 1)}

    return dict(replaced(data, 0))


def parse_assignment(text: str) -> tuple[str, Any]:
    """The key and the YAML value of `dotted.key=value`."""
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key and value):
        raise InputError(f"--set {excerpt(text)}: expected key=value, such as planner.horizon=10")
    return key, parse_yaml(value, f"--set {key}")


def _normalise(value: Any, kinds: Sequence[Any]) -> Any:
    """Respell choices as the schema has them, and mark booleans that stand for something else."""
    if not kinds or Any in kinds:
        return value
    if isinstance(value, bool):
        allowed = bool in kinds or any(choice is value for choice in annotations.choices(kinds))
        return value if allowed else _MisplacedBoolean(value)
    if isinstance(value, str):
        spellings = {str(choice).casefold(): choice for choice in annotations.choices(kinds)}
        return spellings.get(value.strip().casefold(), value)
    if isinstance(value, list | tuple):
        items = [_normalise(item, annotations.items(kinds, i)) for i, item in enumerate(value)]
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, dict):
        return {key: _normalise(item, annotations.items(kinds, key)) for key, item in value.items()}
    return value

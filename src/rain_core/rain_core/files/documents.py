"""YAML without its traps: only plain data, and only what is plainly a number becomes one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import yaml

from rain_core.errors import InputError
from rain_core.files.text import excerpt, read_text

MAX_YAML_BYTES = 2 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 200_000

_TAG = "tag:yaml.org,2002:"
# `no`, `on`, `010`, `1:30` and dates stay text: the schema then knows what they were meant to be.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+"
    r"|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
_LOOKALIKES = {
    re.compile("[\u00a0\u2007\u2009\u200b\u202f\ufeff]"): (
        "a non-breaking or invisible space; type an ordinary space instead"
    ),
    re.compile(r"(?<!\S)[‘’“”„«]"): 'a curly quote; type a straight one (") instead',
    re.compile(r"(?<!\S)[−–—](?=[\d.])|^\s*[−–—]\s"): "a typographic dash; type - instead",
}


class _Refusal(yaml.MarkedYAMLError):
    """Well-formed YAML that would be misread or is past a limit."""

    def __init__(self, problem: str, mark: Any) -> None:
        super().__init__(problem=problem, problem_mark=mark)


class BoundedLoader(yaml.SafeLoader):
    """Checks the limits as each node is composed, before any alias is expanded."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._values = 0
        self._extents: dict[yaml.Node, tuple[int, int]] = {}  # Values within, and levels.

    def before_node(self, event: Any) -> None:
        """A subclass's look at the event that opens a node or an alias."""

    def after_node(self, node: yaml.Node) -> None:
        """A subclass's look at a finished node."""

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        self.before_node(event)
        self._check_limits(1, event.start_mark)
        values_before = self._values
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        assert node is not None
        if not isinstance(event, yaml.AliasEvent):
            self.after_node(node)
            self._values += 1
            levels = 1 + max((self._extents[child][1] for child in _children(node)), default=0)
            self._extents[node] = (self._values - values_before, levels)
        elif node in self._extents:
            self._values += self._extents[node][0]
        else:
            raise _Refusal("an alias refers to a value that contains it", event.start_mark)
        self._check_limits(self._extents[node][1], event.start_mark)
        return node

    def _check_limits(self, levels: int, mark: Any) -> None:
        if self._depth + levels > MAX_DEPTH:
            raise _Refusal(f"nested deeper than the limit of {MAX_DEPTH} levels", mark)
        if self._values > MAX_VALUES:
            raise _Refusal(f"more than the limit of {MAX_VALUES:,} values, counting aliases", mark)


class _Loader(BoundedLoader):
    """RAIN's own files, in which whatever might be misread is refused."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def before_node(self, event: Any) -> None:
        if getattr(event, "tag", None) not in (None, _TAG + "str"):
            tag = event.tag.replace(_TAG, "!!")
            raise _Refusal(f"the tag {tag} is not supported; write plain values", event.start_mark)

    def after_node(self, node: yaml.Node) -> None:
        _check_node(node)


class _Dumper(yaml.SafeDumper):
    """Quotes any text that either `_Loader` or a YAML 1.1 reader would take for something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, np.ndarray | np.generic):
            data = data.tolist()
        if isinstance(data, PurePath):
            data = str(data)
        if isinstance(data, str) and (_lookalike(data) or not data.isprintable()):
            return self.represent_scalar(_TAG + "str", data, style='"')
        node: yaml.Node = super().represent_data(data)
        if isinstance(node, yaml.SequenceNode):
            node.flow_style = all(isinstance(item, yaml.ScalarNode) for item in node.value)
        return node


for _name, _pattern in _SCALARS.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(_TAG + _name, re.compile(rf"(?:{_pattern})\Z"), None)


def parse_yaml(text: str, source: str) -> Any:
    """The data in `text`; `source` names it in messages."""
    with explained(text, source):
        return yaml.load(text, _Loader)


@contextmanager
def explained(text: str, source: str) -> Iterator[None]:
    """Turns a failure to parse `text` into a message with its line and its cause."""
    if len(text) > MAX_YAML_BYTES:
        raise InputError(f"{source}: longer than the limit of {MAX_YAML_BYTES:,} characters")
    try:
        yield
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{source}: {_explain(error, text)}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}: line {line}: an unprintable character; delete it") from None
    except (ValueError, OverflowError):
        raise InputError(
            f"{source}: a backslash escape names no character; use 'single quotes'"
        ) from None


def read_yaml(path: Path) -> dict[str, Any]:
    """The `key: value` entries of a YAML file."""
    data = parse_yaml(read_text(path, MAX_YAML_BYTES), str(path))
    if not isinstance(data, dict):
        found = "is empty" if data is None else f"holds {excerpt(data)}"
        raise InputError(f"{path}: {found}; expected lines of the form 'key: value'")
    return data


def dump_yaml(data: Any) -> str:
    """YAML that `parse_yaml` reads back, with keys in order and lists of plain values inline."""
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [child for pair in node.value for child in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _lookalike(text: str) -> str | None:
    return next((hint for pattern, hint in _LOOKALIKES.items() if pattern.search(text)), None)


def _check_node(node: yaml.Node) -> None:
    if isinstance(node, yaml.ScalarNode):
        if node.style is None and (hint := _lookalike(node.value)):
            raise _Refusal(f"{excerpt(node.value)} holds {hint}", node.start_mark)
        return
    _check_commas(node)
    if isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _Refusal("a key must be a name, not a list or a mapping", key.start_mark)
            if key.value in lines:
                raise _Refusal(
                    f"the key {excerpt(key.value)} is repeated from line {lines[key.value]}; "
                    "keep one of them",
                    key.start_mark,
                )
            lines[key.value] = key.start_mark.line + 1


def _check_commas(node: yaml.Node) -> None:
    """Refuse `[0,5, 1,5]` and `{range: 1,5}`, where YAML would split a decimal comma."""
    items = _children(node)
    pairs = list(pairwise(items))
    tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
    if isinstance(node, yaml.SequenceNode) and (
        len(tight) == len(pairs) or any(item.tag == _TAG + "float" for item in items)
    ):
        return
    for a, b in tight:
        if a.tag == _TAG + "int" and isinstance(b.value, str) and b.value.isdigit():
            raise _Refusal(
                f"{a.value},{b.value} may be one number or two; "
                f"write {a.value}.{b.value}, or put a space after the comma",
                a.start_mark,
            )


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark is not None]
    where = f"line {marks[0].line + 1}"
    if isinstance(error, _Refusal):
        return f"{where}: {error.problem}"
    lines = text.split("\n")
    for number in (marks[0].line, marks[-1].line, marks[0].line - 1):
        line = "".join(lines[number : number + 1]).split("#")[0] if number >= 0 else ""
        if hint := _lookalike(line):
            return f"line {number + 1}: holds {hint}"
    if "\t" in "".join(lines[marks[0].line : marks[0].line + 1]):
        return f"{where}: holds a tab; YAML needs spaces instead"
    context = f" {error.context} from line {marks[-1].line + 1}," if error.context else ""
    return (
        f"{where}: not valid YAML:{context} {error.problem}; "
        "check the indentation, brackets, quotes and the space after each colon"
    )

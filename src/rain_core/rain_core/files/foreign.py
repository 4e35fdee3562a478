"""YAML whose meaning another program defines, as a tree in which every value is still text."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from rain_core.files.documents import BoundedLoader, explained

_UNTAGGED = "?"
_VERSION = re.compile(r"^%YAML.*", re.MULTILINE)  # OpenCV writes `%YAML:1.0`.
_INDENTING_TAB = re.compile(r"^ *\t(?=[ \t]*[^\s#])", re.MULTILINE)


class _Composer(BoundedLoader):
    """Takes what the C and C++ parsers take and PyYAML does not."""

    def __init__(self, text: str) -> None:
        self._indenting_tabs = {match.end() - 1 for match in _INDENTING_TAB.finditer(text)}
        super().__init__(text)

    def check_printable(self, data: str) -> None:
        """Comments and file names may be in any code page."""

    def peek(self, index: int = 0) -> str:
        """A tab separates like a space, though it may not indent a block."""
        position = self.pointer + index
        char: str = self.buffer[position]
        if char == "\t" and (self.flow_level or position not in self._indenting_tabs):
            return " "
        return char

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return _UNTAGGED

    def before_node(self, event: Any) -> None:
        if not isinstance(event, yaml.AliasEvent):
            self.anchors.pop(event.anchor, None)  # An anchor's name may be used again.


def documents(text: str, source: str) -> Iterator[yaml.Node]:
    """The root of each document, which is parsed only when it is asked for."""
    text = _VERSION.sub("", text)
    with explained(text, source):
        yield from yaml.compose_all(text, _Composer)


def entries(node: yaml.MappingNode) -> list[tuple[str, yaml.Node]]:
    """The named entries in order, repeats included, and then those that `<<` adds."""
    named = [(key.value, value) for key, value in node.value if isinstance(key, yaml.ScalarNode)]
    found = [(key, value) for key, value in named if key != "<<"]
    for merged in (value for key, value in named if key == "<<"):
        for base in merged.value if isinstance(merged, yaml.SequenceNode) else [merged]:
            if isinstance(base, yaml.MappingNode):
                stated = {key for key, _ in found}
                found += [entry for entry in entries(base) if entry[0] not in stated]
    return found
